# Written once by the platform team. The broker itself is in postgres-broker/.
apiVersion: v1
kind: Secret
metadata:
  name: databases-login
  namespace: osb-system
stringData:
  username: platform
  password: example-password
---
apiVersion: osb-operator.dev/v1
kind: ServiceBroker
metadata:
  name: databases
  namespace: osb-system
spec:
  url: http://127.0.0.1:8081
  auth:
    basic:
      secretName: databases-login
  allowedNamespaces:
    from: All
