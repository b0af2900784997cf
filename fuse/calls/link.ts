/** `link`: a server-side copy that never replaces a name. */
import { messageOf } from '../../base/thrown.js';
import { childPath } from '../../mounts/stores/paths.js';
import { errorCode, FsError, ignore } from '../errors.js';
import type { Locks } from '../locks/locks.js';
import type { WriteLock } from '../outbox/outbox.js';
import { StoredFile } from '../outbox/stored-file.js';
import { FileInode, Link, type Inode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import type { Place } from '../tree/unsettled.js';
import { assertWaiting, type Caller } from './caller.js';
import { commit } from './commit.js';
import { assertLocksHeld, assertPublishable } from './guards.js';
import { keepingLocks } from './locks.js';
import { assertFree, taken } from './names.js';
import { assertMay } from './permissions.js';

/** Resolves to the inode of the new name. */
export async function link(locks: Locks, file: Inode, to: Place, caller?: Caller): Promise<FileInode> {
  const { folder, name } = to;
  const { mount } = folder;
  if (file.kind === 'folder') throw new FsError('EPERM', `${file.location} is a folder, which has one name.`);
  await assertFree(folder, name, caller);
  if (file.mount !== mount)
    throw new FsError('EXDEV', `${file.location} cannot be linked into another mount; copy it.`);
  // As with Linux's protected_hardlinks.
  if (caller?.user?.uid !== file.ownership.uid) assertMayLink(file, caller);
  assertPublishable(file, caller);
  await assertLocksHeld(locks, mount, caller);
  await mount.finished('closes');
  assertSame(file);
  await commit(locks, file, 'stored').catch((error: unknown) => {
    // EEXIST would say that the new name is taken, and on ESTALE the kernel would link whatever has the old one now.
    assertPublishable(file, caller);
    throw error;
  });
  const paths = (): string[] => [file.path, childPath(folder.path, name)];
  try {
    return await keepingLocks(locks, [file], () => mount.withWriteLock(paths, (lock) => copy(lock, file, to, caller)));
  } catch (error) {
    if (errorCode(error) !== 'ESTALE' && errorCode(error) !== 'ENOENT') throw error;
    if (file.parent) await ask(file.parent, file.name).catch(ignore);
    throw file.bytes.edits > 0 ? replaced(file) : error;
  }
}

async function copy(lock: WriteLock, file: FileInode, { folder, name }: Place, caller?: Caller): Promise<FileInode> {
  const { outbox, exclusiveNames } = folder.mount;
  const { inodes, now } = folder.shared;
  const path = childPath(folder.path, name);
  await outbox.settled(file.path);
  folder.assertLive();
  if (folder.children.has(name)) throw taken(folder, name);
  assertWaiting(caller);
  assertPublishable(file, caller);
  assertSame(file);
  const { version, xattrs } = file.stored;
  if (!version) throw new FsError('ENOENT', `${file.location} was never stored.`);
  const stored = new StoredFile();
  await lock.run(stored, { kind: 'copy', path, from: file.path, version, xattrs });
  // A listing that ran meanwhile may have seen the new name already.
  inodes.retireName(folder, name);
  folder.assertLive();
  folder.entriesChanged();
  exclusiveNames.clear(path);
  if (file.state !== 'live') {
    const { kind, writable, appendable, attributes } = file;
    return inodes.add(new FileInode(folder, { kind, writable, appendable, ...attributes, name }, stored), now());
  }
  file.addLink(new Link(folder, name, stored, now()));
  folder.children.set(name, file);
  file.noteChange();
  return file;
}

function assertMayLink(file: FileInode, caller: Caller | undefined): void {
  try {
    assertMay(file, { read: true, write: true }, caller);
  } catch (error) {
    throw new FsError('EPERM', messageOf(error));
  }
}

function assertSame(file: FileInode): void {
  if (file.state === 'stale' && file.bytes.edits > 0) throw replaced(file);
  file.assertLive();
}

function replaced(file: FileInode): FsError {
  return new FsError('EIO', `${file.location} was written here, and another writer has changed it since.`);
}
