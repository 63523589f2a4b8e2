# One project of a Waldur marketplace. See docs/waldur.md.
apiVersion: v1
kind: Secret
metadata:
  name: marketplace-login
  namespace: osb-system
stringData:
  token: example-token
---
apiVersion: osb-operator.dev/v1
kind: ServiceBroker
metadata:
  name: marketplace
  namespace: osb-system
spec:
  url: https://waldur.example.com
  protocol: Waldur
  auth:
    waldurToken:
      secretName: marketplace-login
  allowedNamespaces:
    from: All
  waldur:
    projectID: 00000000-0000-4000-8000-000000000001
    allowedActions: [team]
