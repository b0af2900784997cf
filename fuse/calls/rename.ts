import { childPath, isWithin, segments } from '../../mounts/stores/paths.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { FsError, ignore } from '../errors.js';
import { keepReadable } from './read-file.js';
import { StoredFile } from '../outbox/change.js';
import { batchOf } from '../outbox/merging.js';
import { send, type Sent } from './commit.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { lookupTarget } from '../tree/lookup.js';
import type { Place } from '../tree/unsettled.js';
import { assertWaiting, type Caller } from './caller.js';
import { allEarlierReaders, catchUpReaders, takingAlong } from './earlier-readers.js';
import { assertLocksHeld, assertMovable, assertNoFallback, assertPublishable } from './guards.js';
import { standAside } from './linked-changes.js';
import { realignLease } from './locks.js';
import {
  againstOtherWriters,
  assertChangeable,
  assertNotFixed,
  assertUnchanged,
  existing,
  keepFolder,
  removeIfEmpty,
  vacate,
} from './names.js';
import { assertMay, assertMayAdd, assertMayRemove } from './permissions.js';

const pathOf = ({ folder, name }: Place): string => childPath(folder.path, name);

export function rename(from: Place, to: Place, replace: boolean, caller?: Caller): Promise<void> {
  const names = [from, to].map(({ folder, name }): [FolderInode, string] => [folder, name]);
  return againstOtherWriters(names, async () => {
    const both = (): Promise<[Inode, Inode | undefined]> =>
      Promise.all([existing(from.folder, from.name), lookupTarget(to.folder, to.name)]);
    let [source, target] = await both();
    if (replace && source !== target) [source, target] = (await standAside(target)?.then(both)) ?? [source, target];
    if (target && !replace) throw new FsError('EEXIST', `${target.location} already exists.`);
    if (source === target) return;
    check(source, target, from, to, caller);
    await assertLocksHeld(source.mount, caller);
    const readers = await catchUpReaders(source);
    const work = (): Promise<void> =>
      source.mount.changing(
        () => [pathOf(from), pathOf(to)],
        async () => {
          const takeAlong = takingAlong(source, readers);
          await move(source, target, from, to, caller);
          await takeAlong();
        },
      );
    await (target && target.kind !== 'folder' ? keepReadable(target, work) : work());
    await realignLease(target);
    await realignLease(source);
  });
}

function check(source: Inode, target: Inode | undefined, from: Place, to: Place, caller: Caller | undefined): void {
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

async function move(source: Inode, target: Inode | undefined, from: Place, to: Place, caller?: Caller): Promise<void> {
  const { inodes, now } = source.shared;
  assertUnchanged(from.folder, from.name, source);
  assertUnchanged(to.folder, to.name, target);
  const { outbox, authorship } = source.mount;
  if (source.kind === 'folder') await Promise.all([outbox.settled(source.path), outbox.settled(pathOf(to))]);
  assertWaiting(caller);
  assertPublishable(source, caller);
  assertMovable(source);
  if (from.folder !== to.folder) await keepFolder(from.folder);

  let sent: Sent | undefined;
  if (source.kind === 'folder') {
    if (target?.kind === 'folder') await removeIfEmpty(target);
    await moveFolder(source, pathOf(to)).catch(async (error: unknown) => {
      if (target) await source.mount.store.makeFolder(pathOf(to), target.attributes).catch(ignore);
      throw error;
    });
    authorship.folderLeft(pathOf(from));
  } else if (target?.kind !== 'folder') {
    sent = await moveFile(source, target, pathOf(to), caller);
    authorship.renamed(pathOf(from), source.stored, caller?.process);
  }

  // A listing that ran meanwhile may have seen the new name already, or missed the old one.
  const displaced = to.folder.children.get(to.name);
  if (displaced) inodes.remove(displaced, displaced === target ? 'unlinked' : 'stale');
  if (source.state === 'live' && to.folder.state === 'live') {
    from.folder.children.delete(from.name);
    source.parent = to.folder;
    source.name = to.name;
    to.folder.children.set(to.name, source);
    source.confirmedAt = now();
    source.noteChange();
    if (source.kind === 'folder') inodes.onFolder?.(source);
  } else {
    inodes.retire(source);
    to.folder.droppedAt = now();
  }
  vacate(from.folder, from.name, sent);
  to.folder.entriesChanged();
  authorship.cleared(pathOf(to));
  await sent?.safe;
}

async function moveFile(
  source: FileInode,
  target: FileInode | undefined,
  to: string,
  caller: Caller | undefined,
): Promise<Sent | undefined> {
  const { stored, mount, path } = source;
  if (stored.borrowed && stored.queued === 0) await mount.outbox.run(stored, { kind: 'delete', path });
  const replaced = target?.stored ?? new StoredFile(undefined, 0);
  const batch = batchOf(path, to, source.size, caller?.process);
  if (stored.exists) return send(source, { kind: 'rename', path, to, target: replaced, batch });
  // Storing it now would publish a half-written file. Its first commit replaces the target instead.
  await mount.outbox.settled(to);
  // No commit can replace an append blob or a page blob.
  if (target && !target.writable) await mount.outbox.run(replaced, { kind: 'delete', path: to });
  Object.assign(stored, { etag: replaced.etag, size: replaced.size, borrowed: replaced.etag !== undefined });
  source.draft?.touch();
  return undefined;
}

async function moveFolder(source: FolderInode, to: string): Promise<void> {
  const { mount, path } = source;
  const copied = new Map<StoredFile, string>();
  const readers = allEarlierReaders(source);
  const onCopied = (below: string, oldEtag: string, newEtag: string): void => {
    const inode = segments(below).reduce<Inode | undefined>(
      (at, name) => (at?.kind === 'folder' ? at.children.get(name) : undefined),
      source,
    );
    const files = readers.filter((reader) => reader.path === childPath(path, below));
    if (inode && inode.kind !== 'folder') files.push(inode);
    for (const { stored } of files) if ((copied.get(stored) ?? stored.etag) === oldEtag) copied.set(stored, newEtag);
  };
  // Until the move ends, a listing that misses the old name must not take the folder for deleted.
  source.confirmedAt = Infinity;
  try {
    await mount.outbox.run(new StoredFile(undefined, 0), { kind: 'rename-folder', path, to, onCopied });
  } catch (error) {
    mount.forgetMetadata();
    source.confirmedAt = -Infinity;
    // Files that were moved back have new ETags too.
    if (error instanceof StoreError && error.halfDone) copied.clear();
    throw error;
  } finally {
    for (const [stored, etag] of copied) stored.etag = etag;
  }
}
