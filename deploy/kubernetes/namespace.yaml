apiVersion: v1
kind: Namespace
metadata:
  name: farpixel
  labels:
    pod-security.kubernetes.io/enforce: restricted
