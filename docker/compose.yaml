# dbfs against Azurite, with no cloud account. The host sees the container at /srv/dbfs/demo.
#
#   docker compose -f docker/compose.yaml up --build
#
# To upgrade the running daemon without breaking an open file:
#
#   docker compose -f docker/compose.yaml run --build --rm upgrade
name: dbfs

services:
  azurite:
    image: mcr.microsoft.com/azure-storage/azurite:3.35.0
    command: azurite-blob --blobHost 0.0.0.0 --location /data --skipApiVersionCheck --disableTelemetry --disableProductStyleUrl
    environment:
      # No port is published. The key is "only for the emulator" in base64.
      AZURITE_ACCOUNTS: demo:b25seSBmb3IgdGhlIGVtdWxhdG9y
    volumes:
      - blobs:/data

  dbfs:
    image: dbfs
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: daemon run --allow-other --apply /etc/dbfs/mounts.yaml
    depends_on: [azurite]
    restart: unless-stopped
    # Time to finish uploads. What is left after it stays in the journal for the next start.
    stop_grace_period: 10m
    devices: [/dev/fuse]
    # LINUX_IMMUTABLE keeps writes off the host's disk after a power cut, until the daemon is back.
    cap_add: [SYS_ADMIN, LINUX_IMMUTABLE]
    # The daemon must see its callers, to know which close commits a file and to list ahead of a walk.
    pid: host
    # Docker's AppArmor profile forbids every mount.
    security_opt: ['apparmor=unconfined']
    volumes:
      - state:/var/lib/dbfs
      - ./compose-mounts.yaml:/etc/dbfs/mounts.yaml:ro
      - type: bind
        source: /srv/dbfs
        target: /mnt
        bind: { propagation: rshared, create_host_path: true }

  upgrade:
    profiles: [upgrade]
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [/opt/dbfs/upgrade]
    volumes:
      - state:/var/lib/dbfs

  # Any other container gets the mounts like this: their parent folder, with rslave.
  reader:
    image: docker.io/library/busybox:1.37
    command: [sh, -c, 'until ls /mnt/demo; do sleep 1; done; date > /mnt/demo/hello.txt && cat /mnt/demo/hello.txt']
    user: '65534:65534'
    depends_on:
      dbfs: { condition: service_healthy }
    volumes:
      - type: bind
        source: /srv/dbfs
        target: /mnt
        bind: { propagation: rslave }

volumes:
  blobs:
  state:
