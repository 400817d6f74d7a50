# One worker for each task that waits or is held. Workers halve tasks until each has one waiting, so
# their number doubles until the work runs out.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: worker
spec:
  scaleTargetRef:
    name: worker
  # One stays, to make the queues and to delete what has expired.
  minReplicaCount: 1
  maxReplicaCount: 100
  advanced:
    # By itself KEDA follows the deepest queue, as if the others were empty.
    scalingModifiers:
      formula: high + normal + low
      target: "1"
      metricType: AverageValue
  triggers:
    - type: nats-jetstream
      name: high
      metadata:
        natsServerMonitoringEndpoint: nats.farpixel.svc:8222
        account: $G
        stream: FARPIXEL_TASKS
        consumer: f1p1-high
        lagThreshold: "1"
    - type: nats-jetstream
      name: normal
      metadata:
        natsServerMonitoringEndpoint: nats.farpixel.svc:8222
        account: $G
        stream: FARPIXEL_TASKS
        consumer: f1p1-normal
        lagThreshold: "1"
    - type: nats-jetstream
      name: low
      metadata:
        natsServerMonitoringEndpoint: nats.farpixel.svc:8222
        account: $G
        stream: FARPIXEL_TASKS
        consumer: f1p1-low
        lagThreshold: "1"
