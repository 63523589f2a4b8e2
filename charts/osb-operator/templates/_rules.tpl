{{/* Where brokers live. */}}
{{- define "osb.rules.brokers" }}
# Patch: finalizers.
- apiGroups: [osb-operator.dev]
  resources: [servicebrokers]
  verbs: [get, list, watch, patch]
# Finalizers: a plan's owner reference blocks its broker's deletion.
- apiGroups: [osb-operator.dev]
  resources: [servicebrokers/status, servicebrokers/finalizers]
  verbs: [update]
- apiGroups: [osb-operator.dev]
  resources: [serviceplans]
  verbs: [get, list, watch, create, update, delete]
# Metering. The operator never deletes usage.
- apiGroups: [osb-operator.dev]
  resources: [serviceusages]
  verbs: [get, list, watch, create, update]
# Broker logins. Patch: a finalizer holds them while the broker has instances.
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, patch]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
{{- end }}

{{/* Where instances live; always together with the rules for brokers. */}}
{{- define "osb.rules.instances" }}
# Patch: finalizers and annotations.
- apiGroups: [osb-operator.dev]
  resources: [serviceinstances, servicebindings, serviceactions]
  verbs: [get, list, watch, patch]
- apiGroups: [osb-operator.dev]
  resources: [serviceinstances/status, servicebindings/status, serviceactions/status]
  verbs: [update]
# Credentials.
- apiGroups: [""]
  resources: [secrets]
  verbs: [create, update, delete]
# spec.parametersFrom.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch]
# spec.rollout.
- apiGroups: [apps]
  resources: [deployments, statefulsets, daemonsets]
  verbs: [get, patch]
{{- end }}

{{/* Takes a Lease's name. RBAC cannot limit a create by name. */}}
{{- define "osb.rules.lease" }}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ . }}]
  verbs: [get, update]
{{- end }}

{{/* Takes a namespace's name. A Role in that namespace can grant this. */}}
{{- define "osb.rules.namespace" }}
- apiGroups: [""]
  resources: [namespaces]
  resourceNames: [{{ quote . }}]
  verbs: [get]
{{- end }}

{{/* Takes root and an optional namespace. Binds the operator to its role there, and opens that role's rules. */}}
{{- define "osb.role" }}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
{{- $metadata := dict "name" (include "osb.qualifiedName" .root) "labels" (include "osb.labels" .root | fromYaml) }}
{{- with .namespace }}{{ $_ := set $metadata "namespace" . }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $metadata.name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "osb.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
{{- end }}
