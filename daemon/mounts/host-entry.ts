/** One thing under the host's /mnt: what may lie in its way, and how it is taken away. See host-paths.ts for the rules. */
import { lstatSync, opendirSync, readlinkSync, rmdirSync, unlinkSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { topMountAt } from '../../fuse/drivers/host-mounts.js';
import { codeOf } from '../../base/thrown.js';
import { isRootUser } from '../home.js';
import { isOnDbfs } from '../process/places.js';
import { unbindFolder } from './bind.js';
import { setImmutable } from './immutable-folder.js';

/** Nobody can create this, so neither can a program that resolves the link first. */
export const BLOCKED = '/dev/null/dbfs-is-not-running';
export const HAS_FILES = 'a folder with files in it is there';

/**
 * `folder` leads to a mount. `bind` is a mount on a folder of our own, `cover` one on a folder that was there, and
 * `blocked` such a folder with no mount on it. `immutable` says that the folder beneath a cover took that flag.
 */
export const Entry = z.object({
  path: z.string(),
  kind: z.enum(['folder', 'bind', 'cover', 'blocked', 'link']),
  target: z.string().optional(),
  immutable: z.boolean().optional(),
});
export type Entry = z.infer<typeof Entry>;

/** Why a mount cannot be shown at a path, in words. */
export function obstacleAt(path: string): string | undefined {
  const above = obstacleAbove(dirname(path));
  if (above) return above;
  if (topMountAt(path)?.type.startsWith('fuse')) return 'another filesystem is mounted there';
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found || linkTarget(path) === BLOCKED) return undefined;
  if (!found.isDirectory()) return 'something else is there';
  const folder = opendirSync(path);
  const first = folder.readSync();
  folder.closeSync();
  if (first) return HAS_FILES;
  return isRootUser() ? undefined : 'an empty folder is there, which only root can mount over';
}

function obstacleAbove(folder: string): string | undefined {
  const above = folder === '/' ? undefined : obstacleAbove(dirname(folder));
  if (above) return above;
  if (isOnDbfs(folder)) return `${folder} is a dbfs mount`;
  return lstatSync(folder, { throwIfNoEntry: false })?.isDirectory() === false
    ? `${folder} is not a folder`
    : undefined;
}

/** False if the path still lies on a dbfs mount, which is then another daemon's. */
export async function unmount({ path, kind }: Entry): Promise<boolean> {
  const isMount = (kind === 'bind' || kind === 'cover') && !isOnDbfs(dirname(path));
  if (isMount && isOnDbfs(path)) await unbindFolder(path);
  return !isOnDbfs(path);
}

/** Undoes an entry that has no mount on it. */
export function erase({ path, kind, target }: Entry): void {
  try {
    if (kind === 'link' || linkTarget(path) === BLOCKED) {
      if ([target, BLOCKED].includes(readlinkSync(path))) unlinkSync(path);
      return;
    }
    if (kind !== 'folder') setImmutable(path, false);
    if (kind === 'folder' || kind === 'bind') rmdirSync(path);
  } catch (error) {
    // Each of these says that the path is gone, or is no longer what we made.
    if (!['ENOENT', 'ENOTDIR', 'EINVAL', 'ELOOP'].includes(codeOf(error) ?? '')) throw error;
  }
}

/** Undefined for anything but a symlink. */
export function linkTarget(path: string): string | undefined {
  try {
    return resolve(dirname(path), readlinkSync(path));
  } catch {
    return undefined;
  }
}
