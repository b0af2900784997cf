/** A real daemon with a real mount of one kind of store, behind a link. The servers are in this process: stay async. */
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { UploadListing } from '../../../daemon/protocol.js';
import { BlobStore } from '../../../mounts/stores/blob/blob-store.js';
import { DataLakeStore } from '../../../mounts/stores/datalake/datalake-store.js';
import { startAzurite } from '../../support/azurite.js';
import type { TestDaemon } from '../../support/daemon.js';
import { startDfs } from '../../support/dfs/index.js';
import { startLink } from '../../support/link.js';
import { testAccount } from '../../support/stores.js';

interface Settings {
  writeBack?: boolean;
  readOnly?: boolean;
  sharedLocks?: boolean;
  syncAppendsSeconds?: number;
  /** Those of the SAS. */
  permissions?: string;
  /** The container of another mount, in place of a new one. */
  sameAs?: { container: { containerName: string } };
}

export type Lake = Awaited<ReturnType<typeof startLake>>;
export type Mounted = Awaited<ReturnType<Lake['mount']>>;

export async function startLake(kind: 'blob' | 'datalake') {
  const server = kind === 'blob' ? await startAzurite() : await startDfs({ hierarchical: true });
  const link = await startLink(server.endpoint);
  return {
    link,
    /** Only the stand-in can store blobs with no requests. */
    seed: 'seed' in server ? server.seed : undefined,
    /** Mounts a new container. */
    async mount(daemon: TestDaemon, { permissions, sameAs, ...settings }: Settings = {}) {
      const container = await server.container(sameAs?.container.containerName);
      const name = container.containerName;
      const query = server.sas({ container: name, permissions, expiresOn: new Date(Date.now() + 86_400_000) });
      const [scheme, service, Store] = kind === 'blob' ? ['wasbs', 'blob', BlobStore] : ['abfss', 'dfs', DataLakeStore];
      const host = `${server.account}.${service}.core.windows.net`;
      const point = `/mnt/${name}`;
      const options = { 'fs.azure.abfs.endpoint': link.endpoint, [`fs.azure.sas.${name}.${host}`]: query };
      await daemon.api.post('/api/dbfs/mounts/mount', {
        source: `${scheme}://${name}@${host}/`,
        mountPoint: point,
        options,
        ...settings,
      });
      const other = new Store(testAccount(server.endpoint, name, { kind: 'sas', query }));
      return { point, dir: join(daemon.root, point), container, other, sas: query };
    },
    async stop() {
      await link.stop();
      await server.stop();
    },
  };
}

export async function uploadsOf(daemon: TestDaemon) {
  return (await daemon.api.get<{ uploads: UploadListing[] }>('/api/dbfs/uploads')).uploads;
}

export async function freshFolder(parent: string) {
  const dir = join(parent, randomUUID());
  await mkdir(dir);
  return dir;
}

/** Runs a script in a folder, and gives its output. The shell changes folder itself, as `spawn` would block on that. */
export async function shell(dir: string, script: string, env: Record<string, string> = {}) {
  const options = { env: { ...process.env, LC_ALL: 'C.UTF-8', ...env }, timeout: 50_000 };
  const full = `set -eo pipefail; umask 022; cd "$0"\n${script}`;
  return (await promisify(execFile)('bash', ['-c', full, dir], options)).stdout.trim();
}
