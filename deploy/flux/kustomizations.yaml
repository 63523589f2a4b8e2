# An example for Flux. The operator, the brokers and an application's instances each have their own Kustomization, so
# that one mistake cannot prune the instances together with the operator and policies that protect and deprovision them.
# You need two GitRepositories: osb-operator for this repository, and fleet for your own.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: osb-operator
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: osb-operator}
  path: ./
  images:
    - {name: osb-operator, newName: registry.example.com/platform/osb-operator}
  interval: 10m
  prune: true
  wait: true
---
# The brokers are separate from the operator, so that a broker that is down cannot fail an upgrade of the operator.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: brokers
  namespace: flux-system
spec:
  dependsOn: [{name: osb-operator}]
  sourceRef: {kind: GitRepository, name: fleet}
  path: ./brokers
  interval: 10m
  prune: true
  wait: true
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: shop-services
  namespace: flux-system
spec:
  # You do not need to depend on the brokers, because each instance waits for its own broker.
  dependsOn: [{name: osb-operator}]
  sourceRef: {kind: GitRepository, name: fleet}
  path: ./shop/services
  targetNamespace: shop
  interval: 10m
  prune: true
  # Never set this to true. One mistyped value would make Flux delete the instance, which destroys its data.
  force: false
  # Keep the instances if this Kustomization is deleted.
  deletionPolicy: Orphan
  wait: true
  # Set this longer than your slowest broker takes to provision a service.
  timeout: 30m
