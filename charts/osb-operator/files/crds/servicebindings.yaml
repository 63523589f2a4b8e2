---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  labels:
    servicebinding.io/provisioned-service: "true"
  name: servicebindings.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServiceBinding
    plural: servicebindings
    shortNames:
    - osbbinding
    singular: servicebinding
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.instanceRef.name
      name: Instance
      type: string
    - jsonPath: .status.binding.name
      name: Secret
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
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
        description: Credentials for a ServiceInstance, delivered as a Secret.
        properties:
          spec:
            description: The credentials that you want, and the Secret to put them in.
            properties:
              adopt:
                description: Take over an existing binding instead of creating one. Immutable.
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
              deletionPolicy:
                description: >-
                  What happens when you delete this object. Delete (the default) revokes the
                  credentials and deletes the Secret. Retain keeps both.
                enum:
                - Delete
                - Retain
                type: string
              instanceRef:
                description: >-
                  The ServiceInstance to bind to. You can correct it until something has been
                  bound. After that, you can only add or remove the binding's own namespace.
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
              parameters:
                description: "Parameters for the broker: any JSON object. Changing them rotates the credentials."
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              parametersFrom:
                description: >-
                  Secrets and ConfigMaps that the operator deep-merges over parameters, in order.
                  Changing one rotates the credentials.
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
              rollout:
                description: Workloads in this namespace to restart when the Secret's data changes.
                items:
                  description: A workload that reads the Secret.
                  properties:
                    kind:
                      description: Deployment, StatefulSet or DaemonSet.
                      enum:
                      - Deployment
                      - StatefulSet
                      - DaemonSet
                      type: string
                    name:
                      description: Its name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                  required:
                  - kind
                  - name
                  type: object
                maxItems: 64
                type: array
              rotation:
                description: When the operator replaces the credentials with new ones.
                properties:
                  every:
                    description: >-
                      Rotate the credentials when they reach this age. By default, the operator
                      rotates them only before they expire, and on request.
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  overlap:
                    description: "How long the old credentials stay valid after the Secret has changed. Default: 1h."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                  waitForRollout:
                    description: >-
                      How much longer than overlap the operator may keep the old credentials while a
                      workload in rollout has Pods that may use them. By default, it does not wait.
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                type: object
              secret:
                description: >-
                  The Secret's name, type, metadata and keys. When you change these, the operator
                  rebuilds the Secret without calling the broker.
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: Annotations for the Secret.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: keys under osb-operator.dev/ are reserved
                      rule: self.all(k, !k.startsWith('osb-operator.dev/'))
                    - message: keys must be names such as team or example.com/team
                      rule: >-
                        self.all(k,
                        k.matches('^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$'))
                  flatten:
                    description: Turn nested objects into keys joined by "_".
                    type: boolean
                  labels:
                    additionalProperties:
                      maxLength: 63
                      pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                      type: string
                    description: Labels for the Secret.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: keys under osb-operator.dev/ are reserved
                      rule: self.all(k, !k.startsWith('osb-operator.dev/'))
                    - message: keys must be names such as team or example.com/team
                      rule: >-
                        self.all(k,
                        k.matches('^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$'))
                  mergePolicy:
                    description: >-
                      With Replace (the default), a Secret with a template has only the template's
                      keys. Merge adds them to the default keys, and a template overrides a default key
                      of the same name.
                    enum:
                    - Replace
                    - Merge
                    type: string
                  name:
                    description: "The Secret's name. Default: the binding's."
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  responseLabels:
                    additionalProperties:
                      maxLength: 63
                      pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$
                      type: string
                    description: >-
                      Labels for the private Secrets in which the operator saves the broker's
                      responses. Set them if a policy requires labels on every Secret.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: keys under osb-operator.dev/ are reserved
                      rule: self.all(k, !k.startsWith('osb-operator.dev/'))
                    - message: keys must be names such as team or example.com/team
                      rule: >-
                        self.all(k,
                        k.matches('^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$'))
                  template:
                    additionalProperties:
                      maxLength: 16384
                      type: string
                    description: >-
                      A Jinja template for each key. Templates can use the variables credentials,
                      endpoints, instance and binding.
                    maxProperties: 128
                    type: object
                    x-kubernetes-validations:
                    - message: keys may contain only letters, digits, '-', '_' and '.'
                      rule: >-
                        self.all(k, k.matches('^[-._a-zA-Z0-9]{1,253}$') && k != '.' &&
                        !k.startsWith('..'))
                  type:
                    description: "The Secret's type. Default: Opaque. servicebinding.io/<type> adds the keys type and provider."
                    maxLength: 253
                    minLength: 1
                    type: string
                    x-kubernetes-validations:
                    - message: this Secret type is not allowed, because Kubernetes itself acts on such Secrets
                      rule: "!(self in ['kubernetes.io/service-account-token', 'bootstrap.kubernetes.io/token'])"
                type: object
            required:
            - instanceRef
            type: object
            x-kubernetes-validations:
            - fieldPath: .adopt
              message: adopt is immutable; create a new object instead
              rule: >-
                has(self.adopt) == has(oldSelf.adopt) && (!has(self.adopt) || self.adopt ==
                oldSelf.adopt)
          status:
            default:
              observedGeneration: -1
            description: The observed state of the binding.
            properties:
              appliedGeneration:
                description: The last generation of the spec that the operator applied completely.
                format: int64
                type: integer
              binding:
                description: The Secret, as servicebinding.io expects it.
                properties:
                  name:
                    description: The Secret's name.
                    type: string
                required:
                - name
                type: object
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
              counter:
                description: >-
                  The highest counter assigned to a set of credentials. The operator derives each
                  set's ID from its counter.
                format: int64
                minimum: 0.0
                type: integer
              expiresAt:
                description: When the credentials in use expire.
                format: date-time
                type: string
              generations:
                description: Every set of credentials that may exist at the broker, oldest first.
                items:
                  description: One set of credentials.
                  properties:
                    counter:
                      description: The number that its ID is derived from.
                      format: int64
                      minimum: 0.0
                      type: integer
                    handle:
                      description: The provider's own identifier, if it differs from the ID.
                      type: string
                    inherited:
                      description: >-
                        True if these credentials come from a backup or an adoption, and the broker has
                        not confirmed them yet.
                      type: boolean
                    parameters:
                      description: A digest of its parameters.
                      type: string
                    retiredAt:
                      description: >-
                        When these credentials were replaced in the Secret. The overlap starts at this
                        time.
                      format: date-time
                      type: string
                    rotate:
                      description: A digest of the rotate annotation when these credentials were created.
                      type: string
                    spent:
                      description: True if the broker will not return these credentials again.
                      type: boolean
                    state:
                      description: >-
                        Unsent, Requested, Bound (the operator has yet to fetch the credentials),
                        Active, Retired, Orphaned or Unbound.
                      enum:
                      - Unsent
                      - Requested
                      - Bound
                      - Active
                      - Retired
                      - Orphaned
                      - Unbound
                      type: string
                  required:
                  - counter
                  - state
                  type: object
                type: array
              id:
                description: The broker's ID for the credentials that are in use.
                type: string
              inDoubtSince:
                description: When the operator last found that a request had got no response.
                format: date-time
                type: string
              instance:
                description: The instance that was bound. The operator needs these values to unbind.
                properties:
                  brokerRef:
                    description: The broker.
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
                  id:
                    description: The instance's ID.
                    type: string
                  planID:
                    description: The plan's ID when the binding was created.
                    type: string
                  serviceID:
                    description: The service's ID.
                    type: string
                required:
                - brokerRef
                - id
                - planID
                - serviceID
                type: object
              lastHandledReconcile:
                description: The last value of the reconcile annotation that the operator acted on.
                type: string
              nextRotationAt:
                description: When the operator will next rotate the credentials.
                format: date-time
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
              pendingRestarts:
                description: >-
                  The workloads in spec.rollout that the operator still has to restart for the
                  Secret's current data.
                items:
                  description: A workload that reads the Secret.
                  properties:
                    kind:
                      description: Deployment, StatefulSet or DaemonSet.
                      enum:
                      - Deployment
                      - StatefulSet
                      - DaemonSet
                      type: string
                    name:
                      description: Its name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                  required:
                  - kind
                  - name
                  type: object
                type: array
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
              rolledOut:
                description: A digest of the data that the operator last wrote to the Secret.
                type: string
              secretIsImmutable:
                description: >-
                  True if someone made the Secret immutable. The Secret that replaces it in a
                  rotation is then immutable too.
                type: boolean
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
        title: ServiceBinding
        type: object
        x-kubernetes-validations:
        - fieldPath: .spec.instanceRef
          message: >-
            instanceRef is immutable unless the object's status shows that nothing has been
            ordered or bound; create a new object instead
          rule: "(has(self.spec.instanceRef) == has(oldSelf.spec.instanceRef) && (!has(self.spec.instanceRef) || self.spec.instanceRef == oldSelf.spec.instanceRef)) || (has(oldSelf.status) && ((self.spec.instanceRef.name == oldSelf.spec.instanceRef.name && (has(self.spec.instanceRef.__namespace__) ? self.spec.instanceRef.__namespace__ : (has(oldSelf.status.origin) ? oldSelf.status.origin.split('/', 3)[1] : has(oldSelf.status.restoring) ? (oldSelf.status.restoring.origin + '/').split('/', 3)[1] : '')) == (has(oldSelf.spec.instanceRef.__namespace__) ? oldSelf.spec.instanceRef.__namespace__ : (has(oldSelf.status.origin) ? oldSelf.status.origin.split('/', 3)[1] : has(oldSelf.status.restoring) ? (oldSelf.status.restoring.origin + '/').split('/', 3)[1] : ''))) || (has(oldSelf.status.conditions) && !has(oldSelf.status.restoring) && (!has(oldSelf.status.origin) || (!has(oldSelf.status.operation) && !has(oldSelf.status.unanswered) && !has(oldSelf.status.binding) && (!has(oldSelf.status.generations) || size(oldSelf.status.generations) == 0 || (size(oldSelf.status.generations) == 1 && oldSelf.status.generations[0].state == 'Unsent' && !has(oldSelf.status.generations[0].inherited))))))))"
    served: true
    storage: true
    subresources:
      status: {}
