# Asks for a login to that database, delivered in the Secret `orders-db`.
apiVersion: osb-operator.dev/v1
kind: ServiceBinding
metadata:
  name: orders-db
spec:
  instanceRef:
    name: orders-db
