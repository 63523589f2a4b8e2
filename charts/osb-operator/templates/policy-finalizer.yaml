{{- /*
An object that is being deleted vanishes with its last finalizer, and the operator can no longer put that back.
Admission cannot tell a replace from a patch, so this looks at what else goes: a rewrite from a manifest also drops
the operator's annotations.
*/ -}}
{{- if and .Values.primary .Values.policies.protect }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: osb-operator-finalizer
  {{- include "osb.guard" . | nindent 2 }}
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
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: osb-operator-finalizer
  {{- include "osb.guard" . | nindent 2 }}
spec:
  policyName: osb-operator-finalizer
  validationActions: [Deny]
{{- end }}
