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
            description: The credentials that are wanted, and the Secret to put them in.
            properties:
              adopt:
                description: Take over an existing binding in place of making one. Immutable.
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
              deletionPolicy:
                description: >-
                  Delete (the default) unbinds and deletes the Secret when this object is
                  deleted. Retain leaves both.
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
                    description: "Its namespace. Default: this object's."
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
              parameters:
                description: "Parameters for the broker: any JSON object. A change rotates the credentials."
                type: object
                x-kubernetes-map-type: atomic
                x-kubernetes-preserve-unknown-fields: true
              parametersFrom:
                description: >-
                  Secrets and ConfigMaps that are deep-merged over parameters, in order. A change
                  to one rotates the credentials.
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
                description: When credentials are replaced.
                properties:
                  every:
                    description: "Replace credentials when they are this old. Default: only before they expire, and on request."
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
                    description: "After the overlap, keep the old credentials this long at most while a rollout workload has Pods that may use them. Default: do not wait."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                type: object
              secret:
                description: The shape of the Secret. A change calls no broker.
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
                    description: "Replace (the default): with a template, the Secret has only the template's keys. Merge: they are added to the default keys, and win over those of the same name."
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
                      Labels for the private Secrets that keep the broker's answers, where a policy
                      demands labels on every Secret.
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
                      A Jinja template for each key. The templates see credentials, endpoints,
                      instance and binding.
                    maxProperties: 128
                    type: object
                    x-kubernetes-validations:
                    - message: keys may hold only letters, digits, '-', '_' and '.'
                      rule: >-
                        self.all(k, k.matches('^[-._a-zA-Z0-9]{1,253}$') && k != '.' &&
                        !k.startsWith('..'))
                  type:
                    description: "The Secret's type. Default: Opaque. servicebinding.io/<type> adds the keys type and provider."
                    maxLength: 253
                    minLength: 1
                    type: string
                    x-kubernetes-validations:
                    - message: Kubernetes acts on Secrets of this type, so it is refused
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
            description: What the operator knows of the binding.
            properties:
              appliedGeneration:
                description: The last generation of the spec that was carried out in full.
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
              counter:
                description: The highest counter that was given to credentials. Each ID is derived from one.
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
                      description: The back end's own name for it, where that is not the ID.
                      type: string
                    inherited:
                      description: It comes from a backup or an adoption, and the broker has not confirmed it yet.
                      type: boolean
                    parameters:
                      description: A digest of its parameters.
                      type: string
                    retiredAt:
                      description: When the Secret stopped holding it. The overlap starts then.
                      format: date-time
                      type: string
                    rotate:
                      description: A digest of the rotate annotation when it was made.
                      type: string
                    spent:
                      description: The broker will not give its credentials again.
                      type: boolean
                    state:
                      description: >-
                        Unsent, Requested, Bound (its answer is still to be fetched), Active, Retired,
                        Orphaned or Unbound.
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
                description: The ID at the broker of the credentials in use.
                type: string
              inDoubtSince:
                description: When the answer to a request was last found to be lost.
                format: date-time
                type: string
              instance:
                description: The instance that was bound, as an unbind must name it.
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
                    description: The plan's ID when the binding was made.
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
                description: The last value of the reconcile annotation that was acted on.
                type: string
              nextRotationAt:
                description: When they are due to be replaced.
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
              pendingRestarts:
                description: The rollout workloads that have yet to be restarted for that data.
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
              rolledOut:
                description: A digest of the Secret's data as it was last delivered.
                type: string
              secretIsImmutable:
                description: >-
                  The Secret has been made immutable, and so is the one that replaces it at a
                  rotation.
                type: boolean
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
