import { messageOf } from '../../base/thrown.js';
import { FsError } from '../errors.js';
import type { Locks } from '../locks/locks.js';
import type { FolderInode } from '../tree/inode.js';

function assertNothingOpen({ mount, shared }: FolderInode): void {
  const openFiles = shared.inodes.openIn(mount);
  const [first] = openFiles;
  if (!first) return;
  const others = openFiles.length > 1 ? ` and ${openFiles.length - 1} more are` : ' is';
  throw new FsError(
    'EBUSY',
    `${mount.point} is in use: ${first.location}${others} open; close it, or unmount with --force.`,
  );
}

/** Never flushed, so kept as failed uploads: the user decides whether the lake gets them. */
async function holdOpenFiles({ mount, shared }: FolderInode): Promise<void> {
  const why = new FsError('EIO', 'It was still open for writing when it was unmounted.');
  const written = shared.inodes.openIn(mount).filter(({ bytes, state }) => bytes.dirty && state !== 'unlinked');
  await Promise.all(written.map(({ bytes }) => bytes.refuse(why)));
}

/** Waits for a mount's uploads and then ends its use. Without `force` it stays as it was if that would lose anything. */
export async function closeMount(locks: Locks, root: FolderInode, force: boolean): Promise<void> {
  const { mount } = root;
  const { outbox, point } = mount;
  if (!force) assertNothingOpen(root);
  mount.closed = force;
  await holdOpenFiles(root);
  try {
    do {
      await mount.finished();
      await outbox.settled('');
    } while (!outbox.idle);
  } catch (error) {
    const cause = messageOf(error);
    if (!force)
      throw new FsError('EBUSY', `${point} has uploads that wait; retry, or use --force to keep them. ${cause}`);
    root.shared.log.warn({ mount: point, cause }, 'Uploads stay in the journal until it is mounted again');
  }
  if (!force) assertNothingOpen(root);
  mount.closed = true;
  outbox.stop();
  await locks.of(mount).close();
}
