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
