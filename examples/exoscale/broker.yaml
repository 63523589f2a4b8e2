# A broker that was written for Exoscale's marketplace, and serves no catalog. See docs/exoscale.md.
apiVersion: v1
kind: Secret
metadata:
  name: wiki-login
  namespace: osb-system
stringData:
  username: platform
  password: example-password
---
apiVersion: osb-operator.dev/v1
kind: ServiceBroker
metadata:
  name: wiki
  namespace: osb-system
spec:
  url: https://wiki-broker.example.com
  protocol: Exoscale
  auth:
    basic:
      secretName: wiki-login
  allowedNamespaces:
    from: All
  catalog:
    static:
      services:
        - id: wiki-id
          name: wiki
          description: A hosted wiki
          bindable: false
          plan_updateable: true
          plans:
            - {id: team-id, name: team, description: For one team, free: false}
            - {id: suspended-id, name: suspended, description: Stands for suspension}
  exoscale:
    organizationID: 00000000-0000-4000-8000-000000000001
    organizationName: Example
    users:
      - {email: owner@example.com, fullName: Example Owner, role: owner}
    userSync: true
    suspensionPlan: suspended
