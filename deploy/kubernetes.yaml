# Three instances on an existing Kafka. Set the image and STREAMFAIR_KAFKA, and first run:
#   kubectl create secret generic streamfair --from-literal=token="$(openssl rand -hex 16)"
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamfair
spec:
  replicas: 3
  selector:
    matchLabels: { app: streamfair }
  template:
    metadata:
      labels: { app: streamfair }
    spec:
      # Longer than the preStop pause and --stop-seconds together.
      terminationGracePeriodSeconds: 20
      automountServiceAccountToken: false
      # Kubernetes would otherwise add variables that start with STREAMFAIR_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: streamfair
          image: streamfair:1.3.0
          # The pod's address may be IPv4 or IPv6, and is the one that the other instances are told.
          # `kubectl port-forward` comes in on the second.
          args: ["serve", "--http", "$(POD_IP):8420,127.0.0.1:8420"]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: STREAMFAIR_KAFKA
              value: kafka:9092
            - name: STREAMFAIR_TOKEN
              valueFrom:
                secretKeyRef: { name: streamfair, key: token }
          ports:
            - { name: http, containerPort: 8420 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
          # The Service goes on sending requests here for a moment after the pod is told to end.
          lifecycle:
            preStop:
              exec: { command: ["sleep", "5"] }
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: streamfair
spec:
  selector: { app: streamfair }
  ports:
    - { name: http, port: 8420, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamfair
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: streamfair }
