/** `unlink` and `rmdir`. */
import { tolerating } from '../../base/thrown.js';
import { childPath } from '../../mounts/stores/paths.js';
import { FsError, ignore } from '../errors.js';
import type { Locks } from '../locks/locks.js';
import type { Delete } from '../outbox/change.js';
import type { Queued, WriteLock } from '../outbox/outbox.js';
import { StoredFile } from '../outbox/stored-file.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { knownChild } from '../tree/listing.js';
import type { Place } from '../tree/unsettled.js';
import type { Caller } from './caller.js';
import { pathsOfAllNames } from './commit.js';
import { keepReadable } from './earlier-readers.js';
import { assertLocksHeld } from './guards.js';
import { keepingLocks } from './locks.js';
import { againstOtherWriters, assertChangeable, assertNotFixed, assertUnchanged, existing, vacate } from './names.js';
import { assertMayRemove } from './permissions.js';

/** A listing has shown that the store has nothing for a folder but its entries and, unless it is only a prefix, this marker. */
export interface Bare {
  readonly marker: string | undefined;
}

/** A folder that is only a prefix would vanish with its last entry. */
export async function keepFolder(lock: WriteLock, folder: FolderInode): Promise<void> {
  if (!folder.implicit) return;
  const { attributes, path } = folder;
  await lock.run(new StoredFile(), { kind: 'mark-folder', path, attributes });
  folder.markStored(attributes);
}

/** Whether the store is known to have something else in the folder. */
function holdsMoreThan(folder: FolderInode, leaver: Inode): boolean {
  for (const child of folder.children.values()) {
    if (child === leaver || child.linkCount > 1 || !folder.mount.isFresh('stat', child.confirmedAt)) continue;
    // Under write-back, all that is in a prefix may be queued for deletion.
    const stays = child.kind === 'folder' && (!child.implicit || !folder.mount.settings.writeBack);
    if (child.kind === 'folder' ? stays : !child.local && !child.bytes.removal) return true;
  }
  return false;
}

/** Runs `remove` and keeps the leaver's folder: first if it may be the last there, and else in the same round trip. */
async function keepingFolder<T>(
  lock: WriteLock,
  folder: FolderInode,
  leaver: Inode,
  remove: () => Promise<T>,
): Promise<T> {
  const keeping = keepFolder(lock, folder);
  if (folder.implicit && !holdsMoreThan(folder, leaver)) await keeping;
  const [result] = await Promise.all([remove(), keeping.catch(ignore)]);
  return result;
}

/** Takes a name out of the store, and sees to it that its folder stays, in no round trip of its own where it can. */
async function submitDelete(
  lock: WriteLock,
  { folder, name }: Place,
  file: FileInode,
  clearsFolder: boolean,
): Promise<Queued | undefined> {
  const named = file.nameIn(folder, name);
  const action: Delete = { kind: 'delete', path: named.path };
  const submit = (): Promise<Queued | undefined> =>
    file.links.length > 0
      ? lock.submit(named.stored, action, 'stored')
      : file.bytes.submit(lock, action, clearsFolder ? 'stored' : 'safe');
  if (clearsFolder) return submit();
  if (!folder.implicit || !folder.mount.settings.writeBack) return keepingFolder(lock, folder, file, submit);
  if (!holdsMoreThan(folder, file)) action.keepsFolder = folder.attributes;
  const queued = await submit();
  const kept = (): void => action.keepsFolder && folder.markStored(action.keepsFolder);
  if (queued) queued.done.then(kept, ignore);
  else kept();
  return queued;
}

/** With `version`, ESTALE unless that is still the file's version, in the store and here. */
export function unlink(
  locks: Locks,
  place: Place,
  version: string | undefined,
  caller: Caller | undefined,
): Promise<void> {
  const { folder, name } = place;
  const { mount } = folder;
  const clearsFolder = caller?.clearsFolder ?? false;
  const remove = async (lock: WriteLock, file: FileInode): Promise<void> => {
    const named = file.nameIn(folder, name);
    const { stored, path } = named;
    if (!stored.exists && !clearsFolder) await keepFolder(lock, folder);
    assertUnchanged(folder, name, file);
    if (version !== undefined && (file.version !== version || file.bytes.isOpen('write'))) {
      throw new FsError('ESTALE', `${mount.locate(path)} has changed, so it was not deleted.`);
    }
    const queued = stored.exists ? await submitDelete(lock, place, file, clearsFolder) : undefined;
    mount.outbox.discard(stored);
    mount.outbox.failed.supersede(path);
    if (folder.children.get(name) === file) folder.shared.inodes.removeName(folder, name, 'unlinked');
    else if (file.links.length === 0) folder.shared.inodes.remove(file, 'unlinked');
    vacate(folder, name);
    await queued?.safe;
  };
  return againstOtherWriters([place], async () => {
    // The delete is conditional on this version, however long ago a walk has listed it.
    const file =
      ((clearsFolder || version !== undefined) && knownChild(folder, name)) || (await existing(folder, name));
    if (file.kind === 'folder') throw new FsError('EISDIR', `${file.location} is a folder.`);
    assertChangeable(folder);
    assertMayRemove(folder, file, caller);
    await assertLocksHeld(locks, mount, caller);
    const paths = (): string[] => [childPath(folder.path, name), ...pathsOfAllNames(file)];
    await keepingLocks(locks, [file], () => keepReadable(file, paths, (lock) => remove(lock, file)));
  });
}

export async function removeIfEmpty(lock: WriteLock, folder: FolderInode): Promise<void> {
  if (folder.holdsLocalWork) throw new FsError('ENOTEMPTY', `${folder.location} is not empty.`);
  await lock.run(new StoredFile(), { kind: 'remove-folder', path: folder.path });
}

/**
 * Without asking the store whether it is empty. False if that must be asked after all. What another writer has just put there
 * stays, in a folder with no marker, so a folder whose mode may keep somebody out does not go this way.
 */
async function removeBare(lock: WriteLock, folder: FolderInode, { marker }: Bare): Promise<boolean> {
  const { mount, path } = folder;
  await mount.outbox.settled(path);
  if (folder.children.size > 0 || folder.mode !== undefined || folder.implicit !== (marker === undefined)) return false;
  if (marker === undefined) return true;
  const deleted = lock.run(new StoredFile({ etag: marker, size: 0 }), { kind: 'delete', path });
  return (await deleted.then(() => true, tolerating('ESTALE', 'ENOTEMPTY'))) ?? false;
}

export async function removeFolder(
  locks: Locks,
  { folder: parent, name }: Place,
  caller: Caller | undefined,
  bare?: Bare,
): Promise<void> {
  const { mount } = parent;
  const folder = (bare && knownChild(parent, name)) ?? (await existing(parent, name));
  if (folder.kind !== 'folder') throw new FsError('ENOTDIR', `${folder.location} is not a folder.`);
  assertNotFixed(folder);
  assertChangeable(parent);
  assertMayRemove(parent, folder, caller);
  await assertLocksHeld(locks, mount, caller);
  // It may be a lock, whose next taker must see what this holder wrote.
  await mount.finished('closes');
  await mount.withWriteLock(
    () => [folder.path],
    async (lock) => {
      assertUnchanged(parent, name, folder);
      const remove = async (): Promise<void> => {
        if (!bare || !(await removeBare(lock, folder, bare))) await removeIfEmpty(lock, folder);
      };
      await (caller?.clearsFolder ? remove() : keepingFolder(lock, parent, folder, remove));
      folder.shared.inodes.remove(folder, 'unlinked');
      vacate(parent, name);
    },
  );
}
