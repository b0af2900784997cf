# Hands each node's daemon over to this image, one node at a time, and breaks no open file. To upgrade, change the
# image here, in daemonset.yaml and in csi.yaml, and apply all three.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: dbfs-upgrade
  namespace: dbfs
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: dbfs-upgrade
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dbfs-upgrade
    spec:
      automountServiceAccountToken: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      # If the new code cannot start, the old goes on serving, this container's log says why, and the rollout halts.
      initContainers:
        - name: upgrade
          image: &image REGISTRY/dbfs:0.1.0
          command: [/opt/dbfs/upgrade]
          volumeMounts:
            - { name: state, mountPath: /var/lib/dbfs }
      containers:
        - name: done
          image: *image
          command: [tini, --, sleep, infinity]
          resources:
            requests: { cpu: 1m, memory: 4Mi }
      volumes:
        - name: state
          hostPath: { path: /var/lib/dbfs, type: DirectoryOrCreate }
