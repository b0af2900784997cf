import type { FolderInode } from './inode.js';
import { knownChild } from './listing.js';

/** Whoever waits for a lock file or a lock folder to go learns of it this late. */
const LOCK_NAME_MS = 1_000;

/** Whether a known name must be confirmed by the store sooner than a `stat` needs. `Vfs.lookup` says what `remembers` is. */
export function isDoubtful(folder: FolderInode, name: string, remembers: boolean): boolean {
  const known = knownChild(folder, name);
  const named = folder.named(name);
  if (!known || !named || known.local) return false;
  const { mount, shared, guarded } = known;
  const isOld = shared.now() - named.confirmedAt > LOCK_NAME_MS;
  const mayBeMade = remembers && !guarded;
  if (mount.sharesLocks) return mayBeMade || isOld;
  if (known.kind === 'folder')
    return mayBeMade && isOld && known.kernelRefs > 0 && mount.seesLeases && mount.ttl('edit') === 0;
  // An `open` to read confirms only the blob of the file's first name.
  return named !== known && !mount.isFresh('open', named.confirmedAt);
}
