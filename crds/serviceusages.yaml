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
                  The ServiceBroker in this namespace whose vendor reported the usage. It may
                  have been deleted since.
                properties:
                  name:
                    description: The broker's name.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                required:
                - name
                type: object
              period:
                description: The month in UTC, such as 2026-12.
                pattern: ^[0-9]{4}-(0[1-9]|1[0-2])$
                type: string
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
        required:
        - spec
        title: ServiceUsage
        type: object
    selectableFields:
    - jsonPath: .spec.brokerRef.name
    - jsonPath: .spec.period
    served: true
    storage: true
