# A plain Prometheus rule file. The chart narrows the job selector to its own release.
groups:
  - name: osb-operator
    rules:
      - alert: OSBOperatorHasNoLeader
        expr: absent(osb_leader{job="osb-operator"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of osb-operator is the leader, so nothing is provisioned, rotated or deleted.
          description: Read the Pods' logs and check that they can update their Lease.
      - alert: OSBCredentialsExpired
        expr: sum(osb_credentials_expired{job="osb-operator"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The credentials of {{ $value }} bindings have expired.
          description: Find them with `kubectl get osbbinding -A` and read why they were not rotated.
      - alert: OSBCredentialsExpireSoon
        expr: min(osb_credentials_next_expiry_timestamp_seconds{job="osb-operator"} > time()) - time() < 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A binding's credentials expire in {{ $value | humanizeDuration }} and have not been rotated.
          description: Find it with `kubectl get osbbinding -A` and read its conditions.
      - alert: OSBObjectsStalled
        expr: sum by (kind) (osb_objects{job="osb-operator",state="stalled"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} objects of kind {{ $labels.kind }} are Stalled, and need someone to fix them."
          description: Find them with `kubectl get osb -A`. The Stalled condition says what to do.
      - alert: OSBOperationSlow
        expr: max by (kind) (osb_oldest_operation_age_seconds{job="osb-operator"}) > 2 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An operation on a {{ $labels.kind }} has run for {{ $value | humanizeDuration }}.
          description: The object's Reconciling condition shows the broker's latest description of the operation.
      - alert: OSBBrokerFailing
        expr: |
          sum by (broker) (rate(osb_broker_requests_total{job="osb-operator",outcome=~"retry|uncertain|failed"}[30m]))
            / sum by (broker) (rate(osb_broker_requests_total{job="osb-operator"}[30m])) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to the broker {{ $labels.broker }} fail."
          description: The conditions of the broker and its instances name the cause.
      - alert: OSBOrphanMitigationsRepeat
        expr: sum by (broker) (increase(osb_orphan_mitigations_total{job="osb-operator"}[1h])) > 3
        labels: {severity: warning}
        annotations:
          summary: Orders to the broker {{ $labels.broker }} keep failing or getting no response, so the operator deletes them again.
          description: Read the broker's logs. If it is only slow, increase the ServiceBroker's spec.timeout.
      - alert: OSBReconcileErrors
        expr: sum by (kind) (rate(osb_reconcile_errors_total{job="osb-operator"}[5m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: osb-operator keeps failing to reconcile objects of kind {{ $labels.kind }}.
          description: The leader's log names the object and the error.
      # increase() misses what a new Pod counted before its first scrape.
      - alert: OSBObjectVanished
        expr: |
          sum by (kind) (
            increase(osb_vanished_objects_total{job="osb-operator"}[1h]) > 0
              or osb_vanished_objects_total{job="osb-operator"} > 0
                unless last_over_time(osb_vanished_objects_total{job="osb-operator"}[1h] offset 1h)
          )
        labels: {severity: critical}
        annotations:
          summary: An object of kind {{ $labels.kind }} vanished without its finalizer, so its service may still be billed.
          description: The leader's log has its ID. Adopt the service under that ID, or delete it at the broker.
      - alert: OSBNamespacesUnserved
        expr: max(osb_unserved_namespaces{job="osb-operator"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: osb-operator cannot read {{ $value }} of its watched namespaces.
          description: The leader's log names them. Upgrade the chart to restore its Role, or remove a namespace that no longer exists from watchNamespaces.
