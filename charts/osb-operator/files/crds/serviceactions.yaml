---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: serviceactions.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServiceAction
    plural: serviceactions
    shortNames:
    - osbaction
    singular: serviceaction
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.instanceRef.name
      name: Instance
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
        description: An operation on a ServiceInstance that runs once, like a Job.
        properties:
          spec:
            description: An instance, and exactly one action to run on it. Immutable.
            properties:
              glauthUsersConfig:
                description: Read the GLauth configuration into a Secret.
                properties:
                  secretName:
                    description: The Secret to create, with the key users.cfg.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                required:
                - secretName
                type: object
              instanceRef:
                description: The ServiceInstance, which must be in this namespace.
                properties:
                  name:
                    description: The object's name.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                required:
                - name
                type: object
              move:
                description: Move the resource to another project.
                properties:
                  projectID:
                    description: The UUID of the project, which must be in the broker's moveTargets.
                    maxLength: 36
                    pattern: ^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$
                    type: string
                required:
                - projectID
                type: object
              pull:
                description: Have Waldur read the resource's state from its back end again.
                type: object
              reallocateLimits:
                description: Move amounts of this instance's limits to other instances.
                properties:
                  targets:
                    description: >-
                      The instances that receive the amounts. The total is subtracted from this
                      instance's limits.
                    items:
                      properties:
                        limits:
                          additionalProperties:
                            type: number
                          description: The amount of each component that the instance receives.
                          maxProperties: 100
                          minProperties: 1
                          type: object
                          x-kubernetes-validations:
                          - message: amounts must be above 0 and at most 2147483647
                            rule: self.all(k, self[k] > 0 && self[k] <= 2147483647)
                        name:
                          description: A ServiceInstance in this namespace that belongs to the same broker.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - limits
                      - name
                      type: object
                    maxItems: 32
                    minItems: 1
                    type: array
                required:
                - targets
                type: object
              renew:
                description: Extend a prepaid resource. Costs money.
                properties:
                  extensionMonths:
                    description: How many months to add.
                    format: int32
                    maximum: 1200.0
                    minimum: 1.0
                    type: integer
                  limits:
                    additionalProperties:
                      type: number
                    description: New limits for the renewed resource.
                    maxProperties: 100
                    type: object
                required:
                - extensionMonths
                type: object
              report:
                description: Read a report into status.result.
                enum:
                - details
                - offering
                - offeringForSubresources
                - planPeriods
                - team
                type: string
              restore:
                description: Restore a terminated resource.
                type: object
              setEndDate:
                description: Set the end date with staff permissions.
                properties:
                  date:
                    description: The day on which Waldur terminates the resource. Leave it out to clear the date.
                    maxLength: 10
                    type: string
                    x-kubernetes-validations:
                    - message: must be a date such as 2030-01-31
                      rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])$')
                type: object
              suggestName:
                description: Ask for a free resource name in the instance's project and offering.
                type: object
              unlink:
                description: Erase the resource from Waldur and leave its back end running.
                type: object
            required:
            - instanceRef
            type: object
            x-kubernetes-validations:
            - message: an action is immutable; create a new one instead
              rule: self == oldSelf
            - message: >-
                set exactly one of renew, restore, reallocateLimits, move, pull, unlink,
                setEndDate, suggestName, report and glauthUsersConfig
              rule: "[has(self.renew), has(self.restore), has(self.reallocateLimits), has(self.move), has(self.pull), has(self.unlink), has(self.setEndDate), has(self.suggestName), has(self.report), has(self.glauthUsersConfig)].filter(x, x).size() == 1"
          status:
            default:
              observedGeneration: -1
            description: The observed state of the action.
            properties:
              appliedGeneration:
                description: The last generation of the spec that the operator applied completely.
                format: int64
                type: integer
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
              phase:
                description: Unsent, Sent, Succeeded or Failed.
                enum:
                - Unsent
                - Sent
                - Succeeded
                - Failed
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
              result:
                description: The broker's response. If that is a list, it is under the key items.
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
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
            type: object
            x-kubernetes-map-type: atomic
        required:
        - spec
        title: ServiceAction
        type: object
    served: true
    storage: true
    subresources:
      status: {}
