apiVersion: v1
kind: Service
metadata:
  {{- include "osb.metadata" . | nindent 2 }}
spec:
  # Only for finding the replicas: each has metrics of its own.
  clusterIP: None
  selector:
    {{- include "osb.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ .Values.listen.port }}
      targetPort: http
{{- with include "osb.meteringPort" . }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "osb.name" $ }}-metering
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "osb.labels" $ | nindent 4 }}
spec:
  selector:
    {{- include "osb.selector" $ | nindent 4 }}
  ports:
    - name: metering
      port: {{ . }}
      targetPort: metering
      appProtocol: http
{{- end }}
