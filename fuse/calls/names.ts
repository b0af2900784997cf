/** Making and removing names. Renames are in rename.ts. */
import { randomUUID } from 'node:crypto';
import { childPath } from '../../mounts/stores/paths.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { isBareFolder } from '../tree/mount-tree.js';
import { NEVER } from '../tree/mount.js';
import type { Place } from '../tree/unsettled.js';
import { markFolder, type Delete } from '../outbox/change.js';
import type { Caller } from './caller.js';
import { assertMayAdd, assertMayRemove, attributesIn } from './permissions.js';
import { assertLocksHeld, assertNoFallback } from './guards.js';
import { standAside } from './linked-changes.js';
import { realignLease } from './locks.js';
import { storeEmpty } from './shared-locks.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { keepReadable } from './read-file.js';
import { send, type Sent } from './commit.js';
import { FileInode, FolderInode, type Inode } from '../tree/inode.js';
import { ask, lookup, lookupTarget } from '../tree/lookup.js';

const ATTEMPTS_AGAINST_OTHER_WRITERS = 3;

export function assertChangeable(folder: FolderInode): void {
  if (folder.role === 'scaffold') {
    throw new FsError('EROFS', `${folder.location} holds only mount points; mount a container there first.`);
  }
  folder.mount.assertWritable();
  folder.assertLive();
}

export function assertNotFixed(inode: Inode): void {
  if (inode.kind === 'folder' && inode.role !== 'plain' && !isBareFolder(inode)) {
    throw new FsError('EBUSY', `${inode.location} is a mount point or holds mount points; use dbfs unmount.`);
  }
}

export function locationOf(folder: FolderInode, name: string): string {
  return folder.mount.locate(childPath(folder.path, name));
}

export function taken(folder: FolderInode, name: string): FsError {
  return new FsError('EEXIST', `${locationOf(folder, name)} already exists.`);
}

export async function existing(folder: FolderInode, name: string): Promise<Inode> {
  const inode = await lookup(folder, name);
  if (!inode) throw new FsError('ENOENT', `${locationOf(folder, name)} does not exist.`);
  return inode;
}

export async function assertFree(folder: FolderInode, name: string, caller: Caller | undefined): Promise<void> {
  if (await lookupTarget(folder, name)) throw taken(folder, name);
  assertChangeable(folder);
  assertMayAdd(folder, caller);
  folder.mount.store.checkPath(childPath(folder.path, name));
  assertNoFallback(folder.mount, childPath(folder.path, name));
}

/** A file that only this machine knows yet. The caller gives it a draft before anything else can run. */
export function addFile(
  folder: FolderInode,
  name: string,
  kind: FileInode['kind'],
  mode: number | undefined,
  caller: Caller | undefined,
): FileInode {
  assertChangeable(folder);
  if (folder.children.has(name)) throw taken(folder, name);
  const { inodes, now } = folder.shared;
  const entry = { kind, name, size: 0, etag: undefined, writable: true, ...attributesIn(folder, kind, mode, caller) };
  folder.entriesChanged();
  return inodes.add(new FileInode(folder, entry), now());
}

/** With shared locks, O_EXCL is exact across machines: the store has the file before its maker does. */
export function addStoredFile(
  folder: FolderInode,
  name: string,
  mode: number | undefined,
  caller: Caller | undefined,
): Promise<FileInode> {
  const { mount } = folder;
  const { inodes, now } = folder.shared;
  const path = (): string => childPath(folder.path, name);
  const add = async (): Promise<FileInode> => {
    await mount.outbox.settled(path());
    if (folder.children.has(name)) throw taken(folder, name);
    const entry = await storeEmpty(mount, path(), attributesIn(folder, 'file', mode, caller));
    folder.assertLive();
    inodes.expireAll(mount);
    const seen = folder.children.get(name);
    if (seen) inodes.retire(seen);
    folder.entriesChanged();
    mount.authorship.cleared(path());
    return inodes.add(new FileInode(folder, entry), now());
  };
  return changingNames(
    [{ folder, name }],
    mount.changing(() => [path()], add),
  );
}

export async function makeFolder(
  parent: FolderInode,
  name: string,
  mode: number | undefined,
  caller: Caller | undefined,
): Promise<FolderInode> {
  await assertFree(parent, name, caller);
  const { mount } = parent;
  const { inodes, now } = parent.shared;
  const path = (): string => childPath(parent.path, name);
  return mount.changing(
    () => [path()],
    async () => {
      if (parent.children.has(name)) throw taken(parent, name);
      await mount.outbox.settled(path());
      const attributes = attributesIn(parent, 'folder', mode, caller);
      const at = now();
      await mount.store.makeFolder(path(), attributes, mount.sharesLocks ? randomUUID() : undefined);
      parent.assertLive();
      // It may be a lock, whose taker must see what the last holder wrote.
      if (mount.sharesLocks) inodes.expireAll(mount);
      parent.entriesChanged();
      const seen = parent.children.get(name);
      if (seen?.kind === 'folder') return seen;
      if (seen) inodes.retire(seen);
      const folder = inodes.add(new FolderInode(parent.shared, mount, parent, name, attributes), now());
      folder.listedAt = at;
      return folder;
    },
  );
}

/** Removing or renaming means whatever has the name now, so a version that turns out to be old is looked up again. */
export async function againstOtherWriters(names: [FolderInode, string][], work: () => Promise<void>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const code = errorCode(error);
      const fromStore = !(error instanceof FsError);
      const raced = code === 'ESTALE' || (fromStore && (code === 'EEXIST' || code === 'ENOENT'));
      if (!raced || attempt === ATTEMPTS_AGAINST_OTHER_WRITERS) throw error;
      await Promise.all(names.map(([folder, name]) => ask(folder, name)));
    }
  }
}

/** After a wait for a lock: the name must still mean what it meant before. */
export function assertUnchanged(folder: FolderInode, name: string, inode: Inode | undefined): void {
  folder.assertLive();
  if (folder.children.get(name) !== inode) throw new FsError('ESTALE', `${locationOf(folder, name)} has just changed.`);
}

export async function keepFolder(folder: FolderInode): Promise<void> {
  if (!folder.implicit) return;
  const { attributes } = folder;
  await markFolder(folder.mount.store, folder.path, attributes);
  folder.markStored(attributes);
  folder.keptByMarker = true;
}

/** Whether the store is known to have something else in the folder. */
function holdsMoreThan(folder: FolderInode, leaver: Inode): boolean {
  for (const child of folder.children.values()) {
    if (child === leaver || !folder.mount.isFresh('stat', child.confirmedAt)) continue;
    // Under write-back, all that is in a prefix may be queued for deletion.
    const stays = child.kind === 'folder' && (!child.implicit || !folder.mount.settings.writeBack);
    if (child.kind === 'folder' ? stays : !child.local && !child.removal) return true;
  }
  return false;
}

/** Runs `remove` and keeps the leaver's folder: first if it may be the last there, and else in the same round trip. */
async function keepingFolder<T>(folder: FolderInode, leaver: Inode, remove: () => Promise<T>): Promise<T> {
  const keeping = keepFolder(folder);
  if (folder.implicit && !holdsMoreThan(folder, leaver)) await keeping;
  const [result] = await Promise.all([remove(), keeping.catch(ignore)]);
  return result;
}

/** Takes a file out of the store, and sees to it that its folder stays, in no round trip of its own where it can. */
async function sendDelete(folder: FolderInode, file: FileInode): Promise<Sent> {
  const action: Delete = { kind: 'delete', path: file.path };
  if (!folder.implicit) return send(file, action);
  if (!folder.mount.settings.writeBack) return keepingFolder(folder, file, () => send(file, action));
  if (!holdsMoreThan(folder, file)) action.keepsFolder = folder.attributes;
  const sent = await send(file, action);
  const kept = (): void => action.keepsFolder && folder.markStored(action.keepsFolder);
  if (sent.queued) sent.queued.then(kept, ignore);
  else kept();
  return sent;
}

/** Keeps a name missing, whatever the store says, until the change that takes it away has got there. */
export function vacate(folder: FolderInode, name: string, sent?: Sent): void {
  const { inodes, now } = folder.shared;
  inodes.noteMissing(folder, name, now());
  folder.entriesChanged();
  folder.mount.authorship.cleared(childPath(folder.path, name));
  if (sent?.queued) keepVacant(folder, name, sent.queued);
}

export function keepVacant(folder: FolderInode, name: string, queued: Promise<void>): void {
  const { inodes, now } = folder.shared;
  const leaving = (folder.leaving ??= new Map<string, number>());
  leaving.set(name, (leaving.get(name) ?? 0) + 1);
  const left = (): void => {
    const count = leaving.get(name) ?? 0;
    if (count > 1) leaving.set(name, count - 1);
    else leaving.delete(name);
  };
  queued.then(() => {
    left();
    inodes.noteMissing(folder, name, now());
  }, left);
}

export function unlink(
  folder: FolderInode,
  name: string,
  version: string | undefined,
  caller: Caller | undefined,
): Promise<void> {
  const { mount } = folder;
  return againstOtherWriters([[folder, name]], async () => {
    const found = await existing(folder, name);
    await standAside(found);
    const file = folder.children.get(name) ?? found;
    if (file.kind === 'folder') throw new FsError('EISDIR', `${file.location} is a folder.`);
    assertChangeable(folder);
    assertMayRemove(folder, file, caller);
    await assertLocksHeld(mount, caller);
    await keepReadable(file, () =>
      mount.changing(
        () => [file.path],
        async () => {
          if (!file.stored.exists) await keepFolder(folder);
          assertUnchanged(folder, name, file);
          if (version !== undefined && (file.version !== version || file.writers > 0)) {
            throw new FsError('ESTALE', `${file.location} has changed, so it was not deleted.`);
          }
          const inDoubt = (error: unknown): never => {
            // An attempt whose reply was lost may have worked.
            file.confirmedAt = -Infinity;
            // The kernel knows a linked name by another name's inode. It takes the notice only after this call.
            if (file.links) folder.shared.inodes.kernel?.expireName(folder, name, 'recheck').catch(ignore);
            throw error;
          };
          const sent = file.stored.exists ? await sendDelete(folder, file).catch(inDoubt) : undefined;
          mount.outbox.discard(file.stored);
          folder.shared.inodes.remove(file, 'unlinked');
          vacate(folder, name, sent);
          await sent?.safe;
        },
      ),
    );
    await realignLease(file);
  });
}

/** From the store. The caller holds the folder's lock. */
export async function removeIfEmpty(folder: FolderInode): Promise<void> {
  const { mount } = folder;
  if (folder.holdsLocalWork) throw new FsError('ENOTEMPTY', `${folder.location} is not empty.`);
  const leaving = mount.outbox.leaving(folder.path);
  if (!leaving) await mount.outbox.settled(folder.path);
  const onlyKept = folder.keptByMarker && folder.children.size === 0 && !mount.sharesLocks;
  await mount.store.removeFolder(folder.path, leaving, onlyKept).catch(async (error: unknown) => {
    const swept =
      errorCode(error) === 'ENOTEMPTY' && mount.sharesLocks && (await mount.store.leases?.sweep(folder.path));
    if (!swept) throw error;
    await leaving?.gone;
    await mount.store.removeFolder(folder.path);
  });
}

export async function removeFolder(parent: FolderInode, name: string, caller: Caller | undefined): Promise<void> {
  const folder = await existing(parent, name);
  if (folder.kind !== 'folder') throw new FsError('ENOTDIR', `${folder.location} is not a folder.`);
  assertNotFixed(folder);
  assertChangeable(parent);
  assertMayRemove(parent, folder, caller);
  await assertLocksHeld(parent.mount, caller);
  // It may be a lock, whose next taker must see what this holder wrote.
  if (parent.mount.sharesLocks) await parent.mount.finished().then(() => parent.mount.outbox.settled(''));
  await parent.mount.changing(
    () => [folder.path],
    async () => {
      assertUnchanged(parent, name, folder);
      await keepingFolder(parent, folder, () => removeIfEmpty(folder));
      folder.shared.inodes.remove(folder, 'unlinked');
      vacate(parent, name);
    },
  );
}

/** A change that the store has refused may have happened all the same, in an attempt whose reply was lost. */
export async function changingNames<T>(places: readonly Place[], change: Promise<T>): Promise<T> {
  try {
    return await change;
  } catch (error) {
    for (const { folder, name } of error instanceof StoreError && error.code !== 'ENOTEMPTY' ? places : []) {
      const { inodes, now } = folder.shared;
      folder.droppedAt = now();
      const inode = folder.children.get(name);
      if (!inode || inode.local) continue;
      inode.confirmedAt = NEVER;
      if (inode.kernelRefs === 0) continue;
      inodes.kernel?.expireAttributes(inode);
      inodes.kernel?.recheckChildren(folder, [inode]).catch(ignore);
    }
    throw error;
  }
}
