# Written once by the platform team. This URL is for `make demo`, which runs postgres-broker/ on your own machine.
# To run that broker in a cluster, follow docs/tutorial.md.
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
