# Orders a database. Deleting this object drops it.
apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: orders-db
spec:
  service: postgres
  plan: small
