# A cluster for the Dask operator, and a driver that carries on from its checkpoint when its pod dies.
# Set the image and the ConfigMap, then:
#   kubectl apply --filename deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: mpdist-problem
data:
  MATRIX: s3://example/A.zarr
  B: s3://example/b.npy
  DELTA: "0.1"
  RUN: s3://example/run
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: mpdist
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: registry.example/mpdist
          args:
            - dask
            - scheduler
            - --host=tcp://$(POD_IP):8786
            - --no-dashboard
            - --dashboard-address=$(POD_IP):8787  # It still serves /health and /metrics.
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:  # The operator looks these up by name.
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: mpdist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      securityContext: *pod
      containers:
        - name: worker
          image: registry.example/mpdist
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS. Dask takes its threads and
          # its memory from the limits.
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          envFrom:
            - secretRef: {name: mpdist-bucket, optional: true}
          resources:
            limits: {cpu: "2", memory: 8Gi}
          securityContext: *container
---
apiVersion: batch/v1
kind: Job
metadata:
  name: mpdist-driver
spec:
  backoffLimit: 20
  podReplacementPolicy: Failed  # The old driver writes its last checkpoint before a new one starts.
  podFailurePolicy:
    rules:
      - action: Ignore  # An eviction uses up no attempt.
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
      - action: FailJob  # Bad input, a limit or an infeasible problem would only happen again.
        onExitCodes: {containerName: driver, operator: In, values: [2, 3, 4]}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: mpdist-driver
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # So that waiting for the scheduler uses up no attempts.
        - name: wait-for-cluster
          image: registry.example/mpdist
          args: [sh, -c, until mpdist cluster check; do sleep 5; done]
          env: &cluster
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://mpdist-scheduler:8786"}
          securityContext: &container
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      containers:
        - name: driver
          image: registry.example/mpdist
          args:
            - mpdist
            - solve
            - $(MATRIX)
            - $(B)
            - --delta=$(DELTA)
            - --out=$(RUN)
            - --resume
            - --worker-wait=600
            - --json
          env: *cluster
          envFrom:
            - configMapRef: {name: mpdist-problem}
            - secretRef: {name: mpdist-bucket, optional: true}
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext: *container
---
# Whoever reaches a scheduler or a worker can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mpdist
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: mpdist}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: mpdist}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: mpdist-driver}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
