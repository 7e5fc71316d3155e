# A leader and a standby. They elect through the broker, so they need nothing from the cluster's API.
# docs/guides/operations.md shows how to make the ConfigMap and the Secret that this names.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: voraswap
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: voraswap
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8640"
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise add VORASWAP_* variables of its own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: agent
          image: voraswap:0.1.0
          args: [run, /etc/voraswap/network.toml]
          env:
            # Required: without it each replica would start a broker of its own, and lead there.
            - name: VORASWAP_BROKER
              valueFrom:
                secretKeyRef: {name: voraswap, key: broker}
            - name: VORASWAP_PASSWORD
              valueFrom:
                secretKeyRef: {name: voraswap, key: password}
          ports:
            - {name: http, containerPort: 8640}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          # A lost broker makes a pod unready, but is no reason to restart it.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # No CPU limit: a throttled leader misses its heartbeats, and stands by.
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: network, mountPath: /etc/voraswap, readOnly: true}
      volumes:
        - name: network
          configMap: {name: voraswap}
---
apiVersion: v1
kind: Service
metadata:
  name: voraswap
spec:
  selector:
    app.kubernetes.io/name: voraswap
  # A page stays with one agent.
  sessionAffinity: ClientIP
  ports:
    - {name: http, port: 8640, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: voraswap
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: voraswap
