import { existsSync, lstatSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import type { Logger } from 'pino';
import { tolerating } from '../base/thrown.js';
import { wallClockNs } from '../fuse/tree/inode.js';
import { Vfs } from '../fuse/vfs.js';
import { countUnsaved } from '../fuse/outbox/journal.js';
import { MOUNT_FOLDERS } from '../mounts/definition/mount-point.js';
import { LocalStore } from '../mounts/stores/local/local-store.js';
import { DaemonError } from './daemon-error.js';
import { openDiskCache } from './disk-cache.js';
import type { KeeperLink } from './process/keeper-link.js';
import type { Lifecycle } from './process/lifecycle.js';
import { watchMemory } from './process/memory-watch.js';
import type { Settings } from './settings.js';

export const FIRST_FOLDERS = ['FileStore', 'tmp'];

/** The VFS over the DBFS root, with no mounts yet. What is slow is done while the last process still serves. */
export async function openFilesystem(
  settings: Settings,
  lifecycle: Lifecycle,
  keeper: KeeperLink,
  log: Logger,
): Promise<Vfs> {
  const { cluster, memory } = settings;
  const isNew = !existsSync(cluster.home.rootFiles);
  const root = new LocalStore(cluster.home.rootFiles);
  const attributes = { mode: undefined, mtimeNs: wallClockNs() };
  if (isNew) for (const folder of FIRST_FOLDERS) await root.makeFolder(folder, attributes);
  for (const folder of MOUNT_FOLDERS) await moveAside(cluster.home.rootFiles + folder, log);

  const diskCache = await openDiskCache(settings, keeper.inherited.after === 'crash', log);
  await keeper.mayRestore();
  const handedOver = keeper.inherited.after === 'restart';
  const vfs = new Vfs({ root, stateDir: cluster.state, memory, diskCache, log, handedOver });
  lifecycle.atStop(watchMemory(vfs.root.shared.cache, memory));
  lifecycle.atStop(() => finishUploads(vfs, cluster.state, lifecycle));
  return vfs;
}

/** The tree would hide what the local root has under the name of a mount folder. Another cluster may move it first. */
async function moveAside(path: string, log: Logger): Promise<void> {
  const exists = (name: string): boolean => lstatSync(name, { throwIfNoEntry: false }) !== undefined;
  if (!exists(path)) return;
  let aside = `${path}.local`;
  while (exists(aside)) aside += '.local';
  await rename(path, aside).catch(tolerating('ENOENT'));
  log.warn({ path, aside }, 'moved aside, since that folder of the DBFS root holds only mounts');
}

/** A stop fails if it leaves anything unsaved that the user has not already been told of. */
async function finishUploads(vfs: Vfs, stateDir: string, lifecycle: Lifecycle): Promise<void> {
  const failedBefore = vfs.uploads.list().filter(({ state }) => state === 'failed').length;
  await vfs.stop();
  const left = countUnsaved(stateDir);
  if (left === 0) return;
  const message = `${unsavedFiles(left)}; start it again and see "dbfs uploads".`;
  if (left > failedBefore) throw new DaemonError('IO_ERROR', `The daemon has stopped, but ${message}`);
  lifecycle.note(`While the daemon is down, ${message}`);
}

export function unsavedFiles(count: number): string {
  return `the changes to ${count} ${count === 1 ? 'file' : 'files'} are only on local disk, not in Azure`;
}
