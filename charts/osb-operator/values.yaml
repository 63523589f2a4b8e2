image:
  # Where you pushed the image built from the Dockerfile.
  repository: osb-operator
  # Defaults to the chart's appVersion.
  tag: ""
  # sha256:...; used instead of the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets in the release's namespace.
  pullSecrets: []

# Brokers to create in the release's namespace, by name. Helm keeps them and their Secrets when you uninstall the
# chart or remove them from this list, because the operator needs them to deprovision their instances.
# A first install with brokers needs `helm install --wait`, so that their CRD is served in time.
# `--wait` also waits for these brokers: if one is down, the operator's upgrade fails, and an automatic rollback then
# undoes it. To avoid that, apply the brokers separately from this chart.
#   databases:
#     spec:                    # a ServiceBroker's spec
#       url: https://broker.example.com
#       auth: {basic: {secretName: databases-login}}
#       allowedNamespaces: {from: All}
#     secrets:                 # leave out if something else creates the Secret
#       databases-login: {username: platform, password: ...}
#     labels: {}
#     annotations: {}
brokers: {}

# Part of every ID sent to a broker. Defaults to the UID of the namespace kube-system.
# Two running clusters must never use the same ID.
clusterID: ""

# Namespaces for the operator to watch, using Roles instead of a ClusterRole. They must exist.
# If this is empty, the operator watches the whole cluster.
watchNamespaces: []
# With watchNamespaces: other namespaces whose brokers may be used. The release's namespace is always included.
brokerNamespaces: []
# With watchNamespaces: a unique name for this release, if several releases each watch different namespaces.
# Never change it, because it is part of the finalizers that the release puts on brokers.
shard: ""
# The CRDs, the admission policies and the users' ClusterRoles exist once in a cluster.
# Set this to false in every release but one.
primary: true

crds:
  # The CRDs are upgraded with the chart and kept on uninstall. Set to false to apply crds/ yourself.
  install: true

rbac:
  # Add instances, bindings and actions to the built-in roles view, edit and admin.
  aggregate: true
  # Also let edit and admin write ServiceBrokers. Anyone with that permission can make the operator call any URL.
  aggregateBrokers: false
  # Groups that may read the ServicePlans in the release's namespace and in brokerNamespaces.
  catalogReaders: [system:authenticated]

policies:
  # Reject the deletion of an object annotated osb-operator.dev/protect: "true" (or a near miss), and a replace that would
  # drop the finalizer of an object that is being deleted. With watchNamespaces, also keep the operator's Role in a
  # deleted namespace until its instances are deprovisioned.
  protect: true
  # Record who last changed a spec, and tell the broker. Has no effect before Kubernetes 1.36.
  identity: true

serviceAccount:
  annotations: {}

# One replica is the leader, and the others stand by.
replicas: 2
# How long a standby waits for a leader that has stopped renewing its Lease.
leaseDurationSeconds: 15
# How long a stopping Pod waits for broker calls in flight. Keep it above every broker's spec.timeout.
shutdownGraceSeconds: 75
podDisruptionBudget:
  # Only with more than one replica.
  enabled: true

# The operator uses about 25 MiB, and 7 MiB more for each 1,000 instances with a binding each.
resources:
  requests:
    cpu: 50m
    memory: 64Mi
  limits:
    memory: 256Mi

# Serves /healthz, /readyz and /metrics. In an IPv6 cluster, set the host to "[::]".
listen:
  host: 0.0.0.0
  port: 8080

log:
  # json or text
  format: json
  # error, warn, info, debug or trace
  level: info
# An OTLP/HTTP collector for traces, such as http://collector.monitoring:4318.
otlpEndpoint: ""

monitoring:
  # These two need the Prometheus Operator's CRDs. Set labels to match your Prometheus's selectors.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

networkPolicy:
  enabled: false
  # NetworkPolicy peers that may read the metrics. If this is empty, nobody may.
  metricsFrom: []
  # NetworkPolicy egress rules, which must allow DNS, the API server and your brokers. If there are none, egress is not limited.
  egress: []

# These meet the restricted Pod Security level. On OpenShift, set runAsUser and runAsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# Passed to the Pod as they are.
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# If this is empty, the chart prefers a different node for each replica.
topologySpreadConstraints: []
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
