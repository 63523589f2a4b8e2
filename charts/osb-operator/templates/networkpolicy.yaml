{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "osb.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "osb.selector" . | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  {{- $metering := include "osb.meteringPort" . }}
  {{- if or $policy.metricsFrom $metering }}
  ingress:
    {{- with $policy.metricsFrom }}
    - ports: [{port: http}]
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- if $metering }}
    - ports: [{port: metering}]
      {{- with $policy.meteringFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
  {{- end }}
  {{- with $policy.egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
