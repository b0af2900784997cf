/**
 * Which open files go past the kernel's page cache.
 *
 * What is written lies in the staging file already. A second copy in the mount's pages costs a large write a fifth of its
 * time, and pays only if the file is read here afterwards. So a new file that is opened only for writing gets none, until
 * its mount has had to download such a file again.
 */
import { constants } from 'node:fs';
import { isLinuxFrom } from '../../../base/linux-version.js';
import type { FileHandle } from '../../calls/file-handle.js';
import { storedVersion } from '../../calls/read-file.js';
import type { FileInode } from '../../tree/inode.js';
import type { Mount } from '../../tree/mount.js';
import { CAN_BYPASS_PAGES, type Writers } from '../writers.js';

/** Until then, a page that a reader fetches during such a write can outlast it. */
export const SPARES_PAGES = isLinuxFrom(6, 19);
const { O_WRONLY, O_RDWR, O_APPEND, O_DIRECT } = constants;

const spared = new WeakSet<FileInode>();
const readsBack = new WeakSet<Mount>();

/** Before a file is opened with these flags. */
export function noteOpening(file: FileInode, flags: number): void {
  if (flags & O_WRONLY || !spared.has(file)) return;
  const version = storedVersion(file);
  if (version && version.size > 0 && !file.shared.cache.has(version, version.size - 1)) readsBack.add(file.mount);
}

/** For a handle that has just been opened with these flags. */
export function bypassesPages(handle: FileHandle, flags: number, { opener }: Writers): boolean {
  const { file } = handle;
  const { mount } = file;
  // A shared lock moves an open file on to other bytes, which its other readers must not get from shared pages.
  if (mount.sharesLocks) return true;
  // Only a write that goes past the pages shows where its call ends, and who made it.
  if (handle.isTimedLog || (handle.writes && opener === undefined)) return CAN_BYPASS_PAGES;
  const isFilledOnce = (flags & (O_WRONLY | O_RDWR | O_APPEND | O_DIRECT)) === O_WRONLY && file.size === 0;
  // With write-back, not even a small file stays in the block cache.
  if (!SPARES_PAGES || !isFilledOnce || mount.settings.writeBack || readsBack.has(mount)) return false;
  spared.add(file);
  return true;
}
