# Values that turn on every optional part of the chart.
image: {digest: "sha256:0000000000000000000000000000000000000000000000000000000000000000", pullSecrets: [pull]}
brokers:
  queues:
    spec: {url: "https://broker.example.com", auth: {bearer: {secretName: queues}}}
    secrets: {queues: {token: "1234"}}
    labels: {team: platform}
    annotations: {osb-operator.dev/protect: "true", argocd.argoproj.io/sync-options: SkipDryRunOnMissingResource=true}
clusterID: production-1
watchNamespaces: [default, osb-system]
brokerNamespaces: [kube-public]
shard: one
serviceAccount: {annotations: {team: platform}}
otlpEndpoint: http://127.0.0.1:4318
metering: {enabled: true, port: 9090}
monitoring:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  alerts: {enabled: true, labels: {release: prometheus}}
  dashboard: {enabled: true}
networkPolicy:
  enabled: true
  metricsFrom: [{namespaceSelector: {matchLabels: {team: platform}}}]
  meteringFrom: [{namespaceSelector: {matchLabels: {team: ingress}}}]
  egress: [{ports: [{port: 443}]}]
podLabels: {team: platform}
podAnnotations: {team: platform}
priorityClassName: high
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{operator: Exists}]
affinity: {nodeAffinity: {}}
topologySpreadConstraints: [{topologyKey: zone, maxSkew: 1, whenUnsatisfiable: DoNotSchedule}]
extraArgs: [--help]
extraEnv: [{name: HTTPS_PROXY, value: "http://proxy.example.com"}]
extraVolumes: [{name: roots, configMap: {name: roots}}]
extraVolumeMounts: [{name: roots, mountPath: /etc/ssl/certs}]
