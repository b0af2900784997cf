/** Making a file's bytes safe, under all of its names. */
import pLimit from 'p-limit';
import { lineageOf } from '../../base/processes.js';
import { toError } from '../../base/thrown.js';
import { errorCode } from '../errors.js';
import type { Opening } from '../file/state.js';
import type { Locks } from '../locks/locks.js';
import type { WriteLock } from '../outbox/outbox.js';
import { wallClockNs, type FileInode, type Link } from '../tree/inode.js';

const LATE_COMMIT_NS = 1_000_000_000n;
const LINKS_AT_ONCE = 16;

interface CommitOptions {
  /** One that has been closed already. */
  readonly by?: Opening;
  /** Nothing happens unless this holds at the moment when the bytes are taken. */
  readonly isDue?: () => boolean;
}

export const pathsOfAllNames = (file: FileInode): string[] => file.names.map(({ path }) => path);

/** Throws if the file's present bytes, or earlier ones, did not get as far as they need to. */
export async function commit(
  locks: Locks,
  file: FileInode,
  needs: 'stored' | 'safe' | 'journaled',
  { by, isDue }: CommitOptions = {},
): Promise<void> {
  const { mount, bytes } = file;
  const { source } = bytes;
  // What publishes comes after the files that were closed before, which may not have reached the outbox yet.
  if (bytes.size === 0 || file.stored.borrowed || file.kind === 'symlink') await mount.finished('closes');
  if (source) await mount.withWriteLock(() => [file.path, source.owner.path], bytes.copyInStore.bind(bytes));
  await bytes.prepareCommit();
  if (bytes.dirty || bytes.failure) await fence(locks, file, by);
  await mount.withWriteLock(
    () => pathsOfAllNames(file),
    async (lock) => {
      if (file.state === 'unlinked' || isDue?.() === false) return;
      if (bytes.dirty) noteCommit(file);
      // The journal does not know of links. With write-back, even an `fsync` goes by it, so that an outage ends no upload.
      await bytes.commit(lock, file.links.length > 0 ? 'stored' : needs === 'stored' ? 'safe' : needs);
      await updateLinks(lock, file);
    },
  );
  if (file.state !== 'unlinked') await mount.outbox.reached(file.stored, needs);
}

/** Whoever has lost a lock stores nothing more. The bytes are kept for `dbfs uploads`. */
async function fence(locks: Locks, { mount, bytes }: FileInode, by: Opening | undefined): Promise<void> {
  const writers = [...bytes.openings, ...(by ? [by] : [])].filter(({ access }) => access.write);
  const lineage = (): Set<number | undefined> =>
    new Set(writers.flatMap(({ opener, ancestors }) => [opener, ...ancestors, ...lineageOf(opener).filter(Boolean)]));
  try {
    await locks.of(mount).assertMayCommit(lineage);
  } catch (error) {
    await bytes.refuse(toError(error));
    throw error;
  }
}

function noteCommit(file: FileInode): void {
  for (const link of file.links) link.outdated = true;
  file.mount.exclusiveNames.clear(file.path, file.stored);
  // A backup that ran while the file was open must see a change. One just after a quick close must see none.
  if (wallClockNs() - file.ctimeNs <= LATE_COMMIT_NS) return;
  file.noteChange();
  file.expire();
}

async function updateLinks(lock: WriteLock, file: FileInode): Promise<void> {
  const outdated = file.links.filter((link) => link.outdated);
  if (outdated.length === 0) return;
  await file.mount.outbox.stored(file.stored);
  const { version, xattrs } = file.stored;
  if (!version) return;
  await forEachLink(file, outdated, async (link) => {
    await lock.run(link.stored, {
      kind: 'copy',
      path: link.path,
      from: file.path,
      version,
      xattrs,
      attributes: file.attributes,
    });
    link.outdated = false;
  });
}

/**
 * A name that a change does not reach is a file of its own from then on. That is a failure, since the caller may have come
 * by that name, unless another writer has removed it.
 */
export async function forEachLink(
  file: FileInode,
  links: readonly Link[],
  change: (link: Link) => Promise<void>,
): Promise<void> {
  const { inodes, now } = file.shared;
  const failures: unknown[] = [];
  await pLimit(LINKS_AT_ONCE).map(links, async (link) => {
    try {
      await change(link);
      link.confirmedAt = now();
    } catch (error) {
      link.parent.droppedAt = now();
      if (link.parent.named(link.name) === link) inodes.retireName(link.parent, link.name);
      const raced = ['ESTALE', 'ENOENT'].includes(errorCode(error));
      if (!raced || (await file.mount.store.stat(link.path, 'file').catch(() => true))) failures.push(error);
    }
  });
  if (failures.length > 0) throw failures[0];
}
