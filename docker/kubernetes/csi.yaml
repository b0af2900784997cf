# The node plugin, which gives pods folders of the mounts of daemonset.yaml. It keeps no state and serves no file, so its
# pods can be replaced at any time.
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: dbfs.csi
spec:
  attachRequired: false
  # With inline volumes, whoever may create a pod could name any path.
  volumeLifecycleModes: [Persistent]
  # The kubelet would otherwise change the group of every blob in the folder for a pod that has an fsGroup.
  fsGroupPolicy: None
  # Mends the volumes of a daemon pod that was replaced, for the containers that start afterwards.
  requiresRepublish: true
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: dbfs-csi
  namespace: dbfs
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: dbfs-csi
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dbfs-csi
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9809'
    spec:
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: plugin
          image: REGISTRY/dbfs:0.1.0
          args: [csi, --endpoint, 'unix:///csi/csi.sock', --node-id, $(NODE), --metrics, '0.0.0.0:9809']
          env:
            - { name: NODE, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
          ports:
            # The metrics of this node's daemon, with no token.
            - { name: metrics, containerPort: 9809 }
          securityContext:
            privileged: true
          resources:
            requests: { cpu: 10m, memory: 96Mi }
            limits: { memory: 256Mi }
          volumeMounts:
            - { name: socket, mountPath: /csi }
            - { name: pods, mountPath: /var/lib/kubelet/pods, mountPropagation: Bidirectional }
            - { name: root, mountPath: /run/dbfs, mountPropagation: HostToContainer }
            # For the daemon's socket.
            - { name: state, mountPath: /var/lib/dbfs, readOnly: true }
        - name: registrar
          image: registry.k8s.io/sig-storage/csi-node-driver-registrar:v2.13.0
          args: [--csi-address=/csi/csi.sock, --kubelet-registration-path=/var/lib/kubelet/plugins/dbfs.csi/csi.sock]
          resources:
            requests: { cpu: 5m, memory: 16Mi }
            limits: { memory: 128Mi }
          volumeMounts:
            - { name: socket, mountPath: /csi }
            - { name: registry, mountPath: /registration }
      volumes:
        - name: socket
          hostPath: { path: /var/lib/kubelet/plugins/dbfs.csi, type: DirectoryOrCreate }
        - name: registry
          hostPath: { path: /var/lib/kubelet/plugins_registry, type: Directory }
        - name: pods
          hostPath: { path: /var/lib/kubelet/pods, type: Directory }
        - name: root
          hostPath: { path: /run/dbfs, type: DirectoryOrCreate }
        - name: state
          hostPath: { path: /var/lib/dbfs, type: DirectoryOrCreate }
