---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: serviceinstances.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServiceInstance
    plural: serviceinstances
    shortNames:
    - osbinstance
    singular: serviceinstance
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.service
      name: Service
      type: string
    - jsonPath: .status.applied.planName
      name: Plan
      type: string
    - jsonPath: .status.brokerRef.name
      name: Broker
      priority: 1
      type: string
    - jsonPath: .status.id
      name: ID
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[0].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[0].message
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: One provisioned service, such as a database.
        properties:
          spec:
            description: The service that you want.
            properties:
              adopt:
                description: Take over an existing instance instead of provisioning one. Immutable.
                properties:
                  id:
                    description: >-
                      The ID at the broker. The ServiceBroker's spec.adoptions must allow this
                      namespace to adopt it.
                    maxLength: 1024
                    minLength: 1
                    type: string
                    x-kubernetes-validations:
                    - message: is not a valid ID
                      rule: self != '.' && self != '..'
                required:
                - id
                type: object
              allowedNamespaces:
                description: "The namespaces that may bind to this instance. Default: only the instance's own namespace."
                properties:
                  from:
                    description: Same (the default), All, or Selector.
                    enum:
                    - Same
                    - All
                    - Selector
                    type: string
                  selector:
                    description: >-
                      The labels that a namespace must have. The object's own namespace must match
                      too.
                    properties:
                      matchExpressions:
                        description: Requirements that the namespace's labels must all meet.
                        items:
                          properties:
                            key:
                              description: The label's key.
                              type: string
                            operator:
                              description: In, NotIn, Exists or DoesNotExist.
                              enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                              type: string
                            values:
                              description: The values for In and NotIn.
                              items:
                                type: string
                              type: array
                          required:
                          - key
                          - operator
                          type: object
                          x-kubernetes-validations:
                          - message: values must be set if operator is In or NotIn, and must be empty otherwise
                            rule: >-
                              (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) >
                              0)
                        maxItems: 64
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that the namespace must have, with these values.
                        type: object
                    type: object
                type: object
                x-kubernetes-validations:
                - message: selector must be set if from is Selector, and must not be set otherwise
                  rule: (has(self.from) && self.from == 'Selector') == has(self.selector)
              brokerRef:
                description: "The broker. Default: the one in this or the operator's namespace that offers the service. You can correct it until something has been ordered. After that, an edit must name the same broker or remove the field."
                properties:
                  name:
                    description: The object's name.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  namespace:
                    description: "The object's namespace. Default: the namespace of the object that refers to it."
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
              deletionPolicy:
                description: >-
                  What happens when you delete this object. Delete (the default) destroys the
                  service and its data. Retain keeps the service at the broker.
                enum:
                - Delete
                - Retain
                type: string
              ibmCloud:
                description: Settings for an instance of an IBMCloud broker.
                properties:
                  reasonCode:
                    description: "The reason code sent with the next change of state. Default: IBMCLOUD_ADMIN_REQUEST."
                    maxLength: 128
                    pattern: ^[A-Z_]+$
                    type: string
                type: object
              maintenance:
                description: When the instance moves to the plan's newest maintenance version.
                properties:
                  policy:
                    description: >-
                      With Manual (the default), the operator upgrades when you set version to the
                      one that the plan offers. With Automatic, it upgrades to each new version in the
                      catalog.
                    enum:
                    - Manual
                    - Automatic
                    type: string
                  version:
                    description: The maintenance version that the instance should have.
                    maxLength: 256
                    minLength: 1
                    type: string
                type: object
                x-kubernetes-validations:
                - message: version can be set only if policy is Manual
                  rule: "!has(self.version) || !has(self.policy) || self.policy == 'Manual'"
              onFailure:
                description: >-
                  What happens when a provision fails. Retry (the default) deletes the failed
                  instance at the broker and orders again. Hold keeps it for inspection, until you
                  change the spec or request a retry.
                enum:
                - Retry
                - Hold
                type: string
              parameters:
                description: "Parameters for the broker: any JSON object."
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              parametersFrom:
                description: >-
                  Secrets and ConfigMaps that the operator deep-merges over parameters, in order.
                  Changing one updates the instance.
                items:
                  description: A key of a Secret or a ConfigMap that contains parameters.
                  properties:
                    configMapKeyRef:
                      description: A key of a ConfigMap in this namespace.
                      properties:
                        key:
                          description: The key in its data.
                          maxLength: 253
                          pattern: ^[-._a-zA-Z0-9]+$
                          type: string
                        name:
                          description: The object's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - key
                      - name
                      type: object
                    path:
                      description: >-
                        A JSON Pointer at which to put the value as a string. Without it the value must
                        be a JSON or YAML object.
                      maxLength: 512
                      type: string
                      x-kubernetes-validations:
                      - message: must be a JSON Pointer such as /network/region
                        rule: self.matches('^(/([^/~]|~[01])+)+$')
                    secretKeyRef:
                      description: >-
                        A key of a Secret in this namespace. Its values never appear in status, Events
                        or logs.
                      properties:
                        key:
                          description: The key in its data.
                          maxLength: 253
                          pattern: ^[-._a-zA-Z0-9]+$
                          type: string
                        name:
                          description: The object's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - key
                      - name
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of secretKeyRef and configMapKeyRef
                    rule: has(self.secretKeyRef) != has(self.configMapKeyRef)
                maxItems: 64
                type: array
              plan:
                description: The plan's name or ID. You can leave it out if the service has only one plan.
                maxLength: 1024
                minLength: 1
                type: string
              service:
                description: >-
                  The service's name or ID. You can correct it until something has been ordered.
                  After that, you can only change from the name to the ID, or back.
                maxLength: 1024
                minLength: 1
                type: string
              stableKey:
                description: >-
                  If set, the operator derives the ID from the cluster ID, the namespace and this
                  key. A new object with the same key then finds the instance again, even in a
                  rebuilt cluster. Immutable.
                maxLength: 128
                minLength: 1
                pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                type: string
              state:
                description: Active (the default) or Suspended. The protocol OSB does not support suspension.
                enum:
                - Active
                - Suspended
                type: string
              waldur:
                description: Settings for an instance of a Waldur broker.
                properties:
                  description:
                    description: The resource's description.
                    maxLength: 2000
                    type: string
                  downscaled:
                    description: >-
                      Whether the resource is downscaled. Needs downscaled in the broker's
                      allowedActions.
                    type: boolean
                  endDate:
                    description: "The day on which Waldur terminates the resource. It has no effect while the instance has deletionPolicy: Retain or is protected."
                    maxLength: 10
                    type: string
                    x-kubernetes-validations:
                    - message: must be a date such as 2030-01-31
                      rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])$')
                  limits:
                    additionalProperties:
                      type: number
                    description: >-
                      The amount of each limit component. Changing them places an order, which
                      replaces all limits. Only newer servers accept fractions.
                    type: object
                  options:
                    description: Values for the offering's resource options. They are merged into the resource's.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                  restrictMemberAccess:
                    description: >-
                      Whether members' access is restricted. Needs restrictMemberAccess in the
                      broker's allowedActions.
                    type: boolean
                  slug:
                    description: The resource's slug. Needs slug in the broker's allowedActions.
                    maxLength: 50
                    pattern: ^[-_A-Za-z0-9]+$
                    type: string
                type: object
            required:
            - service
            type: object
            x-kubernetes-validations:
            - fieldPath: .adopt
              message: adopt is immutable; create a new object instead
              rule: >-
                has(self.adopt) == has(oldSelf.adopt) && (!has(self.adopt) || self.adopt ==
                oldSelf.adopt)
            - fieldPath: .stableKey
              message: stableKey is immutable; create a new object instead
              rule: >-
                has(self.stableKey) == has(oldSelf.stableKey) && (!has(self.stableKey) ||
                self.stableKey == oldSelf.stableKey)
            - message: set either stableKey or adopt, not both
              rule: "!has(self.stableKey) || !has(self.adopt)"
          status:
            default:
              observedGeneration: -1
            description: The observed state of the instance.
            properties:
              applied:
                description: The plan, parameters and settings that the broker has confirmed.
                properties:
                  maintenanceVersion:
                    description: The maintenance version.
                    type: string
                  parameterKeys:
                    description: >-
                      A digest of each top-level parameter, which the operator uses to tell what has
                      changed. Not set if there are more than 256 keys.
                    items:
                      type: string
                    type: array
                  parameters:
                    description: A digest of the parameters.
                    type: string
                  planID:
                    description: The plan's ID.
                    type: string
                  planName:
                    description: The plan's name at the time.
                    type: string
                  planRef:
                    description: >-
                      The value of spec.plan at the time. The operator looks up the plan again only
                      when that changes.
                    type: string
                  settings:
                    additionalProperties:
                      type: string
                    description: A digest of each setting that only this protocol has.
                    type: object
                  suspended:
                    description: Whether the instance is suspended.
                    type: boolean
                required:
                - planID
                - planName
                type: object
              appliedGeneration:
                description: The last generation of the spec that the operator applied completely.
                format: int64
                type: integer
              availableMaintenanceVersion:
                description: A newer maintenance version that the plan offers.
                type: string
              brokerRef:
                description: The broker that the instance belongs to.
                properties:
                  name:
                    description: Its name.
                    type: string
                  namespace:
                    description: The object's namespace.
                    type: string
                required:
                - name
                - namespace
                type: object
              chosenFor:
                description: >-
                  A digest of spec.service and spec.brokerRef as they were when the broker was
                  chosen. Unset once the instance exists.
                type: string
              conditions:
                description: >-
                  Ready (you can use the object now), Reconciling (the operator is working on it
                  or will retry) and Stalled (you must fix something).
                items:
                  properties:
                    lastTransitionTime:
                      description: When the condition's status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, and what to do about it.
                      type: string
                    observedGeneration:
                      description: The generation of the spec that this condition describes.
                      format: int64
                      type: integer
                    reason:
                      description: The cause in one word.
                      type: string
                    status:
                      description: True or False.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: Ready, Reconciling or Stalled.
                      enum:
                      - Ready
                      - Reconciling
                      - Stalled
                      type: string
                  required:
                  - lastTransitionTime
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              context:
                description: >-
                  The cluster and namespace IDs that the operator sends to the broker for an
                  adopted instance.
                properties:
                  clusterID:
                    description: Sent as organization_guid and context.clusterid.
                    maxLength: 256
                    minLength: 1
                    type: string
                  spaceGUID:
                    description: Sent as space_guid and bind_resource.app_guid.
                    maxLength: 256
                    minLength: 1
                    type: string
                required:
                - clusterID
                - spaceGUID
                type: object
              counter:
                description: How many IDs failed provisions have used up.
                format: int64
                minimum: 0.0
                type: integer
              dashboardURL:
                description: The URL of the instance's dashboard at the broker.
                type: string
              defaults:
                description: The broker's default parameters as they were when the instance was ordered.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              details:
                description: "Other information from the broker: labels and attributes (OSB); extensions, cancelable, enabled, active and lastActive (IBMCloud); state, limits, endDate, openOrder, currentUsages and error (Waldur)."
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              handle:
                description: The provider's own identifier, if it differs from the ID.
                type: string
              held:
                description: "Set while onFailure: Hold keeps a failed provision at the broker. A digest of the spec at the time."
                type: string
              id:
                description: The instance's ID at the broker.
                type: string
              idFormat:
                description: The text around the UUID in the ID, if the protocol adds any.
                type: string
              idWasFree:
                description: "With a stableKey: true if the broker reported that it did not have the ID, so the operator may clean up a failed provision."
                type: boolean
              inDoubtSince:
                description: When the operator last found that a request had got no response.
                format: date-time
                type: string
              lastHandledReconcile:
                description: The last value of the reconcile annotation that the operator acted on.
                type: string
              observedGeneration:
                default: -1
                description: >-
                  The generation of the spec that the conditions describe; -1 until the operator
                  has seen the object.
                format: int64
                type: integer
              operation:
                description: The request that the broker is working on, or may have received.
                properties:
                  counter:
                    description: The counter of the credentials, or of the abandoned ID, that the request is for.
                    format: int64
                    minimum: 0.0
                    type: integer
                  deadline:
                    description: >-
                      When the operator will treat the operation as failed, unless it is a Waldur
                      order. Set once the broker has accepted the request.
                    format: date-time
                    type: string
                  description:
                    description: The broker's latest description of the operation.
                    type: string
                  pollAfter:
                    description: How long the broker asked the operator to wait between polls.
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                  startedAt:
                    description: When the operator sent the request.
                    format: date-time
                    type: string
                  token:
                    description: The broker's identifier for the operation. The operator sends it with each poll.
                    type: string
                  type:
                    description: What the operator asked the broker to do.
                    enum:
                    - Provision
                    - Verify
                    - Update
                    - Suspend
                    - Resume
                    - Deprovision
                    - Bind
                    - Fetch
                    - Unbind
                    - Act
                    type: string
                required:
                - startedAt
                - type
                type: object
              origin:
                description: A copy of the origin annotation.
                type: string
              planID:
                description: The ID of the instance's current plan.
                type: string
              possiblePlans:
                description: >-
                  The IDs of other plans that a failed or unanswered update may have moved the
                  instance to. They count towards quotas.
                items:
                  type: string
                type: array
              presence:
                description: "Whether the broker has the instance: Absent, Unconfirmed, Present, Orphaned (being deleted after a failed provision, or purged after a suspension), Lost, Recreated (created again during a restore) or Purged."
                enum:
                - Absent
                - Unconfirmed
                - Present
                - Orphaned
                - Lost
                - Recreated
                - Purged
                type: string
              removalRetry:
                description: The last failure to delete something, and when the operator will retry.
                properties:
                  attempts:
                    description: How many times in a row it has failed.
                    format: int64
                    minimum: 0.0
                    type: integer
                  hold:
                    description: "What the next attempt waits for: Backoff (the operator's own delay), RetryAfter (the delay that the broker asked for) or Rejected (a change to the request)."
                    enum:
                    - Backoff
                    - RetryAfter
                    - Rejected
                    type: string
                  inputs:
                    description: >-
                      A digest of the request's inputs. If they change, the operator retries without
                      waiting.
                    type: string
                  message:
                    description: The cause.
                    type: string
                  nextAttemptAt:
                    description: When the next attempt is due.
                    format: date-time
                    type: string
                  operation:
                    description: The operation that failed.
                    enum:
                    - Provision
                    - Verify
                    - Update
                    - Suspend
                    - Resume
                    - Deprovision
                    - Bind
                    - Fetch
                    - Unbind
                    - Act
                    type: string
                  reason:
                    description: The cause in one word.
                    type: string
                required:
                - attempts
                - hold
                - inputs
                - message
                - operation
                - reason
                type: object
              restoring:
                description: >-
                  The annotations of a restored object, kept until the restore finishes. The
                  operator puts them back if a replace removes them.
                properties:
                  origin:
                    description: The origin annotation.
                    type: string
                  record:
                    description: The record annotation.
                    type: string
                required:
                - origin
                type: object
              retry:
                description: >-
                  The last failure to create or change something, and when the operator will
                  retry.
                properties:
                  attempts:
                    description: How many times in a row it has failed.
                    format: int64
                    minimum: 0.0
                    type: integer
                  hold:
                    description: "What the next attempt waits for: Backoff (the operator's own delay), RetryAfter (the delay that the broker asked for) or Rejected (a change to the request)."
                    enum:
                    - Backoff
                    - RetryAfter
                    - Rejected
                    type: string
                  inputs:
                    description: >-
                      A digest of the request's inputs. If they change, the operator retries without
                      waiting.
                    type: string
                  message:
                    description: The cause.
                    type: string
                  nextAttemptAt:
                    description: When the next attempt is due.
                    format: date-time
                    type: string
                  operation:
                    description: The operation that failed.
                    enum:
                    - Provision
                    - Verify
                    - Update
                    - Suspend
                    - Resume
                    - Deprovision
                    - Bind
                    - Fetch
                    - Unbind
                    - Act
                    type: string
                  reason:
                    description: The cause in one word.
                    type: string
                required:
                - attempts
                - hold
                - inputs
                - message
                - operation
                - reason
                type: object
              serviceID:
                description: The service's ID in the catalog.
                type: string
              serviceName:
                description: The service's name in the catalog, if it differs from spec.service.
                type: string
              suspendedAt:
                description: When the instance was suspended.
                format: date-time
                type: string
              target:
                description: The plan, parameters and settings that the running operation applies.
                properties:
                  maintenanceVersion:
                    description: The maintenance version.
                    type: string
                  parameterKeys:
                    description: >-
                      A digest of each top-level parameter, which the operator uses to tell what has
                      changed. Not set if there are more than 256 keys.
                    items:
                      type: string
                    type: array
                  parameters:
                    description: A digest of the parameters.
                    type: string
                  planID:
                    description: The plan's ID.
                    type: string
                  planName:
                    description: The plan's name at the time.
                    type: string
                  planRef:
                    description: >-
                      The value of spec.plan at the time. The operator looks up the plan again only
                      when that changes.
                    type: string
                  settings:
                    additionalProperties:
                      type: string
                    description: A digest of each setting that only this protocol has.
                    type: object
                  suspended:
                    description: Whether the instance is suspended.
                    type: boolean
                required:
                - planID
                - planName
                type: object
              uid:
                description: >-
                  The UID of the object that this status was written for. The operator ignores
                  the status on any other object.
                type: string
              unanswered:
                description: >-
                  Provision and bind requests that got no response, and that may still take
                  effect.
                items:
                  description: A provision or bind request that got no response.
                  properties:
                    abandoned:
                      description: >-
                        True if the operator no longer uses the ID and a DELETE found nothing. It
                        repeats the DELETE until that deletes something or settleTime has passed.
                      type: boolean
                    counter:
                      description: The number that the ID is derived from.
                      format: int64
                      minimum: 0.0
                      type: integer
                    planID:
                      description: The ID of the plan in the request.
                      type: string
                    repeated:
                      description: >-
                        True if the request was sent more than once, so another copy may still take
                        effect after a DELETE has deleted something.
                      type: boolean
                    since:
                      description: >-
                        When the operator found that the request got no response. The broker's
                        settleTime starts at this time.
                      format: date-time
                      type: string
                  required:
                  - counter
                  - since
                  type: object
                type: array
              unansweredUpdates:
                description: >-
                  Updates that got no response. One that takes effect late may undo a newer
                  update, so the operator sends the newer one again.
                items:
                  description: An update that got no response.
                  properties:
                    changes:
                      description: What the update changes.
                      items:
                        type: string
                      type: array
                    parameterKeys:
                      description: A digest of each top-level parameter that it sets.
                      items:
                        type: string
                      type: array
                    since:
                      description: >-
                        When the operator found that the request got no response. The broker's
                        settleTime starts at this time.
                      format: date-time
                      type: string
                    target:
                      description: A digest of the state that the update applies.
                      type: string
                  required:
                  - changes
                  - since
                  - target
                  type: object
                type: array
              unconfirmed:
                description: >-
                  What a failed or unanswered update may have changed. The next update sends
                  these again.
                items:
                  type: string
                type: array
              unusable:
                description: >-
                  True if the broker reported that the instance cannot be used until an update
                  repairs it.
                type: boolean
            type: object
            x-kubernetes-map-type: atomic
        required:
        - spec
        title: ServiceInstance
        type: object
        x-kubernetes-validations:
        - fieldPath: .spec.service
          message: >-
            service is immutable unless the object's status shows that nothing has been
            ordered or bound; create a new object instead
          rule: >-
            (has(self.spec.service) == has(oldSelf.spec.service) &&
            (!has(self.spec.service) || self.spec.service == oldSelf.spec.service)) || (has(oldSelf.status) &&
            (((has(oldSelf.status.serviceID) && self.spec.service == oldSelf.status.serviceID) ||
            (has(oldSelf.status.serviceName) && self.spec.service ==
            oldSelf.status.serviceName)) || (has(oldSelf.status.conditions) && !has(oldSelf.status.restoring) &&
            (!has(oldSelf.status.origin) || (!has(oldSelf.status.operation) &&
            !has(oldSelf.status.unanswered) && has(oldSelf.status.presence) && oldSelf.status.presence ==
            'Absent')))))
        - fieldPath: .spec.brokerRef
          message: >-
            brokerRef is immutable unless the object's status shows that nothing has been
            ordered or bound; create a new object instead
          rule: "(has(self.spec.brokerRef) == has(oldSelf.spec.brokerRef) && (!has(self.spec.brokerRef) || self.spec.brokerRef == oldSelf.spec.brokerRef)) || (has(oldSelf.status) && (((has(oldSelf.status.brokerRef) && (!has(self.spec.brokerRef) || (self.spec.brokerRef.name == oldSelf.status.brokerRef.name && (has(self.spec.brokerRef.__namespace__) ? self.spec.brokerRef.__namespace__ : (has(oldSelf.status.origin) ? oldSelf.status.origin.split('/', 3)[1] : has(oldSelf.status.restoring) ? (oldSelf.status.restoring.origin + '/').split('/', 3)[1] : '')) == oldSelf.status.brokerRef.__namespace__))) || (has(oldSelf.status.restoring) && has(oldSelf.status.restoring.record) && (!has(self.spec.brokerRef) || oldSelf.status.restoring.record.startsWith('{\"v\":1,\"broker\":{\"namespace\":\"' + (has(self.spec.brokerRef.__namespace__) ? self.spec.brokerRef.__namespace__ : (has(oldSelf.status.origin) ? oldSelf.status.origin.split('/', 3)[1] : has(oldSelf.status.restoring) ? (oldSelf.status.restoring.origin + '/').split('/', 3)[1] : '')) + '\",\"name\":\"' + self.spec.brokerRef.name + '\"}')))) || (has(oldSelf.status.conditions) && !has(oldSelf.status.restoring) && (!has(oldSelf.status.origin) || (!has(oldSelf.status.operation) && !has(oldSelf.status.unanswered) && has(oldSelf.status.presence) && oldSelf.status.presence == 'Absent')))))"
    served: true
    storage: true
    subresources:
      status: {}
