/**
 * Who owns what is made, and who may do what on a mount with `--enforce-permissions`, by the rules of a local disk.
 *
 * The kernel cannot do this for us: its `default_permissions` would hold for every mount in the tree, and not for the
 * socket. A call that names no user is the daemon's own work, and is never refused.
 */
import { constants } from 'node:fs';
import { isMember, UNKNOWN_USER, type Ids, type User } from '../../base/users.js';
import type { Attributes, XattrEdits } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { newAttributes, type FolderInode, type Inode } from '../tree/inode.js';
import type { Caller } from './caller.js';

const { R_OK, W_OK, X_OK } = constants;
const SET_UID = 0o4000;
const SET_GID = 0o2000;
const STICKY = 0o1000;
/** With a TTL of 0, each step of a path would otherwise be asked about twice. */
const JUST_CONFIRMED_MS = 1000;

export interface Uses {
  readonly read?: boolean | undefined;
  readonly write?: boolean | undefined;
  /** Of a folder: to pass through it. */
  readonly execute?: boolean | undefined;
}

export interface AttributeChange extends Partial<Record<keyof Ids, number | undefined>> {
  readonly mode?: number | undefined;
  readonly mtimeNs?: bigint | undefined;
  readonly xattrEdits?: XattrEdits | undefined;
  /** Whoever may write a file may set its times to `now`. It also tells of an access time, which is not kept. */
  readonly times?: 'now' | 'given' | undefined;
}

/** From the mask of `access(2)`. */
export function usesOf(mask: number): Uses {
  return { read: (mask & R_OK) !== 0, write: (mask & W_OK) !== 0, execute: (mask & X_OK) !== 0 };
}

/** Undefined where nothing is refused. */
function restricted(inode: Inode, caller: Caller | undefined): User | undefined {
  const user = inode.mount.settings.enforcePermissions ? caller?.user : undefined;
  return user?.uid === 0 ? undefined : user;
}

function allows(inode: Inode, user: User, wanted: number): boolean {
  const { uid, gid } = inode.ownership;
  const grants = (shift: number): boolean => ((inode.permissions >> shift) & wanted) === wanted;
  if (user.uid === uid) return grants(6);
  if (grants(3) === grants(0)) return grants(0);
  const member = isMember(user, gid);
  return member !== undefined && grants(member ? 3 : 0);
}

function describe(inode: Inode): string {
  const { uid, gid } = inode.ownership;
  return `${inode.location} (owner ${uid}:${gid}, mode ${inode.permissions.toString(8).padStart(4, '0')})`;
}

export function assertMay(inode: Inode, { read, write, execute }: Uses, caller: Caller | undefined): void {
  const user = restricted(inode, caller);
  if (!user || allows(inode, user, (read ? R_OK : 0) | (write ? W_OK : 0) | (execute ? X_OK : 0))) return;
  const [reading, executing] = inode.kind === 'folder' ? ['list', 'enter'] : ['read', 'run'];
  const verb = write ? 'change' : read ? reading : executing;
  throw new FsError('EACCES', `Permission denied: user ${user.uid} may not ${verb} ${describe(inode)}.`);
}

/** A working directory is reached by no lookup, which would bring its mode up to date. */
export function hasOutdatedMode({ guarded, local, mount, shared, confirmedAt }: FolderInode): boolean {
  return guarded && !local && shared.now() - confirmedAt > JUST_CONFIRMED_MS && !mount.isFresh('stat', confirmedAt);
}

export function assertMayAdd(folder: FolderInode, caller: Caller | undefined): void {
  assertMay(folder, { write: true, execute: true }, caller);
}

/** Whether by a delete, a rename or a rename over it. */
export function assertMayRemove(folder: FolderInode, inode: Inode, caller: Caller | undefined): void {
  assertMayAdd(folder, caller);
  const user = folder.permissions & STICKY ? restricted(folder, caller) : undefined;
  if (!user || user.uid === folder.ownership.uid || user.uid === inode.ownership.uid) return;
  throw new FsError('EPERM', `Permission denied: ${describe(inode)} is another user's, in a sticky folder.`);
}

/** The change as it is to be made. */
export function permittedChange(inode: Inode, change: AttributeChange, caller: Caller | undefined): AttributeChange {
  const user = restricted(inode, caller);
  if (!user) return change;
  const owner = inode.ownership;
  const { mode, uid = owner.uid, gid = owner.gid } = change;
  const times = change.times ?? (change.mtimeNs === undefined ? undefined : 'given');
  const refuse = (who: string, what: string): FsError =>
    new FsError('EPERM', `Permission denied: only ${who} may change the ${what} of ${describe(inode)}.`);
  if (uid !== owner.uid) throw refuse('root', 'owner');
  if (user.uid === owner.uid) {
    if (gid !== owner.gid && !isMember(user, gid)) throw refuse(`root, or an owner in group ${gid},`, 'group');
    return mode !== undefined && mode & SET_GID && !isMember(user, gid) ? { ...change, mode: mode & ~SET_GID } : change;
  }
  if (change.uid !== undefined || change.gid !== undefined) throw refuse('its owner', 'group');
  if (mode !== undefined && !isDropOfSetIds(inode, mode, user)) throw refuse('its owner', 'mode');
  if (times === 'given') throw refuse('its owner', 'times');
  if (times === 'now') assertMay(inode, { write: true }, caller);
  return change;
}

/** The kernel takes them away before a write, by a `chmod` in the writer's name. */
function isDropOfSetIds(inode: Inode, mode: number, user: User): boolean {
  const changed = inode.permissions ^ mode;
  if (inode.kind !== 'file' || changed === 0 || (changed & (mode | ~(SET_UID | SET_GID))) !== 0) return false;
  return inode.bytes.isOpen('write') || allows(inode, user, W_OK);
}

/** A file's mode once somebody other than root has written to it. Set-gid without the group's `x` means something else. */
export function withoutSetIds(mode: number | undefined): number | undefined {
  return mode && mode & ~(mode & constants.S_IXGRP ? SET_UID | SET_GID : SET_UID);
}

/** Of something that the caller makes now. A set-gid folder passes on its group, and to a folder that bit too. */
export function attributesIn(
  folder: FolderInode,
  kind: Inode['kind'],
  mode: number | undefined,
  caller: Caller | undefined,
): Attributes {
  const user = caller?.user;
  const shared = (folder.permissions & SET_GID) !== 0;
  const attributes = newAttributes(kind, shared && kind === 'folder' ? (mode ?? 0o755) | SET_GID : mode);
  if (!user || user === UNKNOWN_USER) return attributes;
  return { ...attributes, owner: { uid: user.uid, gid: shared ? folder.ownership.gid : user.gid } };
}
