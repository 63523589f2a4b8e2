{{- if .Values.primary }}
{{- $aggregate := .Values.rbac.aggregate }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-view
  labels:
    {{- include "osb.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: {{ quote $aggregate }}
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebrokers, serviceplans, serviceinstances, servicebindings, serviceactions, serviceusages]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-edit
  labels:
    {{- include "osb.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: {{ quote $aggregate }}
rules:
  - apiGroups: [osb-operator.dev]
    resources: [serviceinstances, servicebindings, serviceactions]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-edit-brokers
  labels:
    {{- include "osb.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: {{ and $aggregate .Values.rbac.aggregateBrokers | quote }}
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebrokers]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
# Lets a servicebinding.io controller project a binding's Secret into a workload.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-provisioned-services
  labels:
    {{- include "osb.labels" . | nindent 4 }}
    servicebinding.io/controller: "true"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebindings]
    verbs: [get, list, watch]
{{- end }}

{{- if .Values.rbac.catalogReaders }}
{{- $name := printf "%s:catalog" (include "osb.qualifiedName" .) }}
{{- range append .Values.brokerNamespaces .Release.Namespace | uniq }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ quote . }}
  labels:
    {{- include "osb.labels" $ | nindent 4 }}
rules:
  - apiGroups: [osb-operator.dev]
    resources: [serviceplans]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}
  namespace: {{ quote . }}
  labels:
    {{- include "osb.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  {{- range $.Values.rbac.catalogReaders }}
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}
