{{- $watched := .Values.watchNamespaces }}
{{- if and (not $watched) (or .Values.shard .Values.brokerNamespaces) }}
{{- fail "shard and brokerNamespaces need watchNamespaces" }}
{{- end }}

{{- include "osb.role" (dict "root" .) }}
# While a CRD is being deleted, nothing of its kind is deprovisioned.
- apiGroups: [apiextensions.k8s.io]
  resources: [customresourcedefinitions]
  resourceNames:
    {{- range list "actions" "bindings" "brokers" "instances" "plans" "usages" }}
    - service{{ . }}.osb-operator.dev
    {{- end }}
  verbs: [get]
{{- with include "osb.identityPolicy" . }}
# An identity stamp is trusted only while its policy exists.
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingadmissionpolicies, mutatingadmissionpolicybindings]
  resourceNames: [{{ . }}]
  verbs: [get]
{{- end }}

{{- if not $watched }}
{{- include "osb.rules.brokers" . }}
{{- include "osb.rules.instances" . }}
# Labels for allowedNamespaces, whether a namespace is terminating, and the cluster ID.
- apiGroups: [""]
  resources: [namespaces]
  verbs: [get, list, watch]
{{- include "osb.role" (dict "root" . "namespace" .Release.Namespace) }}
{{- include "osb.rules.lease" (include "osb.name" .) }}
{{- else }}

{{- $brokers := append .Values.brokerNamespaces .Release.Namespace }}
{{- $clusterID := ternary (list "kube-system") list (empty .Values.clusterID) }}
{{- range concat $watched $brokers $clusterID | uniq | sortAlpha }}
{{- include "osb.role" (dict "root" $ "namespace" .) }}
{{- if or (has . $watched) (has . $brokers) }}{{ include "osb.rules.brokers" $ }}{{ end }}
{{- if has . $watched }}{{ include "osb.rules.instances" $ }}{{ end }}
{{- if or (has . $watched) (has . $clusterID) }}{{ include "osb.rules.namespace" . }}{{ end }}
{{- if eq . $.Release.Namespace }}{{ include "osb.rules.lease" (include "osb.name" $) }}{{ end }}
{{- if and $.Values.shard (has . $brokers) }}{{ include "osb.rules.lease" "osb-catalog" }}{{ end }}
{{- end }}
{{- end }}
