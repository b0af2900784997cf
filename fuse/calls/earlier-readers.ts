/**
 * Those who opened a file before another writer touched or extended it. A lookup has since given the name a new inode, and
 * theirs goes on beside it, so a rename or a delete through this mount must look after them too.
 */
import { FsError, ignore } from '../errors.js';
import type { WriteLock } from '../outbox/outbox.js';
import type { FileInode, Inode } from '../tree/inode.js';
import { followGrowth, mayFollow } from './growth.js';

const isEarlier = (file: FileInode): boolean => file.state === 'stale' && mayFollow(file);

/** Anywhere in this inode's mount. */
export function allEarlierReaders({ shared, mount }: Inode): FileInode[] {
  return shared.inodes.openIn(mount).filter(isEarlier);
}

/** Moves those of this file's name on to the store's version, and returns the ones that could. */
export async function catchUpReaders(file: Inode): Promise<FileInode[]> {
  if (file.kind === 'folder' || file.links.length > 0) return [];
  const readers = allEarlierReaders(file).filter(
    (other) => other !== file && other.parent === file.parent && other.name === file.name,
  );
  await Promise.all(readers.map((reader) => followGrowth(reader).catch(ignore)));
  return readers.filter(isEarlier);
}

/** Runs `remove`, which ends the blob under one name of the file, after copying what its open readers may still ask for. */
export async function keepReadable(
  file: FileInode,
  paths: () => string[],
  remove: (lock: WriteLock) => Promise<void>,
): Promise<void> {
  const { mount, shared } = file;
  if (file.links.length > 0) {
    // Its other names have its bytes.
    return mount.withWriteLock(paths, (lock) => {
      if (file.links.length === 0) throw new FsError('ESTALE', `${file.location} has just lost its other name.`);
      return remove(lock);
    });
  }
  const forReaders = async ([reader, ...others]: FileInode[]): Promise<void> => {
    if (!reader) return mount.withWriteLock(paths, remove);
    await reader.bytes.keepReadable(async () => {
      await forReaders(others);
      shared.inodes.remove(reader, 'unlinked');
    });
  };
  const readers = await catchUpReaders(file);
  await file.bytes.keepReadable(() => forReaders(readers));
}

/** Runs the rename of a file, and gives its earlier readers the new name too. */
export async function takingAlong(
  file: Inode,
  readers: readonly FileInode[],
  rename: () => Promise<void>,
): Promise<void> {
  if (file.kind === 'folder' || readers.length === 0 || !file.stored.exists) return rename();
  const { stored, mount } = file;
  const upToDate = file.local ? [] : readers.filter((reader) => reader.stored.etag === stored.etag);
  await rename();
  await mount.outbox.settled(file.path);
  if (stored.failure || stored.etag === undefined || file.state !== 'live') return;
  for (const reader of readers) {
    reader.parent = file.parent;
    reader.name = file.name;
  }
  // On a flat account the rename has made a copy, for which the store gives no proof.
  for (const reader of upToDate) reader.stored.retag(stored.etag);
}
