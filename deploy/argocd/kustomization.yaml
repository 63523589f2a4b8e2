# Adds osb-operator's health checks to the argocd-cm ConfigMap.
# List this directory under `components` in the kustomization.yaml that installs Argo CD.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: argocd-cm
    behavior: merge
    files:
      - resource.customizations.health.osb-operator.dev_ServiceAction=health.lua
      - resource.customizations.health.osb-operator.dev_ServiceBinding=health.lua
      - resource.customizations.health.osb-operator.dev_ServiceBroker=health.lua
      - resource.customizations.health.osb-operator.dev_ServiceInstance=health.lua
