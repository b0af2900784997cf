/**
 * Moving an open file on to the version that the store has now, for whoever has just locked it.
 *
 * All who have a file open share the kernel's pages, and read those without a call to us. So it can turn to other bytes only
 * once nobody counts on the old ones. A process that locks it expects it to change, but not while it holds a lock.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { FsError, ignore } from '../errors.js';
import type { Opening } from '../file/state.js';
import type { LockedFile } from '../locks/locked-file.js';
import type { FileInode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { startsWithStored, updateKernel } from './growth.js';
import type { RefusedOpens } from './open.js';

const LOOK_AGAIN_MS = 20;

export interface Locker {
  readonly opening: Opening;
  readonly locked: LockedFile;
  readonly refusedOpens: RefusedOpens;
  /** How long it waits for the old version's readers. With `undefined` it stays on that version beside them. */
  readonly waitMs: number | undefined;
}

export async function turnToLatest(file: FileInode, locker: Locker): Promise<void> {
  const { mount, bytes } = file;
  await mount.outbox.settled(file.path);
  if (file.links.length > 0) return confirmAllNames(file);
  await bytes.recallCopies();
  while (!(await tryToTurn(file, locker))) await sleep(LOOK_AGAIN_MS);
  if (locker.opening.view === 'outdated') locker.opening.view = 'none';
  await updateKernel(file);
}

/** False if the file has changed here meanwhile, or its name is in use. */
async function tryToTurn(file: FileInode, locker: Locker): Promise<boolean> {
  const { mount, shared, bytes } = file;
  const isOurs = (): boolean => file.local || file.state === 'unlinked' || bytes.failure !== undefined;
  if (isOurs()) return true;
  const { etag, at, entry } = await mount.withReadLock(
    () => file.path,
    async (path) => ({ etag: file.stored.etag, at: shared.now(), entry: await mount.store.stat(path, 'file') }),
  );
  // Taking the name back would make an `open` that is being repeated fail a second time, which its program would see.
  const mayTurn = (): boolean =>
    !isOurs() && file.stored.etag === etag && !(file.state === 'stale' && locker.refusedOpens.awaitsRepeat(file));
  if (!mayTurn()) return false;
  if (entry?.kind !== 'file') {
    // By a link count of 0, lock libraries know that the last holder has removed the file.
    shared.inodes.retire(file);
    file.state = 'unlinked';
    file.expire();
    return true;
  }
  if (entry.etag === etag) {
    takeNameBack(file, at);
    return true;
  }
  const isRead = (): boolean =>
    bytes.openings.some((other) => other.view === 'pages' && countsOnPages(file, other, locker));
  const isWatched = isRead() || bytes.openings.some(({ view }) => view === 'calls');
  const keepsBytes = isWatched && (await startsWithStored(file, entry).catch(ignore)) === true;
  for (let waited = 0; !keepsBytes && isRead(); waited += LOOK_AGAIN_MS) {
    if (locker.waitMs === undefined) return true;
    if (waited >= locker.waitMs) {
      throw new FsError(
        'ESTALE',
        `${file.location} has been rewritten, and its old version is still being read; open it again.`,
      );
    }
    await sleep(LOOK_AGAIN_MS);
  }
  if (!mayTurn()) return false;
  for (const other of bytes.openings) if (!keepsBytes && other.view === 'calls') other.view = 'outdated';
  file.advance(entry, at, keepsBytes);
  takeNameBack(file, at);
  return true;
}

/** A lookup may have given the name a newer inode. Others on this machine must see what the holder writes through this one. */
function takeNameBack(file: FileInode, at: number): void {
  const { parent, name, shared } = file;
  const newer = parent?.children.get(name);
  if (file.state !== 'stale' || parent?.state !== 'live' || parent.isLeaving(name, at)) return;
  if (newer?.kind !== 'file' || newer.local || newer.linkCount > 1) return;
  if (newer.confirmedAt > at && newer.stored.etag !== file.stored.etag) return;
  shared.inodes.retire(newer);
  file.state = 'live';
  shared.inodes.add(file, at);
}

function countsOnPages({ bytes, wasRead }: FileInode, other: Opening, { opening, locked }: Locker): boolean {
  if (other === opening || !other.access.read || !wasRead) return false;
  const isOfProcess = (each: Opening): boolean =>
    each === other || (each.opener !== undefined && each.opener === other.opener);
  const own = bytes.openings.filter(isOfProcess);
  const holds = own.some((each) => each !== opening && locked.held.some(({ handle }) => handle === each.id));
  return holds || !own.some(({ hasLocked }) => hasLocked);
}

/** Which of its names the locker means is not known, so all must be unchanged. */
async function confirmAllNames(file: FileInode): Promise<void> {
  const { names } = file;
  await Promise.all(names.map(async ({ parent, name }) => parent && ask(parent, name)));
  if (file.state === 'stale' || file.names.length < names.length) {
    throw new FsError('ESTALE', `A name of ${file.location} has been replaced by another writer; open it again.`);
  }
}
