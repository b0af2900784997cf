import { childPath, isWithin, segments } from '../../mounts/stores/paths.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import type { Watch } from '../../mounts/stores/store.js';
import { FsError, ignore } from '../errors.js';
import type { Locks } from '../locks/locks.js';
import type { Queued, WriteLock } from '../outbox/outbox.js';
import { StoredFile, type Stored } from '../outbox/stored-file.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { lookupTarget } from '../tree/lookup.js';
import type { Place } from '../tree/unsettled.js';
import { assertWaiting, type Caller } from './caller.js';
import { pathsOfAllNames } from './commit.js';
import { allEarlierReaders, catchUpReaders, keepReadable, takingAlong } from './earlier-readers.js';
import { assertLocksHeld, assertMovable, assertNoFallback, assertPublishable } from './guards.js';
import { keepingLocks } from './locks.js';
import { againstOtherWriters, assertChangeable, assertNotFixed, assertUnchanged, existing, vacate } from './names.js';
import { assertMay, assertMayAdd, assertMayRemove } from './permissions.js';
import { keepFolder, removeIfEmpty } from './remove.js';

const pathOf = ({ folder, name }: Place): string => childPath(folder.path, name);

interface Rename {
  readonly source: Inode;
  readonly target: Inode | undefined;
  readonly from: Place;
  readonly to: Place;
  readonly caller: Caller | undefined;
}

export function rename(locks: Locks, from: Place, to: Place, replace: boolean, caller?: Caller): Promise<void> {
  return againstOtherWriters([from, to], async () => {
    const [source, target] = await Promise.all([existing(from.folder, from.name), lookupTarget(to.folder, to.name)]);
    const { mount } = source;
    if (target && !replace) throw new FsError('EEXIST', `${target.location} already exists.`);
    if (source === target) return;
    const request = { source, target, from, to, caller };
    check(request);
    await assertLocksHeld(locks, mount, caller);
    await mount.finished('closes');
    const readers = await catchUpReaders(source);
    const replaced = target?.kind === 'folder' ? undefined : target;
    const paths = (): string[] => [pathOf(from), pathOf(to), ...(replaced ? pathsOfAllNames(replaced) : [])];
    const work = (lock: WriteLock): Promise<void> => takingAlong(source, readers, () => move(locks, lock, request));
    await keepingLocks(locks, [target, source], () =>
      replaced ? keepReadable(replaced, paths, work) : mount.withWriteLock(paths, work),
    );
  });
}

function check({ source, target, from, to, caller }: Rename): void {
  assertNotFixed(source);
  if (target) assertNotFixed(target);
  if (from.folder.mount !== to.folder.mount) {
    throw new FsError('EXDEV', `${source.location} cannot be renamed into another mount; copy it instead.`);
  }
  assertChangeable(from.folder);
  assertChangeable(to.folder);
  assertMayRemove(from.folder, source, caller);
  if (target) assertMayRemove(to.folder, target, caller);
  else assertMayAdd(to.folder, caller);
  // On a local disk its ".." would change.
  if (source.kind === 'folder' && from.folder !== to.folder) assertMay(source, { write: true }, caller);
  source.mount.store.checkPath(pathOf(to));
  assertNoFallback(source.mount, pathOf(to));
  if (source.kind === 'folder' && isWithin(pathOf(to), source.path)) {
    throw new FsError('EINVAL', `${source.location} cannot be moved into itself.`);
  }
  if (target && (source.kind === 'folder') !== (target.kind === 'folder')) {
    throw target.kind === 'folder'
      ? new FsError('EISDIR', `${target.location} is a folder.`)
      : new FsError('ENOTDIR', `${target.location} is not a folder.`);
  }
}

async function move(locks: Locks, lock: WriteLock, request: Rename): Promise<void> {
  const { source, target, from, to, caller } = request;
  const { inodes, now } = source.shared;
  const { outbox, exclusiveNames } = source.mount;
  assertUnchanged(from.folder, from.name, source);
  assertUnchanged(to.folder, to.name, target);
  if (source.kind === 'folder') await outbox.settled(source.path);
  assertWaiting(caller);
  assertPublishable(source, caller);
  assertMovable(locks, source);
  if (from.folder !== to.folder) await keepFolder(lock, from.folder);

  const named = source.kind === 'folder' ? source : source.nameIn(from.folder, from.name);
  const [oldPath, newPath] = [pathOf(from), pathOf(to)];
  let queued: Queued | undefined;
  if (source.kind === 'folder') {
    await moveFolder(lock, source, target?.kind === 'folder' ? target : undefined, newPath, caller?.watch);
    exclusiveNames.clearBelow(oldPath);
    locks.of(source.mount).followFolder(oldPath, newPath);
  } else if (target?.kind !== 'folder') {
    queued = await moveFile(lock, source, target, request);
  }

  // A listing that ran meanwhile may have seen the new name already, or missed the old one.
  inodes.removeName(to.folder, to.name, to.folder.children.get(to.name) === target ? 'unlinked' : 'stale');
  if (from.folder.named(from.name) === named && to.folder.state === 'live') {
    from.folder.children.delete(from.name);
    Object.assign(named, { parent: to.folder, name: to.name, confirmedAt: now() });
    to.folder.children.set(to.name, source);
    source.noteChange();
    if (source.kind === 'folder') inodes.onFolder?.(source);
  } else {
    inodes.retireName(from.folder, from.name);
    to.folder.droppedAt = now();
  }
  vacate(from.folder, from.name);
  to.folder.entriesChanged();
  exclusiveNames.clear(newPath);
  await queued?.safe;
}

async function moveFile(
  lock: WriteLock,
  source: FileInode,
  target: FileInode | undefined,
  request: Rename,
): Promise<Queued | undefined> {
  const { mount, bytes } = source;
  const { stored, path } = source.nameIn(request.from.folder, request.from.name);
  const replaced = target?.nameIn(request.to.folder, request.to.name).stored ?? new StoredFile();
  const to = pathOf(request.to);
  if (stored.borrowed && stored.queued === 0) await lock.submit(stored, { kind: 'delete', path }, 'stored');
  if (stored.exists) {
    const action = { kind: 'rename', path, to, target: replaced } as const;
    return source.links.length > 0 ? lock.submit(stored, action, 'stored') : bytes.submit(lock, action, 'safe');
  }
  // Storing it now would publish a half-written file. Its first commit replaces the target instead.
  await mount.outbox.settled(to);
  // No commit can replace an append blob, a page blob or an archived one.
  if (target && (!target.writable || target.unchangeable)) {
    await mount.store.checkReplaceable(to);
    await lock.submit(replaced, { kind: 'delete', path: to }, 'stored');
  }
  stored.borrow(replaced);
  bytes.touch();
  return undefined;
}

async function moveFolder(
  lock: WriteLock,
  source: FolderInode,
  target: FolderInode | undefined,
  to: string,
  watch: Watch | undefined,
): Promise<void> {
  const { mount, path } = source;
  const copied = new Map<Stored, string>();
  const readers = allEarlierReaders(source);
  const onCopied = (below: string, oldEtag: string, newEtag: string): void => {
    const names = segments(below);
    const last = names.pop() ?? '';
    const folder = names.reduce<Inode | undefined>(
      (at, name) => (at?.kind === 'folder' ? at.children.get(name) : undefined),
      source,
    );
    const named = folder?.kind === 'folder' ? folder.named(last) : undefined;
    for (const { stored } of [
      ...readers.filter((reader) => reader.path === childPath(path, below)),
      ...(named ? [named] : []),
    ]) {
      if (stored && (copied.get(stored) ?? stored.etag) === oldEtag) copied.set(stored, newEtag);
    }
  };
  if (target) await removeIfEmpty(lock, target);
  // Until the move ends, a listing that misses the old name must not take the folder for deleted.
  source.confirmedAt = Infinity;
  try {
    await lock.submit(new StoredFile(), { kind: 'rename-folder', path, to, onCopied, watch }, 'stored');
  } catch (error) {
    mount.forgetMetadata();
    source.confirmedAt = -Infinity;
    // Files that were moved back have new ETags too.
    if (watch?.signal.aborted || (error instanceof StoreError && error.halfDone)) copied.clear();
    if (target)
      await lock.run(new StoredFile(), { kind: 'mark-folder', path: to, attributes: target.attributes }).catch(ignore);
    throw error;
  } finally {
    for (const [stored, etag] of copied) stored.retag(etag);
  }
}
