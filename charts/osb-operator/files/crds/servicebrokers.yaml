---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: servicebrokers.osb-operator.dev
spec:
  group: osb-operator.dev
  names:
    categories:
    - osb
    kind: ServiceBroker
    plural: servicebrokers
    shortNames:
    - osbbroker
    singular: servicebroker
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.protocol
      name: Protocol
      type: string
    - jsonPath: .spec.url
      name: URL
      type: string
    - jsonPath: .status.plans
      name: Plans
      type: integer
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
        description: A service broker whose catalog can be ordered from.
        properties:
          spec:
            description: Where a broker is, how to log in, and who may use it.
            properties:
              adoptions:
                description: Which namespaces may take over which existing instances and bindings.
                items:
                  description: A grant to take over existing IDs.
                  properties:
                    context:
                      description: >-
                        What the broker has been told about these instances so far, and goes on being
                        told.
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
                    ids:
                      description: The instance and binding IDs that it may adopt. Without this field, any ID.
                      items:
                        type: string
                      type: array
                    namespace:
                      description: The namespace that may adopt.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                  required:
                  - namespace
                  type: object
                type: array
              allowInsecureHTTP:
                description: Allow http:// to hosts other than loopback.
                type: boolean
              allowedNamespaces:
                description: "The namespaces that may order from this broker. Default: its own."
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
              auth:
                description: "How to log in: at most one way. Secrets are in the broker's namespace."
                properties:
                  basic:
                    description: HTTP Basic, from the keys username and password.
                    properties:
                      secretName:
                        description: The Secret that holds the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
                  bearer:
                    description: A fixed bearer token, from the key token.
                    properties:
                      secretName:
                        description: The Secret that holds the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
                  ibmIAM:
                    description: An IBM Cloud IAM token, exchanged for the key apiKey.
                    properties:
                      secretName:
                        description: The Secret that holds the API key.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                      tokenURL:
                        description: "The token endpoint. Default: IBM Cloud's public one."
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: must be an http:// or https:// URL with no login, query or fragment
                          rule: self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$') && isURL(self)
                    required:
                    - secretName
                    type: object
                  oauth2:
                    description: OAuth2 client credentials, from the keys clientID and clientSecret.
                    properties:
                      scopes:
                        description: The scopes to ask for.
                        items:
                          type: string
                        type: array
                      secretName:
                        description: The Secret that holds the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                      tokenURL:
                        description: The token endpoint.
                        maxLength: 2048
                        type: string
                        x-kubernetes-validations:
                        - message: must be an http:// or https:// URL with no login, query or fragment
                          rule: self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$') && isURL(self)
                    required:
                    - secretName
                    - tokenURL
                    type: object
                  waldurToken:
                    description: A Waldur API token, from the key token. Personal access tokens go in bearer.
                    properties:
                      secretName:
                        description: The Secret that holds the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
                type: object
                x-kubernetes-validations:
                - message: set at most one of basic, bearer, oauth2, ibmIAM and waldurToken
                  rule: "[has(self.basic), has(self.bearer), has(self.oauth2), has(self.ibmIAM), has(self.waldurToken)].filter(x, x).size() <= 1"
              catalog:
                description: How the catalog is read and filtered.
                properties:
                  exclude:
                    description: Globs on service/plan names. Plans that match one are not offered.
                    items:
                      maxLength: 512
                      pattern: "[/*]"
                      type: string
                    maxItems: 1000
                    type: array
                  include:
                    description: >-
                      Globs on service/plan names, with * and ?. If there are any, only plans that
                      match one are offered.
                    items:
                      maxLength: 512
                      pattern: "[/*]"
                      type: string
                    maxItems: 1000
                    type: array
                  refreshInterval:
                    description: "How often the catalog is read again. Default: 15m."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  static:
                    description: An OSB catalog to use in place of the broker's.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              exoscale:
                description: Settings for protocol Exoscale.
                properties:
                  organizationID:
                    description: >-
                      The organization's UUID, sent as both organization_guid and space_guid.
                      Immutable.
                    maxLength: 36
                    pattern: ^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$
                    type: string
                  organizationName:
                    description: The organization's name and display name.
                    maxLength: 256
                    minLength: 1
                    type: string
                  purgeAfter:
                    description: "Deprovision instances that stay suspended this long. Default: never."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  suspensionPlan:
                    description: The name or ID of the plan that stands for suspension. It cannot be ordered.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  userSync:
                    description: >-
                      Send all users, and update each instance when they change. Otherwise only the
                      first is sent, once.
                    type: boolean
                  users:
                    description: "The organization's members, sent as parameters.users: owners first, administrators left out."
                    items:
                      properties:
                        email:
                          description: The user's email address.
                          maxLength: 320
                          pattern: ^[^@]+@[^@]+$
                          type: string
                        fullName:
                          description: The user's name.
                          maxLength: 256
                          minLength: 1
                          type: string
                        role:
                          description: owner, tech or admin.
                          enum:
                          - owner
                          - tech
                          - admin
                          type: string
                      required:
                      - email
                      - fullName
                      - role
                      type: object
                    maxItems: 1000
                    minItems: 1
                    type: array
                required:
                - organizationID
                - users
                type: object
                x-kubernetes-validations:
                - fieldPath: .organizationID
                  message: organizationID is immutable; create a new object instead
                  rule: >-
                    has(self.organizationID) == has(oldSelf.organizationID) &&
                    (!has(self.organizationID) || self.organizationID == oldSelf.organizationID)
                - message: users needs an owner or a tech user; administrators are not sent
                  rule: self.users.exists(u, u.role != 'admin')
                - message: purgeAfter needs suspensionPlan
                  rule: "!has(self.purgeAfter) || has(self.suspensionPlan)"
              ibmCloud:
                description: Settings for protocol IBMCloud.
                properties:
                  accountID:
                    description: The IBM Cloud account that instances belong to.
                    maxLength: 128
                    minLength: 1
                    pattern: ^[-_.A-Za-z0-9]+$
                    type: string
                  iamID:
                    description: >-
                      The IAM ID sent as the originating identity, and as the initiator of a
                      suspension.
                    maxLength: 256
                    minLength: 1
                    type: string
                  location:
                    description: "The location in each CRN and in the X-Bluemix-Region header. Default: global."
                    maxLength: 64
                    minLength: 1
                    pattern: ^[-_.A-Za-z0-9]+$
                    type: string
                  resourceGroupCRN:
                    description: The CRN of the resource group.
                    maxLength: 1024
                    pattern: "^crn:"
                    type: string
                  targetCRN:
                    description: The CRN of the deployment that instances are made in.
                    maxLength: 1024
                    pattern: "^crn:"
                    type: string
                required:
                - accountID
                - iamID
                - resourceGroupCRN
                - targetCRN
                type: object
              limits:
                description: How hard the broker may be driven.
                properties:
                  concurrentRequests:
                    description: "How many requests may be in flight at once. Default: 32."
                    format: int64
                    maximum: 1024.0
                    minimum: 1.0
                    type: integer
                  requestsPerSecond:
                    description: "How many requests may start in a second. Default: 0, which is no limit."
                    format: int64
                    maximum: 1000000.0
                    minimum: 0.0
                    type: integer
                type: object
              osbVersion:
                description: "The OSB version to speak, 2.11 to 2.17, in quotes. Default: 2.17, and 2.12 for IBMCloud."
                enum:
                - "2.11"
                - "2.12"
                - "2.13"
                - "2.14"
                - "2.15"
                - "2.16"
                - "2.17"
                type: string
              parameters:
                description: How parameters are checked and sent.
                properties:
                  defaults:
                    description: >-
                      Default parameters for new instances, merged in order under the instance's own.
                      An edit changes no existing instance. Everyone who can order can read them, so
                      keep secrets out.
                    items:
                      description: Default parameters for some plans.
                      properties:
                        plans:
                          description: Globs on service/plan names, with * and ?.
                          items:
                            maxLength: 512
                            pattern: "[/*]"
                            type: string
                          maxItems: 100
                          minItems: 1
                          type: array
                        values:
                          description: "The parameters: any JSON object. A plan's defaults may be up to 16 KiB together."
                          type: object
                          x-kubernetes-map-type: atomic
                          x-kubernetes-preserve-unknown-fields: true
                      required:
                      - plans
                      - values
                      type: object
                    maxItems: 100
                    type: array
                  onUpdate:
                    description: >-
                      All (the default) sends every key in an update, but for unchanged ones that the
                      update schema forbids. Changed sends only the top-level keys that changed.
                    enum:
                    - All
                    - Changed
                    type: string
                  validation:
                    description: >-
                      Enforce (the default) stalls on a fault against the plan's schema. With Warn it
                      is a Warning Event, and the broker judges.
                    enum:
                    - Enforce
                    - Warn
                    type: string
                type: object
              polling:
                description: How running operations are followed.
                properties:
                  deadline:
                    description: "How long an operation may run before it counts as failed. A Waldur order is only reported then. Default: 7d."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  interval:
                    description: "The first wait between polls. Default: 1s."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  maxInterval:
                    description: "The longest wait between polls. Default: 30s."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  recheckInterval:
                    description: "How often finished instances are read again, where the broker allows it. Default: 1h, and 1m for IBMCloud and Waldur."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                type: object
              protocol:
                default: OSB
                description: OSB, IBMCloud, Exoscale or Waldur. Immutable.
                enum:
                - OSB
                - IBMCloud
                - Exoscale
                - Waldur
                type: string
              quotas:
                description: How many instances a namespace may have. Lowering a quota takes nothing away.
                items:
                  description: A limit on the instances of some plans.
                  properties:
                    perNamespace:
                      description: How many of them each namespace may have.
                      format: int64
                      maximum: 1000000.0
                      minimum: 0.0
                      type: integer
                    plans:
                      description: >-
                        Globs on service/plan names, with * and ?. The instances of all plans that
                        match count together.
                      items:
                        maxLength: 512
                        pattern: "[/*]"
                        type: string
                      maxItems: 100
                      minItems: 1
                      type: array
                  required:
                  - perNamespace
                  - plans
                  type: object
                maxItems: 100
                type: array
              settleTime:
                description: "How long a request whose answer was lost may still take effect. Default: 5 times timeout."
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a duration such as 90s, 12h or 30d
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
              timeout:
                description: "How long one request may take, its answer included. Default: 60s."
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a duration such as 90s, 12h or 30d
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                - message: must be longer than zero
                  rule: self.matches('[1-9]')
              tls:
                description: A private CA and a client certificate.
                properties:
                  caBundle:
                    description: PEM certificates to trust in place of the system's.
                    maxLength: 262144
                    type: string
                    x-kubernetes-validations:
                    - message: must be PEM text, not Base64
                      rule: self.contains('-----BEGIN CERTIFICATE-----')
                  caSecretName:
                    description: A Secret whose key ca.crt holds such certificates.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  clientSecretName:
                    description: A Secret whose keys tls.crt and tls.key are our client certificate.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                type: object
              url:
                description: The broker's base URL, without /v2 (for Waldur, without /api).
                maxLength: 2048
                type: string
                x-kubernetes-validations:
                - message: must be an http:// or https:// URL with no login, query or fragment
                  rule: self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$') && isURL(self)
              waldur:
                description: Settings for protocol Waldur.
                properties:
                  acceptTerms:
                    description: Accept the terms of service of the offerings that have some.
                    type: boolean
                  allowedActions:
                    description: >-
                      The privileged actions, reports and instance fields that tenants may use with
                      this broker's token.
                    items:
                      enum:
                      - renew
                      - restore
                      - reallocateLimits
                      - move
                      - pull
                      - unlink
                      - setEndDate
                      - details
                      - team
                      - glauthUsersConfig
                      - slug
                      - paused
                      - downscaled
                      - restrictMemberAccess
                      type: string
                    maxItems: 64
                    type: array
                  moveTargets:
                    description: The UUIDs of the projects that a move action may name.
                    items:
                      maxLength: 36
                      pattern: ^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$
                      type: string
                    maxItems: 1000
                    type: array
                  projectID:
                    description: The UUID of the project that orders are placed in.
                    maxLength: 36
                    pattern: ^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$
                    type: string
                required:
                - projectID
                type: object
            required:
            - url
            type: object
            x-kubernetes-validations:
            - fieldPath: .protocol
              message: protocol is immutable; create a new object instead
              rule: >-
                has(self.protocol) == has(oldSelf.protocol) && (!has(self.protocol) ||
                self.protocol == oldSelf.protocol)
            - message: "url: http:// sends the login and credentials in the clear; use https://, or set allowInsecureHTTP: true"
              rule: >-
                self.url.startsWith('https://') || (has(self.allowInsecureHTTP) &&
                self.allowInsecureHTTP) ||
                self.url.matches('^http://(localhost|127([.][0-9]+){3}|[[]::1[]])(:[0-9]+)?(/|$)')
            - message: "ibmCloud goes with protocol: IBMCloud, which needs it"
              rule: (self.protocol == 'IBMCloud') == has(self.ibmCloud)
            - message: "exoscale goes with protocol: Exoscale, which needs it"
              rule: (self.protocol == 'Exoscale') == has(self.exoscale)
            - message: "waldur goes with protocol: Waldur, which needs it"
              rule: (self.protocol == 'Waldur') == has(self.waldur)
            - message: "osbVersion does not apply to protocol: Waldur"
              rule: self.protocol != 'Waldur' || !has(self.osbVersion)
          status:
            default:
              observedGeneration: -1
            description: What the operator knows of the broker.
            properties:
              appliedGeneration:
                description: The last generation of the spec that was carried out in full.
                format: int64
                type: integer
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
              plans:
                description: How many plans are on offer. Unset until a catalog has loaded.
                format: int64
                minimum: 0.0
                type: integer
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
              warnings:
                description: What was wrong with the parts of the catalog that were skipped.
                items:
                  type: string
                type: array
            type: object
            x-kubernetes-map-type: atomic
        required:
        - spec
        title: ServiceBroker
        type: object
    served: true
    storage: true
    subresources:
      status: {}
