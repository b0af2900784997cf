# Build from the top of the checkout: docker build -f docker/Dockerfile -t dbfs .
# BASE is any Debian image that has Node 20 or newer, and npm.
ARG BASE=docker.io/library/node:24-bookworm-slim

FROM ${BASE} AS build
# SQLite is compiled where no prebuilt binary can be fetched.
RUN apt-get update && apt-get install -y --no-install-recommends g++ make python3
WORKDIR /opt/dbfs
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund && npm rebuild better-sqlite3
COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && rm -r node_modules/better-sqlite3/deps \
  && find node_modules/better-sqlite3/build -type f ! -name better_sqlite3.node -delete \
  && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' \) -delete \
  && mkdir /image \
  && mv package.json LICENSE dist node_modules docker/upgrade /image

FROM ${BASE}
# The kernel driver needs no library, and root needs no fusermount3. tini passes on a signal that comes during start-up.
RUN apt-get update \
  && apt-get install -y --no-install-recommends tini \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /image /opt/dbfs
RUN chmod +x /opt/dbfs/dist/cli/dbfs.cjs && ln -s /opt/dbfs/dist/cli/dbfs.cjs /usr/local/bin/dbfs
# Secrets, and the journal of uploads that have not finished.
VOLUME /var/lib/dbfs
HEALTHCHECK --interval=30s --timeout=15s --start-period=30s CMD ["dbfs", "daemon", "status"]
# With the host's process ids tini is not process 1, and reaps orphans only with -s.
ENTRYPOINT ["tini", "-s", "--", "dbfs"]
CMD ["daemon", "run"]
