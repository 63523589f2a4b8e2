---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: serviceplans.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServicePlan
    plural: serviceplans
    shortNames:
    - osbplan
    singular: serviceplan
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.broker
      name: Broker
      type: string
    - jsonPath: .spec.service.name
      name: Service
      type: string
    - jsonPath: .spec.name
      name: Plan
      type: string
    - jsonPath: .spec.free
      name: Free
      type: boolean
    - jsonPath: .spec.removed
      name: Removed
      type: boolean
    - jsonPath: .spec.description
      name: Description
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: A plan that a ServiceBroker offers.
        properties:
          spec:
            description: One plan of a catalog, with its service's facts. The operator writes it.
            properties:
              bindable:
                description: Whether its instances can be bound.
                type: boolean
              bindingRotatable:
                description: Whether the broker rotates its bindings, given the predecessor's ID.
                type: boolean
              broker:
                description: The ServiceBroker in this namespace that offers it.
                type: string
              defaults:
                description: >-
                  The default parameters that a new instance gets, from the broker's
                  spec.parameters.defaults.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              description:
                description: The broker's description.
                type: string
              free:
                description: "Whether it is known to cost nothing: the catalog calls it free, and lists no price for it."
                type: boolean
              freeUnknown:
                description: >-
                  True if the catalog does not say whether the plan is free, so it may cost
                  money. Unset if an earlier release stored the plan; free may then be true only because
                  the catalog did not say.
                type: boolean
              id:
                description: The plan's ID in the catalog.
                type: string
              maintenanceDescription:
                description: What that upgrade does.
                type: string
              maintenanceVersion:
                description: The version that new instances get and existing ones can be upgraded to.
                type: string
              maximumPollingDuration:
                description: How many seconds an operation may run.
                format: int64
                minimum: 0.0
                type: integer
              metadata:
                description: The broker's metadata, such as costs and bullets.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              name:
                description: The plan's name in the catalog.
                type: string
              removed:
                description: >-
                  The broker no longer offers it, or the ServiceBroker filters it out. It cannot
                  be ordered, and is kept while instances use it.
                type: boolean
              schemas:
                description: The JSON Schemas that parameters are checked against.
                properties:
                  bind:
                    description: For a binding.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                  create:
                    description: For a new instance.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                  update:
                    description: For a change to an instance.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              service:
                description: The service that it is a plan of.
                properties:
                  bindingsRetrievable:
                    description: Whether the broker can be asked for a binding.
                    type: boolean
                  description:
                    description: The broker's description.
                    type: string
                  id:
                    description: The service's ID in the catalog.
                    type: string
                  instancesRetrievable:
                    description: Whether the broker can be asked for an instance.
                    type: boolean
                  metadata:
                    description: The broker's metadata, such as a display name.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                  name:
                    description: The service's name in the catalog.
                    type: string
                  requires:
                    description: What its bindings need from a platform, such as syslog_drain.
                    items:
                      type: string
                    type: array
                  tags:
                    description: The broker's tags.
                    items:
                      type: string
                    type: array
                required:
                - description
                - id
                - name
                type: object
              suspension:
                description: The broker uses this plan for suspended instances. It cannot be ordered.
                type: boolean
              updatable:
                description: Whether its instances can change to another plan.
                type: boolean
              warnings:
                description: What was wrong with the parts of the plan that were skipped.
                items:
                  type: string
                type: array
            required:
            - bindable
            - broker
            - description
            - free
            - id
            - name
            - service
            - updatable
            type: object
        required:
        - spec
        title: ServicePlan
        type: object
    selectableFields:
    - jsonPath: .spec.broker
    - jsonPath: .spec.service.name
    served: true
    storage: true
