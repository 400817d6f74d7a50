# A device lives in one server, so a client must keep to one pod, such as server-0.server:50051.
# They need a secret:
#   kubectl -n farpixel create secret generic server-tokens --from-file=tokens
apiVersion: v1
kind: Service
metadata:
  name: server
spec:
  clusterIP: None
  selector: {app: server}
  ports:
    - {name: grpc, port: 50051, appProtocol: kubernetes.io/h2c}
    - {name: metrics, port: 9090}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: server
spec:
  serviceName: server
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: server}
  template:
    metadata:
      labels: {app: server}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: farpixel
          args: ["serve"]
          env:
            - {name: FARPIXEL_TOKEN_FILE, value: /etc/farpixel/tokens}
            - {name: FARPIXEL_METRICS_LISTEN, value: "0.0.0.0:9090"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9090}
          readinessProbe:
            grpc: {port: 50051}
          livenessProbe:
            grpc: {port: 50051}
            timeoutSeconds: 5
          # The limits decide its threads and its memory budget.
          resources:
            requests: {cpu: "4", memory: 8Gi}
            limits: {cpu: "4", memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tokens, mountPath: /etc/farpixel}
      volumes:
        - name: tokens
          secret: {secretName: server-tokens}
