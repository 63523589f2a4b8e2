# Rendered from charts/osb-operator by `make deploy`. Do not edit.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: osb-operator
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: osb-operator
      app.kubernetes.io/instance: "osb"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: osb-operator
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  labels:
    app.kubernetes.io/instance: osb
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/version: 0.2.0
  name: osb-system:osb-operator
rules:
# While a CRD is being deleted, nothing of its kind is deprovisioned.
- apiGroups: [apiextensions.k8s.io]
  resources: [customresourcedefinitions]
  resourceNames:
    - serviceactions.osb-operator.dev
    - servicebindings.osb-operator.dev
    - servicebrokers.osb-operator.dev
    - serviceinstances.osb-operator.dev
    - serviceplans.osb-operator.dev
    - serviceusages.osb-operator.dev
  verbs: [get]
# An identity stamp is trusted only while its policy exists.
- apiGroups: [admissionregistration.k8s.io]
  resources: [mutatingadmissionpolicies, mutatingadmissionpolicybindings]
  resourceNames: [osb-operator-identity]
  verbs: [get]
# Patch: finalizers.
- apiGroups: [osb-operator.dev]
  resources: [servicebrokers]
  verbs: [get, list, watch, patch]
# Finalizers: a plan's owner reference blocks its broker's deletion.
- apiGroups: [osb-operator.dev]
  resources: [servicebrokers/status, servicebrokers/finalizers]
  verbs: [update]
- apiGroups: [osb-operator.dev]
  resources: [serviceplans]
  verbs: [get, list, watch, create, update, delete]
# Metering. The operator never deletes usage.
- apiGroups: [osb-operator.dev]
  resources: [serviceusages]
  verbs: [get, list, watch, create, update]
# Broker logins. Patch: a finalizer holds them while the broker has instances.
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, patch]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
# Patch: finalizers and annotations.
- apiGroups: [osb-operator.dev]
  resources: [serviceinstances, servicebindings, serviceactions]
  verbs: [get, list, watch, patch]
- apiGroups: [osb-operator.dev]
  resources: [serviceinstances/status, servicebindings/status, serviceactions/status]
  verbs: [update]
# Credentials.
- apiGroups: [""]
  resources: [secrets]
  verbs: [create, update, delete]
# spec.parametersFrom.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch]
# spec.rollout.
- apiGroups: [apps]
  resources: [deployments, statefulsets, daemonsets]
  verbs: [get, patch]
# Labels for allowedNamespaces, whether a namespace is terminating, and the cluster ID.
- apiGroups: [""]
  resources: [namespaces]
  verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-view
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebrokers, serviceplans, serviceinstances, servicebindings, serviceactions, serviceusages]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-edit
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [serviceinstances, servicebindings, serviceactions]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-edit-brokers
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "false"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebrokers]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
# Lets a servicebinding.io controller project a binding's Secret into a workload.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: osb-operator-provisioned-services
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
    servicebinding.io/controller: "true"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [servicebindings]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: osb
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/version: 0.2.0
  name: osb-system:osb-operator
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: osb-system:osb-operator
subjects:
  - kind: ServiceAccount
    name: osb-operator
    namespace: "osb-system"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  labels:
    app.kubernetes.io/instance: osb
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/version: 0.2.0
  name: osb-system:osb-operator
  namespace: osb-system
rules:
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [osb-operator]
  verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: osb-system:osb-operator:catalog
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
rules:
  - apiGroups: [osb-operator.dev]
    resources: [serviceplans]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: osb
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/version: 0.2.0
  name: osb-system:osb-operator
  namespace: osb-system
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: osb-system:osb-operator
subjects:
  - kind: ServiceAccount
    name: osb-operator
    namespace: "osb-system"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: osb-system:osb-operator:catalog
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: osb-system:osb-operator:catalog
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: "system:authenticated"
---
apiVersion: v1
kind: Service
metadata:
  name: osb-operator
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
spec:
  # Only for finding the replicas: each has metrics of its own.
  clusterIP: None
  selector:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
  ports:
    - name: metrics
      port: 8080
      targetPort: http
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: osb-operator
  namespace: "osb-system"
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: osb-operator
      app.kubernetes.io/instance: "osb"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: osb
        app.kubernetes.io/name: osb-operator
        app.kubernetes.io/version: 0.2.0
    spec:
      serviceAccountName: osb-operator
      # The Service's variables would start with OSB_OPERATOR_, like the operator's settings.
      enableServiceLinks: false
      # Leaves time to record the last answers and hand over the Lease.
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: "osb-operator:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - run
            - --namespace=osb-system
            - --listen=0.0.0.0:8080
            - --leader-election=true
            - --lease-duration=15s
            - --shutdown-grace=75s
            - --log-format=json
            - --log-level=info
            - "--identity-policy=osb-operator-identity"
          ports:
            - name: http
              containerPort: 8080
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
            periodSeconds: 5
            # Under the identity policy an API server refuses a new kind until it has loaded its schema, which it
            # looks for every 5 s. No probe can ask every API server, so whoever waits for this Pod waits that out.
            initialDelaySeconds: 10
          resources:
            limits:
              memory: 256Mi
            requests:
              cpu: 50m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          terminationMessagePolicy: FallbackToLogsOnError
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: osb-operator
              app.kubernetes.io/instance: "osb"
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: osb-operator-identity
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
spec:
  failurePolicy: Fail
  reinvocationPolicy: IfNeeded
  # The binding is its own parameter. Its UID goes into each stamp, so one written earlier is never trusted.
  paramKind:
    apiVersion: admissionregistration.k8s.io/v1
    kind: MutatingAdmissionPolicyBinding
  matchConstraints:
    resourceRules:
      - apiGroups: [osb-operator.dev]
        apiVersions: ["*"]
        operations: [CREATE, UPDATE]
        resources: [serviceinstances, servicebindings]
  variables:
    - name: groups
      expression: request.userInfo.?groups.orValue([]).map(group, strings.quote(group)).join(',')
    - name: extra
      expression: >-
        request.userInfo.?extra.orValue({}).map(key,
          strings.quote(key) + ':[' + request.userInfo.extra[key].map(value, strings.quote(value)).join(',') + ']'
        ).join(',')
    # The requester if the spec changes; else the old stamp, or '' for none.
    - name: stamp
      expression: >-
        oldObject == null || object.?spec != oldObject.?spec
        ? '{"username":' + strings.quote(request.userInfo.?username.orValue('')) +
          ',"uid":' + strings.quote(request.userInfo.?uid.orValue('')) +
          ',"groups":[' + variables.groups + '],"extra":{' + variables.extra +
          '},"policy":' + strings.quote(params.metadata.uid) + '}'
        : oldObject.metadata.?annotations[?'osb-operator.dev/changed-by'].orValue('')
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          variables.stamp == object.metadata.?annotations[?'osb-operator.dev/changed-by'].orValue('')
          ? []
          : variables.stamp == ''
          ? [JSONPatch{op: 'remove', path: '/metadata/annotations/osb-operator.dev~1changed-by'}]
          : has(object.metadata.annotations)
          ? [JSONPatch{op: 'add', path: '/metadata/annotations/osb-operator.dev~1changed-by', value: variables.stamp}]
          : [JSONPatch{op: 'add', path: '/metadata/annotations', value: {'osb-operator.dev/changed-by': variables.stamp}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: osb-operator-identity
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
spec:
  policyName: osb-operator-identity
  paramRef:
    name: osb-operator-identity
    parameterNotFoundAction: Deny
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: osb-operator-finalizer
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [osb-operator.dev]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [servicebrokers, serviceinstances, servicebindings]
  matchConditions:
    - name: being-deleted
      expression: has(oldObject.metadata.deletionTimestamp)
    # Every shard lets go of a broker's finalizer and its annotation in one write.
    - name: not-by-the-operator
      expression: "!request.userInfo.username.matches('^system:serviceaccount:[^:]+:osb-operator(-.+)?$')"
  variables:
    - name: dropped
      expression: >-
        oldObject.metadata.?finalizers.orValue([]).filter(name,
          name.startsWith('osb-operator.dev/') && !(name in object.metadata.?finalizers.orValue([])))
    - name: marks
      expression: >-
        oldObject.metadata.?annotations.orValue({}).filter(key,
          key.matches('^osb-operator[.]dev/(origin|record|held-secrets(-.+)?)$'))
    # A broker without Secrets has no such annotation.
    - name: rewrite
      expression: >-
        size(variables.marks) > 0
        ? variables.marks.exists(key, !(key in object.metadata.?annotations.orValue({})))
        : request.options.?fieldManager.orValue('') == 'kubectl-replace'
  validations:
    - expression: size(variables.dropped) == 0 || !variables.rewrite
      reason: Forbidden
      messageExpression: >-
        oldObject.kind + ' ' + oldObject.metadata.name + ' is being deleted, and this update would drop its finalizer ' +
        variables.dropped[0] + ', so the operator would lose track of its resources at the broker. Its conditions show' +
        ' what the deletion is waiting for. To change the object, use kubectl edit or kubectl patch.'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: osb-operator-protect
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [osb-operator.dev]
        apiVersions: ["*"]
        operations: [DELETE]
        resources: [servicebrokers, serviceinstances, servicebindings]
  # The guard fails closed: whatever resembles protect: "true" counts. src/api/markers.rs has the same rule.
  variables:
    - name: annotations
      expression: >-
        oldObject.metadata.?annotations.orValue({}).filter(key,
          key.lowerAscii().matches('^osb[-_.]*operator[^/]*/.*(prote|protc|tect)') &&
          !(oldObject.metadata.annotations[key].trim().lowerAscii() in ['false', 'no', '']))
    - name: labels
      expression: >-
        oldObject.metadata.?labels.orValue({}).filter(key,
          key.lowerAscii().matches('^osb[-_.]*operator[^/]*/.*(prote|protc|tect)') &&
          !(oldObject.metadata.labels[key].trim().lowerAscii() in ['false', 'no', '']))
  validations:
    - expression: size(variables.annotations) == 0 && size(variables.labels) == 0
      reason: Forbidden
      messageExpression: >-
        oldObject.kind + ' ' + oldObject.metadata.name + ' is protected. To delete it, first remove its ' +
        (size(variables.annotations) > 0 ? 'annotation ' + variables.annotations[0] : 'label ' + variables.labels[0]) + '.'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: osb-operator-finalizer
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  policyName: osb-operator-finalizer
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: osb-operator-protect
  labels:
    app.kubernetes.io/name: osb-operator
    app.kubernetes.io/instance: "osb"
    app.kubernetes.io/version: "0.2.0"
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  policyName: osb-operator-protect
  validationActions: [Deny]
