apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: search
spec:
  service: search
  plan: standard
  state: Active # Suspended disables it
---
apiVersion: osb-operator.dev/v1
kind: ServiceBinding
metadata:
  name: search
spec:
  instanceRef:
    name: search
