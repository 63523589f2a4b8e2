---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: serviceusages.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServiceUsage
    plural: serviceusages
    shortNames:
    - osbusage
    singular: serviceusage
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.brokerRef.name
      name: Broker
      type: string
    - jsonPath: .spec.period
      name: Period
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: The usage that a ServiceBroker's vendor has reported in one month.
        properties:
          spec:
            description: What a vendor has reported for one broker in one month. The operator writes it.
            properties:
              brokerRef:
                description: >-
                  The ServiceBroker whose vendor reported the usage. It may have been deleted
                  since.
                properties:
                  name:
                    description: The broker's name.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  namespace:
                    description: >-
                      The broker's namespace. Set only if the reports came while that namespace was
                      being deleted, and so are stored in the operator's namespace.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                required:
                - name
                type: object
              period:
                description: The month in UTC, such as 2026-12.
                maxLength: 7
                pattern: ^[0-9]{4}-(0[1-9]|1[0-2])$
                type: string
              receipts:
                description: >-
                  The signed requests that were counted recently. The operator uses them to count
                  a repeat only once. Do not edit them.
                items:
                  description: A signed request that has been counted.
                  properties:
                    expires:
                      description: When the signature expires, in Unix seconds.
                      format: int64
                      type: integer
                    id:
                      description: A digest of the request's signature.
                      type: string
                  required:
                  - expires
                  - id
                  type: object
                type: array
              totals:
                default: []
                description: The sum of all reports, for each product and variable.
                items:
                  description: One variable's total.
                  properties:
                    product:
                      description: The vendor's product. Unset if the report named none.
                      type: string
                    quantity:
                      description: An exact decimal number, with no trailing zeros.
                      maxLength: 64
                      pattern: ^-?[0-9]+([.][0-9]+)?$
                      type: string
                    variable:
                      description: What was measured.
                      type: string
                  required:
                  - quantity
                  - variable
                  type: object
                type: array
            required:
            - brokerRef
            - period
            type: object
            x-kubernetes-validations:
            - fieldPath: .brokerRef
              message: brokerRef is immutable; create a new object instead
              rule: >-
                has(self.brokerRef) == has(oldSelf.brokerRef) && (!has(self.brokerRef) ||
                self.brokerRef == oldSelf.brokerRef)
            - fieldPath: .period
              message: period is immutable; create a new object instead
              rule: >-
                has(self.period) == has(oldSelf.period) && (!has(self.period) || self.period ==
                oldSelf.period)
        required:
        - spec
        title: ServiceUsage
        type: object
    selectableFields:
    - jsonPath: .spec.brokerRef.name
    - jsonPath: .spec.period
    served: true
    storage: true
