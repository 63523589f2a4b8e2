# Installs osb-operator without Helm. Use it as a base and set the image; see docs/install.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crds/serviceactions.yaml
  - crds/servicebindings.yaml
  - crds/servicebrokers.yaml
  - crds/serviceinstances.yaml
  - crds/serviceplans.yaml
  - crds/serviceusages.yaml
  - deploy/namespace.yaml
  - deploy/operator.yaml
patches:
  # Pruning these would take every instance's record, or the brokers, with them.
  - target:
      kind: CustomResourceDefinition|Namespace
    patch: |
      apiVersion: v1
      kind: Any
      metadata:
        name: any
        annotations:
          argocd.argoproj.io/sync-options: Prune=false,Delete=false
          kustomize.toolkit.fluxcd.io/prune: disabled
