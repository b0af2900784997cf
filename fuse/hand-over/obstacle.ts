import type { FileInode } from '../tree/inode.js';
import type { Vfs } from '../vfs.js';

/** A commit that only waits for the outbox, for its own write or for earlier ones, can begin again from its start. */
function waitsForOutbox({ bytes: { state, stored }, links }: FileInode): boolean {
  if (state.tag === 'committing' && state.submitting) return true;
  return state.tag !== 'copying' && links.length === 0 && stored.queued > 0;
}

/**
 * What is between two states at this moment, in words. Requests to a store are not waited for: a question is simply asked
 * again, and a change is repeated under its token, by which the store knows whether it has taken it.
 */
export function filesystemObstacle(vfs: Vfs): string | undefined {
  for (const mount of vfs.mounts) {
    const repeatable = new Set(vfs.inodes.openIn(mount).flatMap((file) => (waitsForOutbox(file) ? [file.path] : [])));
    const changing = mount.writeLocked.find((path) => !repeatable.has(path));
    if (changing !== undefined) return `a change to ${mount.locate(changing)}`;
    if (mount.outbox.failed.recording) return 'the journal';
  }
  return vfs.locks.obstacle;
}
