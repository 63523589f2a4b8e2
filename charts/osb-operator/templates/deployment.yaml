{{- $image := .Values.image }}
{{- $preStopSeconds := ternary 0 5 (empty (include "osb.meteringPort" .)) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "osb.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "osb.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "osb.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "osb.name" . }}
      # The Service's variables would start with OSB_OPERATOR_, like the operator's settings.
      enableServiceLinks: false
      # Leaves time to record the last answers and hand over the Lease.
      terminationGracePeriodSeconds: {{ add .Values.shutdownGraceSeconds 15 $preStopSeconds }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: operator
          {{- if $image.digest }}
          image: {{ printf "%s@%s" $image.repository $image.digest | quote }}
          {{- else }}
          image: {{ printf "%s:%s" $image.repository ($image.tag | default .Chart.AppVersion) | quote }}
          {{- end }}
          imagePullPolicy: {{ $image.pullPolicy }}
          args:
            - run
            - --namespace={{ .Release.Namespace }}
            - --listen={{ .Values.listen.host }}:{{ .Values.listen.port }}
            {{- with include "osb.meteringPort" . }}
            - --metering-listen={{ $.Values.listen.host }}:{{ . }}
            {{- end }}
            - --leader-election=true
            - --lease-duration={{ .Values.leaseDurationSeconds }}s
            - --shutdown-grace={{ .Values.shutdownGraceSeconds }}s
            - --log-format={{ .Values.log.format }}
            - --log-level={{ .Values.log.level }}
            {{- $optional := dict
              "broker-namespaces" (join "," .Values.brokerNamespaces)
              "cluster-id" .Values.clusterID
              "identity-policy" (include "osb.identityPolicy" .)
              "otlp-endpoint" .Values.otlpEndpoint
              "shard" .Values.shard
              "watch-namespaces" (join "," .Values.watchNamespaces) }}
            {{- range $flag, $value := $optional }}
            {{- if $value }}
            - {{ printf "--%s=%s" $flag $value | quote }}
            {{- end }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- with .Values.extraEnv }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - name: http
              containerPort: {{ .Values.listen.port }}
            {{- with include "osb.meteringPort" . }}
            - name: metering
              containerPort: {{ . }}
            {{- end }}
          {{- with $preStopSeconds }}
          # Keeps accepting usage reports until the Service has stopped routing them to this Pod.
          lifecycle:
            preStop:
              sleep: {seconds: {{ . }}}
          {{- end }}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
            periodSeconds: 5
            {{- if include "osb.identityPolicy" . }}
            # Under the identity policy an API server refuses a new kind until it has loaded its schema, which it
            # looks for every 5 s. No probe can ask every API server, so whoever waits for this Pod waits that out.
            initialDelaySeconds: 10
            {{- end }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          {{- with .Values.extraVolumeMounts }}
          volumeMounts:
            {{- toYaml . | nindent 12 }}
          {{- end }}
      {{- with .Values.extraVolumes }}
      volumes:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with $image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $field, $value := pick .Values "affinity" "nodeSelector" "priorityClassName" "tolerations" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "osb.selector" . | nindent 14 }}
        {{- end }}
