/** `flock` and `fcntl` locks: what taking and giving up one means for the file. */
import { ignore } from '../errors.js';
import type { Opening } from '../file/state.js';
import { conflictIn, withLock, type Lock } from '../locks/lock.js';
import type { Flush } from '../locks/locked-file.js';
import type { Locks } from '../locks/locks.js';
import type { FileInode, Inode } from '../tree/inode.js';
import type { Caller } from './caller.js';
import { commit } from './commit.js';
import { turnToLatest } from './latest-version.js';
import type { RefusedOpens } from './open.js';

/** How long a lock's taker waits for those who read an older version to close it, or to ask for the lock too. */
const READERS_WAIT_MS = { once: 1_000, blocking: 5_000 } as const;

/** A failure is for the file's close to report. */
function flushOf(locks: Locks, file: FileInode): Flush {
  return async () => {
    if (file.bytes.dirty && !file.mount.closed) await commit(locks, file, 'stored').catch(ignore);
  };
}

/** F_GETLK: what would keep the lock from being taken. */
export function conflictOf(locks: Locks, file: FileInode, lock: Lock): Lock | undefined {
  return conflictIn(locks.of(file.mount).find(file)?.held ?? [], lock);
}

/** Takes or gives up a lock. With `interrupted` it waits for its turn until that resolves, and otherwise it is EAGAIN. */
export function setLock(
  { locks, refusedOpens }: { locks: Locks; refusedOpens: RefusedOpens },
  file: FileInode,
  locker: Opening,
  lock: Lock,
  interrupted: Promise<void> | undefined,
  caller: Caller | undefined,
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
    const waitMs = passive ? undefined : READERS_WAIT_MS[interrupted ? 'blocking' : 'once'];
    const turn = (): Promise<void> => turnToLatest(file, { opening: locker, locked, refusedOpens, waitMs });
    if (crosses && !passive && mount.leasesLocks && !(await storeIfBlank(file))) await turn();
    await locks.of(mount).take(locked, { lock, opener: locker.opener, interrupted, passive, caller }, flush);
    if (!passive && (!lock.whole || locked.leases.length === 0)) return;
    try {
      if (passive) mount.distrustVersions();
      else shared.inodes.expireAll(mount);
      await turn();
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
