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

# Brokers to create in the release's namespace, by name. They and their Secrets are kept on uninstall, and when
# taken out of this list, since their instances cannot be deprovisioned without them.
# A first install with brokers needs `helm install --wait`, so that their CRD is served in time.
# `--wait` also waits for these brokers: one that is down fails the operator's upgrade, and an automatic rollback then
# undoes it. Where that matters, apply the brokers apart from this chart.
#   databases:
#     spec:                    # a ServiceBroker's spec
#       url: https://broker.example.com
#       auth: {basic: {secretName: databases-login}}
#       allowedNamespaces: {from: All}
#     secrets:                 # leave out if something else makes the Secret
#       databases-login: {username: platform, password: ...}
#     labels: {}
#     annotations: {}
brokers: {}

# Part of every ID sent to a broker. Defaults to the UID of the namespace kube-system.
# Two live clusters must never share one.
clusterID: ""

# Namespaces to serve, with Roles instead of a ClusterRole. They must exist. Empty: the whole cluster.
watchNamespaces: []
# With watchNamespaces: further namespaces whose brokers may be used. The release's own always counts.
brokerNamespaces: []
# With watchNamespaces: this release's name among several that split the cluster's namespaces.
# Never change it: the release's finalizers on brokers carry it.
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
  # Also let edit and admin write ServiceBrokers. Whoever may do so can make the operator call any URL.
  aggregateBrokers: false
  # Groups that may read the ServicePlans in the release's namespace and in brokerNamespaces.
  catalogReaders: [system:authenticated]

policies:
  # Refuse to delete an object annotated osb-operator.dev/protect: "true", and a rewrite that drops the finalizer of an
  # object that is being deleted. With watchNamespaces, also keep the operator's Role in a deleted namespace until its
  # instances are deprovisioned.
  protect: true
  # Record who last changed a spec, and tell the broker. Has no effect before Kubernetes 1.36.
  identity: true

serviceAccount:
  annotations: {}

# One replica leads and the others stand by.
replicas: 2
# How long a standby waits for a leader that has gone silent.
leaseDurationSeconds: 15
# How long a stopping Pod waits for broker calls in flight. Keep it above every broker's spec.timeout.
shutdownGraceSeconds: 75
podDisruptionBudget:
  # Only with more than one replica.
  enabled: true

# The operator takes about 25 MiB, and 7 MiB more for each 1,000 instances with a binding each.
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

# Accept usage reports from the vendors of Exoscale brokers, on every replica, behind the Service osb-operator-metering.
# It speaks plain HTTP: put an Ingress with TLS in front of it.
metering:
  enabled: false
  # The port of the Pods and of the Service. The host is listen.host.
  port: 8081

log:
  # json or text
  format: json
  # error, warn, info, debug or trace
  level: info
# An OTLP/HTTP collector for traces, such as http://collector.monitoring:4318.
otlpEndpoint: ""

monitoring:
  # These two need the Prometheus Operator's CRDs. The labels are those your Prometheus selects by.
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
  # NetworkPolicy peers that may read the metrics. Empty: nobody.
  metricsFrom: []
  # NetworkPolicy peers that may send usage reports, such as your ingress controller. Empty: everybody.
  meteringFrom: []
  # NetworkPolicy egress rules; they must allow DNS, the API server and your brokers. Empty: egress is not limited.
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
# Empty: prefer a different node for each replica.
topologySpreadConstraints: []
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
