apiVersion: v1
kind: Namespace
metadata:
  name: osb-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
