# A pod that uses the node's mounts. It needs no privilege and no credential.
apiVersion: v1
kind: Pod
metadata:
  name: count-flights
  namespace: dbfs
spec:
  restartPolicy: OnFailure
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65534
    runAsGroup: 65534
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: count
      image: docker.io/library/busybox:1.37
      command:
        - sh
        - -c
        # On a new node, the pod may start before the daemon.
        - until grep -q ' /mnt/flightdata ' /proc/mounts; do sleep 1; done; wc -l /mnt/flightdata/*.csv
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      resources:
        requests: { cpu: 10m, memory: 16Mi }
        limits: { memory: 64Mi }
      volumeMounts:
        # The parent of the mounts, never one of them: only so does the pod see the mounts of a daemon pod that was replaced.
        # readOnly covers this folder alone, so that before the daemon has first run nothing lands on the node's disk.
        - { name: mnt, mountPath: /mnt, mountPropagation: HostToContainer, readOnly: true }
  volumes:
    - name: mnt
      hostPath: { path: /srv/dbfs, type: DirectoryOrCreate }
