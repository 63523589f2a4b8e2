apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: wiki
spec:
  service: wiki
  plan: team
  state: Active # Suspended moves it to the suspension plan
