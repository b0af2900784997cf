# One daemon on each node, whose folders csi.yaml gives to pods. Replace the words in capitals.
apiVersion: v1
kind: Namespace
metadata:
  name: dbfs
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: dbfs
  namespace: dbfs
  annotations:
    # An identity with a federated credential for system:serviceaccount:dbfs:dbfs.
    azure.workload.identity/client-id: CLIENT_ID
automountServiceAccountToken: false
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: dbfs-mounts
  namespace: dbfs
data:
  mounts.yaml: |
    scopes:
      - name: vault
        keyVault: https://VAULT.vault.azure.net
        identity: workload
    mounts:
      - mountPoint: /mnt/flightdata
        source: abfss://flightdata@ACCOUNT.dfs.core.windows.net
        identity: workload
      - mountPoint: /mnt/partner
        source: wasbs://exports@PARTNER.blob.core.windows.net
        sas: '{{secrets/vault/partner-sas}}'
        readOnly: true
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: dbfs
  namespace: dbfs
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: dbfs
  # Replacing a pod breaks its node's open files, so that is left to you. upgrade.yaml changes the code without it.
  updateStrategy:
    type: OnDelete
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dbfs
        azure.workload.identity/use: 'true'
    spec:
      serviceAccountName: dbfs
      # The daemon must see its callers, to know which close commits a file and to list ahead of a walk.
      hostPID: true
      # Among the last to be evicted, and at a node's shutdown it stops after the pods that use it.
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      # Time to finish uploads. What is left after it stays in the journal for the next start.
      terminationGracePeriodSeconds: 600
      containers:
        - name: dbfs
          image: REGISTRY/dbfs:0.1.0
          args: [daemon, run, --root, /run/dbfs/root, --host-mnt, 'off', --allow-other, --apply, /etc/dbfs/mounts.yaml]
          securityContext:
            # Kubernetes allows Bidirectional propagation only to a privileged container.
            privileged: true
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 1Gi }
          # These ask whether the filesystem answers, not whether Azure does: a restart cures no outage.
          startupProbe:
            exec: &status
              command: [dbfs, daemon, status]
            periodSeconds: 2
            timeoutSeconds: 15
            failureThreshold: 60
          readinessProbe:
            exec: *status
            periodSeconds: 20
            timeoutSeconds: 15
          # A last resort against a hang. After a crash the daemon recovers by itself, long before this gives up.
          livenessProbe:
            exec: *status
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 4
            terminationGracePeriodSeconds: 60
          volumeMounts:
            - { name: root, mountPath: /run/dbfs, mountPropagation: Bidirectional }
            - { name: state, mountPath: /var/lib/dbfs }
            - { name: mounts-file, mountPath: /etc/dbfs, readOnly: true }
      volumes:
        - name: root
          hostPath: { path: /run/dbfs, type: DirectoryOrCreate }
        # On the node, so that the next pod finishes this one's uploads and clears its stale mounts.
        - name: state
          hostPath: { path: /var/lib/dbfs, type: DirectoryOrCreate }
        - name: mounts-file
          configMap: { name: dbfs-mounts }
