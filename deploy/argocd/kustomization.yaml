# Adds the health checks to argocd-cm. List this folder under `components` where you install Argo CD.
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
