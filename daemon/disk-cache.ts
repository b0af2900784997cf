/** Where a daemon's disk cache lies, and how large it is. */
import { createHash } from 'node:crypto';
import { chmod, lstat, mkdir, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { messageOf } from '../base/thrown.js';
import { DiskCache } from '../fuse/cache/disk-cache.js';
import { invalid } from './daemon-error.js';
import type { Settings } from './settings.js';

/** After a crash it goes on without a cache that it cannot use, rather than leave the mount dead. */
export async function openDiskCache(
  settings: Settings,
  afterCrash: boolean,
  log: Logger,
): Promise<DiskCache | undefined> {
  const { cluster, cacheDir, diskCache } = settings;
  if (diskCache === 0) return undefined;
  if (cacheDir === undefined) return DiskCache.open(cluster.cache, diskCache ?? 0, log);
  try {
    const dir = await ownFolderIn(cacheDir, settings);
    const { blocks, bsize } = await statfs(dir);
    return await DiskCache.open(dir, diskCache ?? (blocks * bsize) / 2, log);
  } catch (error) {
    const message = `--cache-dir ${cacheDir} cannot be used: ${messageOf(error)}.`;
    if (!afterCrash) throw invalid(message);
    log.warn(message);
    return undefined;
  }
}

/** Nothing outside it is touched. Another daemon has its own, and another user could plant bytes in one that was theirs. */
async function ownFolderIn(parent: string, { cluster }: Settings): Promise<string> {
  const uid = process.geteuid?.();
  const mark = createHash('sha256').update(`${uid} ${cluster.dir}`).digest('hex').slice(0, 12);
  const dir = join(parent, `dbfs-${cluster.name}-${mark}`);
  await mkdir(parent, { recursive: true });
  await mkdir(dir, { recursive: true, mode: 0o700 });
  const stats = await lstat(dir);
  if (!stats.isDirectory() || stats.uid !== uid) throw new Error(`${dir} is not a folder of the daemon's user`);
  await chmod(dir, 0o700);
  return dir;
}
