/** Refusals that come early, at a call whose result programs look at, for a failure that they might not see. */
import { lineageOf } from '../../base/processes.js';
import { baseName, childPath, isWithin, parentPath } from '../../mounts/stores/paths.js';
import { errorCode, FsError } from '../errors.js';
import type { Locks } from '../locks/locks.js';
import type { FileInode, Inode } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import type { Caller } from './caller.js';

const SEE_UPLOADS = 'see "dbfs uploads"';

/** Before a rename or a link. Many programs never look at what `close` returned, and would publish somebody else's bytes. */
export function assertPublishable(inode: Inode, caller: Caller | undefined): void {
  const { mount, path, location } = inode;
  if (inode.kind !== 'folder') {
    const { failure, dirty, stored } = inode.bytes;
    if (failure) throw new FsError('EIO', `What was last written to ${location} was not stored: ${failure.message}`);
    if (mount.exclusiveNames.wasTaken(path, stored, caller?.process)) {
      throw new FsError('EIO', `${location} was made here with O_EXCL, and another writer has replaced it since.`);
    }
    // It has been written anew, and goes with that write or not at all.
    if (dirty || stored.queued > 0) return;
  }
  const failed = mount.outbox.failed.within(path).next().value;
  if (!failed) return;
  const fix = failed.change ? SEE_UPLOADS : 'write it again or remove it';
  throw new FsError('EIO', `What was last written to ${mount.locate(failed.path)} was not stored; ${fix}.`);
}

/** An edit on top of the older version would store a state that the file never had. After a lost race there is a newer one. */
export function assertEditable(file: FileInode): void {
  const failed = file.local ? undefined : file.mount.outbox.failed.within(file.path).next().value;
  if (!failed?.acknowledged || failed.change?.file === file.stored) return;
  if (['ESTALE', 'EEXIST'].includes(errorCode(failed.error))) return;
  throw new FsError('EIO', `What was last written to ${file.location} is not stored yet; ${SEE_UPLOADS}.`);
}

/** Where a failed rename has left its destination behind, `mv` and Hadoop would go on to put the source inside it. */
export function assertNoFallback(mount: Mount, path: string): void {
  for (const { action, store } of mount.machinery.journal.halfDone) {
    if (store !== mount.store.id || action.kind !== 'rename-folder') continue;
    if (childPath(action.to, baseName(action.path)) !== path) continue;
    throw new FsError('EBUSY', `The rename to ${mount.locate(parentPath(path))} is half done; ${SEE_UPLOADS}.`);
  }
}

/** Before a change to names. */
export function assertLocksHeld(locks: Locks, mount: Mount, caller: Caller | undefined): Promise<void> | undefined {
  return locks.of(mount).assertMayCommit(() => new Set(lineageOf(caller?.process)));
}

/** Uncommitted blocks and leases belong to a path, and cannot be taken along. */
export function assertMovable(locks: Locks, inode: Inode): void {
  const { mount, path, shared } = inode;
  const busy = (why: string): FsError => new FsError('EBUSY', `${inode.location} cannot be renamed while ${why}.`);
  for (const file of inode.kind === 'folder' ? shared.inodes.openIn(mount) : [inode]) {
    if (file.bytes.outgrewDisk && isWithin(file.path, path))
      throw busy(`${file.location} is open and larger than the staging disk`);
  }
  const leased = inode.kind === 'folder' ? locks.of(mount).leasedWithin(path) : undefined;
  if (leased !== undefined) throw busy(`${mount.locate(leased)} is locked`);
}
