/** Names that a listing has just shown to be free. A commit's own condition catches whoever has taken one since. */
import { THIS_USER } from '../../base/users.js';
import { childPath } from '../../mounts/stores/paths.js';
import { FolderInode } from '../tree/inode.js';
import { knownChild } from '../tree/listing.js';
import { LONGEST_NAME_BYTES } from '../tree/lookup.js';
import type { Caller } from './caller.js';
import { assertNoFallback } from './guards.js';
import { assertChangeable } from './names.js';
import { assertMay, assertMayAdd, attributesIn } from './permissions.js';

export function takesAsFree(folder: FolderInode, name: string, caller: Caller | undefined): boolean {
  if (!folder.mount.remote || folder.role === 'scaffold' || Buffer.byteLength(name) > LONGEST_NAME_BYTES) return false;
  folder.assertLive();
  assertMay(folder, { execute: true }, caller);
  return knownChild(folder, name) === undefined;
}

/** A folder that comes into being with its first file, at no request. Undefined if it needs a mode or an owner stored. */
export function implyFolder(parent: FolderInode, name: string, caller: Caller | undefined): FolderInode | undefined {
  const { mount, shared } = parent;
  const path = childPath(parent.path, name);
  assertChangeable(parent);
  assertMayAdd(parent, caller);
  mount.store.checkPath(path);
  assertNoFallback(mount, path);
  const { mode, owner, mtimeNs } = attributesIn(parent, 'folder', undefined, caller);
  const usual = mount.settings.owner ?? THIS_USER;
  if (mode !== undefined || (owner && (owner.uid !== usual.uid || owner.gid !== usual.gid))) return undefined;
  // What is queued for the name, such as the delete of a file, must come first.
  if (!mount.outbox.idle) return undefined;
  const folder = new FolderInode(shared, mount, parent, name, { mode, mtimeNs });
  folder.implicit = true;
  parent.entriesChanged();
  return shared.inodes.add(folder, shared.now());
}
