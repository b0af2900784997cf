# One folder of a mount as a volume, and a pod that reads it. The pod needs no privilege, hostPath or credential.
apiVersion: v1
kind: PersistentVolume
metadata:
  name: flights-2024
spec:
  # Kubernetes wants a size, and nothing enforces it.
  capacity: { storage: 1Ti }
  accessModes: [ReadOnlyMany]
  persistentVolumeReclaimPolicy: Retain
  storageClassName: ''
  # Only this claim gets it.
  claimRef: { namespace: default, name: flights-2024 }
  csi:
    driver: dbfs.csi
    # Any name that no other volume has.
    volumeHandle: flights-2024
    volumeAttributes:
      path: /mnt/flightdata/2024
  # Holds whatever a pod asks for.
  mountOptions: [ro]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: flights-2024
  namespace: default
spec:
  accessModes: [ReadOnlyMany]
  storageClassName: ''
  volumeName: flights-2024
  resources:
    requests: { storage: 1Ti }
---
apiVersion: v1
kind: Pod
metadata:
  name: count-flights
  namespace: default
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
      command: [sh, -c, wc -l /data/*.csv]
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      resources:
        requests: { cpu: 10m, memory: 16Mi }
        limits: { memory: 64Mi }
      volumeMounts:
        - { name: flights, mountPath: /data }
  volumes:
    - name: flights
      persistentVolumeClaim: { claimName: flights-2024 }
