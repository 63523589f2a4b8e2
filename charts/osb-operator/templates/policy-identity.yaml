{{- $name := include "osb.identityPolicy" . }}
{{- if and .Values.primary $name }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "osb.labels" . | nindent 4 }}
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
  name: {{ $name }}
  labels:
    {{- include "osb.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  paramRef:
    name: {{ $name }}
    parameterNotFoundAction: Deny
{{- end }}
