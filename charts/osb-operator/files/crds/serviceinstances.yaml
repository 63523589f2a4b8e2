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
            description: The service that is wanted.
            properties:
              adopt:
                description: Take over an existing instance in place of provisioning one. Immutable.
                properties:
                  id:
                    description: The ID at the broker. The broker's adoptions must allow it for this namespace.
                    maxLength: 1024
                    minLength: 1
                    type: string
                    x-kubernetes-validations:
                    - message: is not an ID
                      rule: self != '.' && self != '..'
                required:
                - id
                type: object
              allowedNamespaces:
                description: "The namespaces that may bind to this instance. Default: its own."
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
                        description: Requirements that must all hold.
                        items:
                          properties:
                            key:
                              description: The label.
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
                          - message: values goes with In and NotIn, and only with them
                            rule: >-
                              (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) >
                              0)
                        maxItems: 64
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that must all be there, with these values.
                        type: object
                    type: object
                type: object
                x-kubernetes-validations:
                - message: "selector goes with from: Selector, and only with it"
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
                    description: "Its namespace. Default: this object's."
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
              deletionPolicy:
                description: >-
                  Delete (the default) deprovisions when this object is deleted. Retain leaves
                  the instance at the broker.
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
                      Manual (the default) upgrades when version is set to the plan's. Automatic
                      follows the catalog.
                    enum:
                    - Manual
                    - Automatic
                    type: string
                  version:
                    description: The maintenance version to be on.
                    maxLength: 256
                    minLength: 1
                    type: string
                type: object
                x-kubernetes-validations:
                - message: "version goes with policy: Manual"
                  rule: "!has(self.version) || !has(self.policy) || self.policy == 'Manual'"
              onFailure:
                description: >-
                  Retry (the default) deletes a failed provision at the broker and orders again.
                  Hold leaves it there for inspection, until the spec changes or somebody asks for
                  a retry.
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
                  Secrets and ConfigMaps that are deep-merged over parameters, in order. A change
                  to one updates the instance.
                items:
                  description: A key of a Secret or a ConfigMap that holds parameters.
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
                        A key of a Secret in this namespace. Its values never reach status, Events or
                        logs.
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
                description: The plan's name or ID. May be left out where the service has one plan.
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
                  Derive the ID from the cluster ID, the namespace and this key, so that a new
                  object with the same key finds the instance again, also in a rebuilt cluster.
                  Immutable.
                maxLength: 128
                minLength: 1
                pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                type: string
              state:
                description: Active (the default) or Suspended. Plain OSB has no suspension.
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
                    description: >-
                      The day on which Waldur terminates the resource. Not in force under Retain or
                      protect.
                    maxLength: 10
                    type: string
                    x-kubernetes-validations:
                    - message: must be a date such as 2030-01-31
                      rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])$')
                  limits:
                    additionalProperties:
                      type: number
                    description: >-
                      The amount of each limit component. A change is an order, and replaces all
                      limits. Only newer servers take fractions.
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
            description: What the operator knows of the instance.
            properties:
              applied:
                description: What the broker has confirmed.
                properties:
                  maintenanceVersion:
                    description: The maintenance version.
                    type: string
                  parameterKeys:
                    description: >-
                      A digest of each top-level parameter, by which an update tells what has
                      changed. Unset beyond 256 keys.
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
                    description: What spec.plan said. Until that changes, the plan is not looked up again.
                    type: string
                  settings:
                    additionalProperties:
                      type: string
                    description: A digest of each setting that only this protocol has.
                    type: object
                  suspended:
                    description: Whether it is suspended.
                    type: boolean
                required:
                - planID
                - planName
                type: object
              appliedGeneration:
                description: The last generation of the spec that was carried out in full.
                format: int64
                type: integer
              availableMaintenanceVersion:
                description: A newer maintenance version that the plan offers.
                type: string
              brokerRef:
                description: The broker that has it.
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
              conditions:
                description: >-
                  Ready (usable now), Reconciling (work is under way or will be retried) and
                  Stalled (a person must act).
                items:
                  properties:
                    lastTransitionTime:
                      description: When status last changed.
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
                description: What the broker is told about an adopted instance's cluster and namespace.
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
                description: The broker's web page for it.
                type: string
              defaults:
                description: The broker's default parameters as they were when the instance was ordered.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              details:
                description: "What else the broker says: labels and attributes (OSB); extensions, cancelable, enabled, active and lastActive (IBMCloud); state, limits, endDate, openOrder and error (Waldur)."
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              handle:
                description: The back end's own name for it, where that is not the ID.
                type: string
              held:
                description: "Set while onFailure: Hold keeps a failed provision at the broker. A digest of the spec at the time."
                type: string
              id:
                description: The instance's ID at the broker.
                type: string
              idFormat:
                description: The text around the UUID in the ID, where the protocol has some.
                type: string
              idWasFree:
                description: "With a stableKey: the broker has said that it does not have the ID, so a failed provision may be cleaned up."
                type: boolean
              inDoubtSince:
                description: When the answer to a request was last found to be lost.
                format: date-time
                type: string
              lastHandledReconcile:
                description: The last value of the reconcile annotation that was acted on.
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
                    description: The counter of the credentials, or of the abandoned ID, that it concerns.
                    format: int64
                    minimum: 0.0
                    type: integer
                  deadline:
                    description: >-
                      When it counts as failed; a Waldur order never does. Set once the broker has
                      accepted it.
                    format: date-time
                    type: string
                  description:
                    description: The broker's latest words on it.
                    type: string
                  pollAfter:
                    description: How long the broker asked us to wait between polls.
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                  startedAt:
                    description: When it was sent.
                    format: date-time
                    type: string
                  token:
                    description: The broker's name for it, sent back with each poll.
                    type: string
                  type:
                    description: What was asked of the broker.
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
                description: The ID of the plan that it is on.
                type: string
              possiblePlans:
                description: >-
                  The IDs of other plans that such an update may have moved it to. They count
                  towards quotas.
                items:
                  type: string
                type: array
              presence:
                description: "Whether the broker has it: Absent, Unconfirmed, Present, Orphaned (being deleted after a failed provision, or purged after a suspension), Lost, Recreated (a restore made it anew) or Purged."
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
                description: The last failure to delete something, and when that is tried again.
                properties:
                  attempts:
                    description: How many times in a row.
                    format: int64
                    minimum: 0.0
                    type: integer
                  hold:
                    description: "What the next attempt waits for: Backoff, the broker's RetryAfter, or a change after it was Rejected."
                    enum:
                    - Backoff
                    - RetryAfter
                    - Rejected
                    type: string
                  inputs:
                    description: A digest of the inputs whose change ends the wait.
                    type: string
                  message:
                    description: The cause.
                    type: string
                  nextAttemptAt:
                    description: When the next attempt is due.
                    format: date-time
                    type: string
                  operation:
                    description: What failed.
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
                  The annotations of a restored object, until it has taken them over. They are
                  put back if a rewrite drops them.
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
                description: The last failure to create or change something, and when that is tried again.
                properties:
                  attempts:
                    description: How many times in a row.
                    format: int64
                    minimum: 0.0
                    type: integer
                  hold:
                    description: "What the next attempt waits for: Backoff, the broker's RetryAfter, or a change after it was Rejected."
                    enum:
                    - Backoff
                    - RetryAfter
                    - Rejected
                    type: string
                  inputs:
                    description: A digest of the inputs whose change ends the wait.
                    type: string
                  message:
                    description: The cause.
                    type: string
                  nextAttemptAt:
                    description: When the next attempt is due.
                    format: date-time
                    type: string
                  operation:
                    description: What failed.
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
                description: The service's name in the catalog, where the spec says something else.
                type: string
              serviceRef:
                description: >-
                  What spec.service said when the service was chosen. Unset once the instance
                  exists.
                type: string
              suspendedAt:
                description: Since when it has been suspended.
                format: date-time
                type: string
              target:
                description: What the running operation will make of it.
                properties:
                  maintenanceVersion:
                    description: The maintenance version.
                    type: string
                  parameterKeys:
                    description: >-
                      A digest of each top-level parameter, by which an update tells what has
                      changed. Unset beyond 256 keys.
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
                    description: What spec.plan said. Until that changes, the plan is not looked up again.
                    type: string
                  settings:
                    additionalProperties:
                      type: string
                    description: A digest of each setting that only this protocol has.
                    type: object
                  suspended:
                    description: Whether it is suspended.
                    type: boolean
                required:
                - planID
                - planName
                type: object
              uid:
                description: The UID of the object that this status was written for. It counts for no other.
                type: string
              unanswered:
                description: Provisions and binds whose answers were lost, and that may still take effect.
                items:
                  description: A creation whose answer was lost.
                  properties:
                    abandoned:
                      description: >-
                        The ID has been given up, and a DELETE found nothing. That is repeated until it
                        does or the time is up.
                      type: boolean
                    counter:
                      description: The number that the ID is derived from.
                      format: int64
                      minimum: 0.0
                      type: integer
                    planID:
                      description: The plan that the request named.
                      type: string
                    repeated:
                      description: >-
                        It was sent more than once, so what a DELETE finds may be the work of another
                        copy.
                      type: boolean
                    since:
                      description: When the answer was lost. The broker's settleTime counts from then.
                      format: date-time
                      type: string
                  required:
                  - counter
                  - since
                  type: object
                type: array
              unansweredUpdates:
                description: >-
                  Updates whose answers were lost. One that takes effect late may undo a newer
                  one, which is then sent again.
                items:
                  description: An update whose answer was lost.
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
                      description: When the answer was lost. The broker's settleTime counts from then.
                      format: date-time
                      type: string
                    target:
                      description: A digest of what it makes of the instance.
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
                description: The broker said that it cannot be used until an update repairs it.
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
