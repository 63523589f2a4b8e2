apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: archive
spec:
  service: Object storage # the offering's name or UUID
  plan: Standard
  waldur:
    description: Invoices
    limits:
      storage: 100
---
apiVersion: osb-operator.dev/v1
kind: ServiceBinding
metadata:
  name: archive
spec:
  instanceRef:
    name: archive
---
# Runs once, and puts the team into status.result.
apiVersion: osb-operator.dev/v1
kind: ServiceAction
metadata:
  name: archive-team
spec:
  instanceRef:
    name: archive
  report: team
