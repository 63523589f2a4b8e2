# A broker that was written for IBM Cloud. See docs/ibm-cloud.md.
apiVersion: v1
kind: Secret
metadata:
  name: search-login
  namespace: osb-system
stringData:
  apiKey: example-api-key
---
apiVersion: osb-operator.dev/v1
kind: ServiceBroker
metadata:
  name: search
  namespace: osb-system
spec:
  url: https://search-broker.example.com
  protocol: IBMCloud
  auth:
    ibmIAM:
      secretName: search-login
      tokenURL: https://iam.example.com/identity/token # leave out for IBM Cloud's own
  allowedNamespaces:
    from: All
  ibmCloud:
    accountID: example-account
    location: eu-de
    iamID: IBMid-example
    resourceGroupCRN: crn:v1:bluemix:public:resource-controller::a/example-account::resource-group:example
    targetCRN: crn:v1:bluemix:public:globalcatalog::::deployment:example
