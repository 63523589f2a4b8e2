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

{{/* Annotations that keep Flux and Argo CD from deleting an object. */}}
{{- define "osb.unpruned" -}}
argocd.argoproj.io/sync-options: Prune=false,Delete=false
kustomize.toolkit.fluxcd.io/prune: disabled
{{- end }}

{{/* The same, and Helm too. Argo CD would prune what only Helm's annotation marks. */}}
{{- define "osb.kept" -}}
{{ include "osb.unpruned" . }}
helm.sh/resource-policy: keep
{{- end }}

{{/* The metadata of a policy that guards the users' objects. Helm may delete it, or its value could not turn it off. */}}
{{- define "osb.guard" -}}
labels:
  {{- include "osb.labels" . | nindent 2 }}
annotations:
  {{- include "osb.unpruned" . | nindent 2 }}
{{- end }}

{{/* The name of the identity policy, or nothing where it is off or the cluster is too old. */}}
{{- define "osb.identityPolicy" -}}
{{- if and .Values.policies.identity (semverCompare ">=1.36.0-0" .Capabilities.KubeVersion.Version) -}}
osb-operator-identity
{{- end }}
{{- end }}

{{/* The port for usage reports, or nothing where metering is off. With --reuse-values, these values may be missing. */}}
{{- define "osb.meteringPort" -}}
{{- if (.Values.metering).enabled -}}
{{- $port := int (.Values.metering.port | default 8081) -}}
{{- if eq $port (int .Values.listen.port) }}{{ fail "metering.port must differ from listen.port" }}{{ end -}}
{{ $port }}
{{- end }}
{{- end }}
