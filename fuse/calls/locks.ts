/** `flock` and `fcntl` locks: what taking and giving up one means for the file. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { FileEntry } from '../../mounts/stores/store.js';
import { FsError, ignore } from '../errors.js';
import type { Opening } from '../file/state.js';
import { conflictIn, withLock, type Lock } from '../locks/lock.js';
import type { Flush } from '../locks/locked-file.js';
import type { Locks } from '../locks/locks.js';
import type { FileInode, Inode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { commit } from './commit.js';
import { startsWithStored, updateKernel } from './growth.js';

/** How long a lock's taker waits for those who read an older version to close it, or to ask for the lock too. */
const READERS_WAIT_MS = { once: 1_000, blocking: 5_000, step: 20 } as const;

/** A failure is for the file's close to report. */
function flushOf(locks: Locks, file: FileInode): Flush {
  return async () => {
    if (file.bytes.dirty && !file.mount.closed) await commit(locks, file, 'stored').catch(ignore);
    // It may have been written through an inode that the name has since left.
    if (file.state === 'stale') file.shared.inodes.expireAll(file.mount);
  };
}

/** F_GETLK: what would keep the lock from being taken. */
export function conflictOf(locks: Locks, file: FileInode, lock: Lock): Lock | undefined {
  return conflictIn(locks.of(file.mount).find(file)?.held ?? [], lock);
}

/** Takes or gives up a lock. With `interrupted` it waits for its turn until that resolves, and otherwise it is EAGAIN. */
export function setLock(
  locks: Locks,
  file: FileInode,
  locker: Opening,
  lock: Lock,
  interrupted: Promise<void> | undefined,
): Promise<void> {
  const { mount, shared } = file;
  const flush = flushOf(locks, file);
  return locks.of(mount).using(file, async (locked) => {
    const giveUp = (): Promise<void> => locked.shrink(() => withLock(locked.held, { ...lock, type: 'none' }), flush);
    // As on Linux, changing the type of a `flock` first gives it up, so two who upgrade do not wait for each other.
    const changesType = ({ family, owner, type }: Lock): boolean =>
      family === 'flock' && lock.family === 'flock' && owner === lock.owner && type !== lock.type;
    if (lock.type === 'none') return giveUp();
    if (locked.held.some(changesType)) await giveUp();
    locker.hasLocked ||= lock.whole;
    const crosses = lock.whole && mount.seesLeases;
    const isReader = lock.type === 'shared' && !locker.access.write && file.size > 0;
    const passive = crosses && isReader && !mount.sharesLocks;
    const patienceMs = interrupted ? READERS_WAIT_MS.blocking : READERS_WAIT_MS.once;
    if (crosses && !passive && mount.leasesLocks && !(await storeIfBlank(file)))
      await turnToLatest(file, locker, patienceMs);
    await locks.of(mount).take(locked, { lock, opener: locker.opener, interrupted, passive }, flush);
    if (!passive && (!lock.whole || locked.leases.length === 0)) return;
    try {
      if (passive) mount.distrustVersions();
      else shared.inodes.expireAll(mount);
      await turnToLatest(file, locker, patienceMs);
      if (file.state === 'unlinked') await locks.of(mount).followNames(locked, file, flush);
    } catch (error) {
      await giveUp();
      throw error;
    }
  });
}

/** For a close, which ends its process's `fcntl` locks, and for a release, which ends all that went through the handle. */
export function dropLocks(locks: Locks, file: FileInode, matches: (lock: Lock) => boolean): Promise<void> | undefined {
  const locked = locks.of(file.mount).find(file);
  return locked?.held.some(matches) ? locks.of(file.mount).drop(locked, matches, flushOf(locks, file)) : undefined;
}

/** Runs a change to the names of these files. Their locks follow, so a lease moves with a rename and ends with an unlink. */
export async function keepingLocks<T>(
  locks: Locks,
  inodes: (Inode | undefined)[],
  change: () => Promise<T>,
): Promise<T> {
  const files = inodes.filter((inode) => inode !== undefined && inode.kind !== 'folder');
  for (const file of files) locks.of(file.mount).find(file)?.inodes.add(file.id);
  const result = await change();
  for (const file of files) {
    const locked = locks.of(file.mount).find(file);
    if (locked?.inodes.has(file.id)) await locks.of(file.mount).followNames(locked, file, flushOf(locks, file));
  }
  return result;
}

/** False if another writer was first. A linked file waits for its commit, which reaches its other names. */
async function storeIfBlank(file: FileInode): Promise<boolean> {
  const { bytes, mount } = file;
  const isBlank = (): boolean =>
    bytes.dirty && bytes.size === 0 && file.links.length === 0 && file.state !== 'unlinked';
  return (
    !isBlank() ||
    mount.withWriteLock(
      () => [file.path],
      async (lock) => !isBlank() || bytes.storeBlank(lock),
    )
  );
}

/** Moves the file to the version that the store has now, whatever that holds. */
async function turnToLatest(file: FileInode, locker: Opening, patienceMs: number): Promise<void> {
  const { mount, shared, bytes } = file;
  const isOurs = (): boolean => file.local || file.state === 'unlinked' || bytes.failure !== undefined;
  await mount.outbox.settled(file.path);
  if (file.links.length > 0) return confirmAllNames(file);
  await bytes.recallCopies();
  await mount.withWriteLock(
    () => [file.path],
    async () => {
      const at = shared.now();
      const entry = isOurs() ? undefined : await mount.store.stat(file.path, 'file');
      if (isOurs()) return;
      if (entry?.kind !== 'file') {
        // By a link count of 0, lock libraries know that the last holder has removed the file.
        shared.inodes.retire(file);
        file.state = 'unlinked';
        file.expire();
      } else if (entry.etag !== file.stored.etag) {
        const keepsBytes = await onlyGrewOrIsUnread(file, entry, patienceMs);
        if (isOurs()) return;
        for (const other of bytes.openings) if (!keepsBytes && other.view === 'calls') other.view = 'outdated';
        file.advance(entry, at, keepsBytes);
      }
    },
  );
  if (locker.view === 'outdated') locker.view = 'none';
  await updateKernel(file);
}

/**
 * All who have a file open share the kernel's pages, and read those without a call to us. So it can turn to other bytes only
 * once those who expect one version are gone. Processes that lock it expect it to change. True if its bytes stay.
 */
async function onlyGrewOrIsUnread(file: FileInode, entry: FileEntry, patienceMs: number): Promise<boolean> {
  const { bytes } = file;
  const cooperates = ({ hasLocked, opener }: Opening): boolean =>
    hasLocked || (opener !== undefined && bytes.openings.some((other) => other.hasLocked && other.opener === opener));
  const isPinned = (other: Opening): boolean =>
    other.view === 'pages' && !cooperates(other) && other.access.read && file.wasRead;
  if (!bytes.openings.some((other) => isPinned(other) || other.view === 'calls')) return false;
  if (await startsWithStored(file, entry).catch(ignore)) return true;
  for (let waited = 0; bytes.openings.some(isPinned); waited += READERS_WAIT_MS.step) {
    if (waited >= patienceMs) {
      throw new FsError(
        'ESTALE',
        `${file.location} has been rewritten, and its old version is still being read; open it again.`,
      );
    }
    await sleep(READERS_WAIT_MS.step);
  }
  return false;
}

/** Which of its names the locker means is not known, so all must be unchanged. */
async function confirmAllNames(file: FileInode): Promise<void> {
  const { names } = file;
  await Promise.all(names.map(async ({ parent, name }) => parent && ask(parent, name)));
  if (file.state === 'stale' || file.names.length < names.length) {
    throw new FsError('ESTALE', `A name of ${file.location} has been replaced by another writer; open it again.`);
  }
}
