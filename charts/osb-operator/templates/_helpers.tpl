{{/* Not derived from the release's name: two releases of one shard would fight, so they should collide. */}}
{{- define "osb.name" -}}
osb-operator{{ with .Values.shard }}-{{ . }}{{ end }}
{{- end }}

{{/* For RBAC objects, which releases in different namespaces may put side by side. */}}
{{- define "osb.qualifiedName" -}}
{{ .Release.Namespace }}:{{ include "osb.name" . }}
{{- end }}

{{- define "osb.selector" -}}
app.kubernetes.io/name: osb-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "osb.labels" -}}
{{ include "osb.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{/* The metadata of an object in the release's namespace; ends inside its labels. */}}
{{- define "osb.metadata" -}}
name: {{ include "osb.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "osb.labels" . | nindent 2 }}
{{- end }}

{{/* The name of the identity policy, or nothing where it is off or the cluster is too old. */}}
{{- define "osb.identityPolicy" -}}
{{- if and .Values.policies.identity (semverCompare ">=1.36.0-0" .Capabilities.KubeVersion.Version) -}}
osb-operator-identity
{{- end }}
{{- end }}
