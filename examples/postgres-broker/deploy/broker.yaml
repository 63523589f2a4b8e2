# The example broker. It keeps its records in PostgreSQL, so its Pod needs no volume.
# Create the Secrets `postgres-admin` and `databases-login` first, as docs/tutorial.md shows.
apiVersion: v1
kind: Service
metadata:
  name: broker
  namespace: example-broker
spec:
  selector:
    app.kubernetes.io/name: broker
  ports:
    - {name: http, port: 8081, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: broker
  namespace: example-broker
spec:
  # Only one copy of the broker may use a PostgreSQL server at a time.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: broker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: broker
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: broker
          # Built from ../Dockerfile. If you pushed it to a registry, put its full name here.
          image: osb-example-broker:dev
          env:
            # Apps get this host and port in their credentials, so the name must work from every namespace.
            - name: POSTGRES_URI
              value: postgresql://postgres@postgres.example-broker.svc:5432/postgres?connect_timeout=5
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: postgres-admin, key: password}
            - name: BROKER_USERNAME
              valueFrom:
                secretKeyRef: {name: databases-login, key: username}
            - name: BROKER_PASSWORD
              valueFrom:
                secretKeyRef: {name: databases-login, key: password}
          ports:
            - {name: http, containerPort: 8081}
          # The broker starts to listen once it can log in to PostgreSQL.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
