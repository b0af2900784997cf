/** Making names, and what all changes to names share. */
import { childPath } from '../../mounts/stores/paths.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { StoredFile } from '../outbox/stored-file.js';
import { StagingFile } from '../staging/staging-file.js';
import { FileInode, FolderInode, type Inode } from '../tree/inode.js';
import { ask, lookup, lookupTarget } from '../tree/lookup.js';
import { holdsNoFiles, isBareFolder } from '../tree/mount-tree.js';
import { NEVER } from '../tree/mount.js';
import type { Place } from '../tree/unsettled.js';
import type { Caller } from './caller.js';
import { assertNoFallback } from './guards.js';
import { assertMayAdd, attributesIn } from './permissions.js';

const ATTEMPTS_AGAINST_OTHER_WRITERS = 3;

export function assertChangeable(folder: FolderInode): void {
  if (folder.role === 'scaffold') throw holdsNoFiles(folder);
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
  const entry = { kind, name, writable: true, createdMs: Date.now(), ...attributesIn(folder, kind, mode, caller) };
  folder.entriesChanged();
  return inodes.add(new FileInode(folder, entry, new StoredFile()), now());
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
  return mount.withWriteLock(
    () => [path()],
    async (lock) => {
      if (folder.children.has(name)) throw taken(folder, name);
      const [attributes, stored] = [attributesIn(folder, 'file', mode, caller), new StoredFile()];
      const snapshot = { size: 0, pieces: [], staging: new StagingFile(mount.staging), inline: undefined };
      await lock.run(stored, { kind: 'write', path: path(), fileKind: 'file', attributes, snapshot });
      folder.assertLive();
      inodes.expireAll(mount);
      inodes.retireName(folder, name);
      folder.entriesChanged();
      return inodes.add(new FileInode(folder, { kind: 'file', name, writable: true, ...attributes }, stored), now());
    },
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
  return mount.withWriteLock(
    () => [path()],
    async (lock) => {
      if (parent.children.has(name)) throw taken(parent, name);
      const attributes = attributesIn(parent, 'folder', mode, caller);
      const at = now();
      await lock.run(new StoredFile(), { kind: 'make-folder', path: path(), attributes });
      parent.assertLive();
      // It may be a lock, whose taker must see what the last holder wrote.
      if (mount.sharesLocks) inodes.expireAll(mount);
      else if (mount.ttl('edit') === 0) mount.distrustVersions();
      parent.entriesChanged();
      const seen = parent.children.get(name);
      if (seen?.kind === 'folder') return seen;
      inodes.retireName(parent, name);
      const folder = inodes.add(new FolderInode(parent.shared, mount, parent, name, attributes), now());
      folder.listedAt = at;
      return folder;
    },
  );
}

/** Removing or renaming means whatever has the name now, so a version that turns out to be old is looked up again. */
export async function againstOtherWriters(places: readonly Place[], work: () => Promise<void>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const code = errorCode(error);
      const fromStore = !(error instanceof FsError);
      const raced = code === 'ESTALE' || (fromStore && ['EEXIST', 'ENOENT', 'ENOTDIR'].includes(code));
      if (!raced || attempt === ATTEMPTS_AGAINST_OTHER_WRITERS) throw error;
      await Promise.all(places.map(({ folder, name }) => ask(folder, name)));
    }
  }
}

/** After a wait for a lock: the name must still mean what it meant before. */
export function assertUnchanged(folder: FolderInode, name: string, inode: Inode | undefined): void {
  folder.assertLive();
  if (folder.children.get(name) !== inode) throw new FsError('ESTALE', `${locationOf(folder, name)} has just changed.`);
}

/** The name has been removed, or has moved away. */
export function vacate(folder: FolderInode, name: string): void {
  folder.shared.inodes.noteMissing(folder, name, folder.shared.now());
  folder.entriesChanged();
  folder.mount.exclusiveNames.clear(childPath(folder.path, name));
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
      const named = folder.named(name);
      if (!inode || !named || inode.local) continue;
      named.confirmedAt = NEVER;
      inode.expire();
      if (inode.kernelRefs > 0 && named === inode) inodes.kernel?.recheckChildren(folder, [inode]).catch(ignore);
    }
    throw error;
  }
}
