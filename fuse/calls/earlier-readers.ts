/**
 * Those who opened a file before another writer touched or extended it. A lookup has since given the name a new inode, and
 * theirs goes on beside it, so a rename or a delete through this mount must look after them too.
 */
import { ignore } from '../errors.js';
import type { FileInode, Inode } from '../tree/inode.js';
import { followGrowth, mayFollow } from './growth.js';

const isEarlier = (file: FileInode): boolean => file.state === 'stale' && mayFollow(file);

/** Anywhere in this inode's mount. */
export function allEarlierReaders({ shared, mount }: Inode): FileInode[] {
  return shared.inodes.openIn(mount).filter(isEarlier);
}

/** Moves those of this file's name on to the store's version, and returns the ones that could. The caller holds no path. */
export async function catchUpReaders(file: Inode): Promise<FileInode[]> {
  if (file.kind === 'folder') return [];
  const readers = allEarlierReaders(file).filter(
    (other) => other !== file && other.parent === file.parent && other.name === file.name,
  );
  await Promise.all(readers.map((reader) => followGrowth(reader).catch(ignore)));
  const caughtUp = readers.filter(isEarlier);
  // Whatever becomes of the name's locks is settled through its present inode.
  for (const { locks } of caughtUp) if (locks?.held.length && !file.locks?.held.length) file.locks = locks;
  return caughtUp;
}

/** Before a file is renamed. The result is for when it has its new name. The caller holds both paths until that is done. */
export function takingAlong(file: Inode, readers: readonly FileInode[]): () => Promise<void> {
  if (file.kind === 'folder' || readers.length === 0 || !file.stored.exists) return () => Promise.resolve();
  const { stored, mount } = file;
  const upToDate = file.local ? [] : readers.filter((reader) => reader.stored.etag === stored.etag);
  return async () => {
    await mount.outbox.settled(file.path);
    if (stored.failure || file.state !== 'live') return;
    for (const reader of readers) {
      reader.parent = file.parent;
      reader.name = file.name;
    }
    // On a flat account the rename has made a copy, for which the store gives no proof.
    for (const reader of upToDate) reader.stored.etag = stored.etag;
  };
}
