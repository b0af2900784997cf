import type { MountSettings } from '../../fuse/tree/mount.js';
import { mountFlags, type MountFlags } from '../../mounts/definition/mount-flags.js';
import { findAccount } from '../accounts.js';
import { invalid } from '../daemon-error.js';

/** A mount's flags as the filesystem takes them, with the owner's names looked up on this machine. */
export async function mountSettings(flags: MountFlags): Promise<MountSettings> {
  return { ...mountFlags(flags), owner: flags.owner === undefined ? undefined : await ownerIds(flags.owner) };
}

/** With no group it is the user's own, or for an id that names no user, the same number. */
async function ownerIds(owner: string): Promise<MountSettings['owner']> {
  const [user = '', group] = owner.split(':');
  const { id: uid, ownGroup } = await lookUp('user', user);
  return { uid, gid: group === undefined ? ownGroup : (await lookUp('group', group)).id };
}

async function lookUp(kind: 'user' | 'group', name: string): Promise<{ id: number; ownGroup: number }> {
  const account = await findAccount(kind, name);
  if (account) return account;
  throw invalid(`The owner's ${kind} "${name}" was not found on this machine; add it, or give its id.`);
}
