{{- if and .Values.primary .Values.policies.protect }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: osb-operator-protect
  {{- include "osb.guard" . | nindent 2 }}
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
    {{- range list "annotations" "labels" }}
    - name: {{ . }}
      expression: >-
        oldObject.metadata.?{{ . }}.orValue({}).filter(key,
          key.lowerAscii().matches('^osb[-_.]*operator[^/]*/.*(prote|protc|tect)') &&
          !(oldObject.metadata.{{ . }}[key].trim().lowerAscii() in ['false', 'no', '']))
    {{- end }}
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
  name: osb-operator-protect
  {{- include "osb.guard" . | nindent 2 }}
spec:
  policyName: osb-operator-protect
  validationActions: [Deny]
{{- end }}
