# kubectl apply -k deploy/kubernetes, in a cluster that has KEDA.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: farpixel
resources: [namespace.yaml, nats.yaml, workers.yaml, autoscaler.yaml, servers.yaml]
configMapGenerator:
  - name: nats
    files: [nats.conf]
images:
  # Put the name under which you have pushed the image here.
  - name: farpixel
    newName: farpixel
    newTag: 0.1.0
  - name: nats
    newTag: 2.15.1
