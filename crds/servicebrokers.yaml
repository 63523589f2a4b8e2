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
        description: A service broker, which offers a catalog of services that you can order.
        properties:
          spec:
            description: Where a broker is, how to log in, and who may use it.
            properties:
              adoptions:
                description: Which namespaces may adopt which existing instances and bindings.
                items:
                  description: Permission for a namespace to adopt existing IDs.
                  properties:
                    context:
                      description: >-
                        The cluster and namespace IDs that the broker already has for these instances.
                        The operator keeps sending them.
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
                      description: >-
                        The instance and binding IDs that the namespace may adopt. If you leave this
                        out, it may adopt any ID.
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
                description: "The namespaces that may order from this broker. Default: only the ServiceBroker's own namespace."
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
              auth:
                description: >-
                  How the operator logs in to the broker. Set at most one method. The Secrets
                  must be in the ServiceBroker's namespace.
                properties:
                  basic:
                    description: HTTP Basic authentication, from the Secret's keys username and password.
                    properties:
                      secretName:
                        description: The Secret that contains the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
                  bearer:
                    description: A fixed bearer token, from the Secret's key token.
                    properties:
                      secretName:
                        description: The Secret that contains the login.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
                  ibmIAM:
                    description: >-
                      An IBM Cloud IAM token, which the operator requests with the Secret's key
                      apiKey.
                    properties:
                      secretName:
                        description: The Secret that contains the API key.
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
                    description: OAuth2 client credentials, from the Secret's keys clientID and clientSecret.
                    properties:
                      scopes:
                        description: The scopes to ask for.
                        items:
                          type: string
                        type: array
                      secretName:
                        description: The Secret that contains the login.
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
                    description: >-
                      A Waldur API token, from the Secret's key token. For a personal access token,
                      use bearer instead.
                    properties:
                      secretName:
                        description: The Secret that contains the login.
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
                description: How the operator reads and filters the catalog.
                properties:
                  exclude:
                    description: Patterns for service/plan names. Plans that match one are not offered.
                    items:
                      maxLength: 512
                      pattern: "[/*]"
                      type: string
                    maxItems: 1000
                    type: array
                  include:
                    description: >-
                      Patterns for service/plan names, with the wildcards * and ?. If you set any,
                      only the plans that match one are offered.
                    items:
                      maxLength: 512
                      pattern: "[/*]"
                      type: string
                    maxItems: 1000
                    type: array
                  refreshInterval:
                    description: "How often the operator reads the catalog again. Default: 15m."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  static:
                    description: An OSB catalog to use instead of the broker's.
                    type: object
                    x-kubernetes-map-type: atomic
                    x-kubernetes-preserve-unknown-fields: true
                type: object
              exoscale:
                description: Settings for protocol Exoscale.
                properties:
                  metering:
                    description: >-
                      Accept this vendor's usage reports. The operator must run with
                      --metering-listen.
                    properties:
                      secretName:
                        description: >-
                          A Secret in the broker's namespace with the keys apiKey and apiSecret. Give
                          each broker its own key.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - secretName
                    type: object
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
                    description: The CRN of the deployment that instances are created in.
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
                description: Limits on the requests that the operator sends to the broker.
                properties:
                  concurrentRequests:
                    description: "How many requests may be in flight at once. Default: 32."
                    format: int64
                    maximum: 1024.0
                    minimum: 1.0
                    type: integer
                  requestsPerSecond:
                    description: "How many requests may start each second. Default: 0, which means no limit."
                    format: int64
                    maximum: 1000000.0
                    minimum: 0.0
                    type: integer
                type: object
              osbVersion:
                description: "The OSB API version to use, 2.11 to 2.17, in quotes. Default: 2.17, and 2.12 for IBMCloud."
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
                description: How the operator validates and sends parameters.
                properties:
                  defaults:
                    description: >-
                      Default parameters for new instances. The operator merges them in order, and an
                      instance's own parameters override them. Editing them does not affect existing
                      instances. Everyone who can order can read them, so do not put secrets here.
                    items:
                      description: Default parameters for some plans.
                      properties:
                        plans:
                          description: Patterns for service/plan names, with the wildcards * and ?.
                          items:
                            maxLength: 512
                            pattern: "[/*]"
                            type: string
                          maxItems: 100
                          minItems: 1
                          type: array
                        values:
                          description: "The parameters: any JSON object. The combined defaults for one plan may be up to 16 KiB."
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
                      Which parameters an update sends. All (the default) sends every key, except
                      unchanged keys that the update schema forbids. Changed sends only the top-level keys
                      that changed.
                    enum:
                    - All
                    - Changed
                    type: string
                  validation:
                    description: >-
                      What happens when parameters do not match the plan's schema. With Enforce (the
                      default), the object becomes Stalled. With Warn, the operator emits a Warning
                      Event and sends the request anyway.
                    enum:
                    - Enforce
                    - Warn
                    type: string
                type: object
              polling:
                description: How the operator polls running operations.
                properties:
                  deadline:
                    description: "How long an operation may run before the operator treats it as failed. An overdue Waldur order is only reported, and stays open. Default: 7d."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  interval:
                    description: "The shortest time between polls. Default: 1s."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  maxInterval:
                    description: "The longest time between polls. Default: 30s."
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, 12h or 30d
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
                    - message: must be longer than zero
                      rule: self.matches('[1-9]')
                  recheckInterval:
                    description: "How often the operator fetches provisioned instances again, if the broker supports that. Default: 1h, and 1m for IBMCloud and Waldur."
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
                description: >-
                  How many instances a namespace may have. Lowering a quota does not affect
                  existing instances.
                items:
                  description: A limit on the instances of some plans.
                  properties:
                    perNamespace:
                      description: How many instances of these plans each namespace may have.
                      format: int64
                      maximum: 1000000.0
                      minimum: 0.0
                      type: integer
                    plans:
                      description: >-
                        Patterns for service/plan names, with the wildcards * and ?. The instances of
                        all matching plans count together.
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
                description: "How long a request that got no response may still take effect at the broker. Default: 5 times timeout."
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a duration such as 90s, 12h or 30d
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+$')
              timeout:
                description: "How long one request may take, including reading the response. Default: 60s."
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
                    description: PEM certificates to trust instead of the system's.
                    maxLength: 262144
                    type: string
                    x-kubernetes-validations:
                    - message: must be PEM text, not Base64
                      rule: self.contains('-----BEGIN CERTIFICATE-----')
                  caSecretName:
                    description: >-
                      A Secret whose key ca.crt contains PEM certificates to trust instead of the
                      system's.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  clientSecretName:
                    description: >-
                      A Secret whose keys tls.crt and tls.key contain the operator's client
                      certificate and its key.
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
            - message: "url: http:// sends the login and credentials unencrypted; use https://, or set allowInsecureHTTP: true"
              rule: >-
                self.url.startsWith('https://') || (has(self.allowInsecureHTTP) &&
                self.allowInsecureHTTP) ||
                self.url.matches('^http://(localhost|127([.][0-9]+){3}|[[]::1[]])(:[0-9]+)?(/|$)')
            - message: ibmCloud must be set if protocol is IBMCloud, and must not be set otherwise
              rule: (self.protocol == 'IBMCloud') == has(self.ibmCloud)
            - message: exoscale must be set if protocol is Exoscale, and must not be set otherwise
              rule: (self.protocol == 'Exoscale') == has(self.exoscale)
            - message: waldur must be set if protocol is Waldur, and must not be set otherwise
              rule: (self.protocol == 'Waldur') == has(self.waldur)
            - message: "osbVersion does not apply to protocol: Waldur"
              rule: self.protocol != 'Waldur' || !has(self.osbVersion)
          status:
            default:
              observedGeneration: -1
            description: The observed state of the broker.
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
              plans:
                description: How many plans are available. Not set until the operator has read a catalog.
                format: int64
                minimum: 0.0
                type: integer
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
              warnings:
                description: Why the operator skipped parts of the catalog.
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
