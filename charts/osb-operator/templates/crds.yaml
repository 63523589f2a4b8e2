{{- /* Templates, because Helm never upgrades a chart's crds folder. */ -}}
{{- if and .Values.primary .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
{{- $keep := dict "metadata" (dict "annotations" (dict "helm.sh/resource-policy" "keep")) }}
---
{{ merge ($.Files.Get $path | fromYaml) $keep | toYaml }}
{{- else }}
{{- fail "files/crds is empty: it is a link to the repository's crds/, so check out with symbolic links" }}
{{- end }}
{{- end }}
