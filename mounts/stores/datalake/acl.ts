/** Whom a POSIX ACL lets in. Who is in which group is not known here, so what might let someone in counts as doing so. */

export interface AccessControl {
  /** Such as `user::rw-,user:ID:r--,group::---,mask::r--,other::---`, and a folder's `default:` entries. */
  readonly acl: string;
  readonly group: string;
  readonly owner: string;
}

/** What Azure gives a new path in a folder that has no default ACL. */
const PLAIN = 'user::rwx,group::r-x,other::---';

/** What a new path gets. Its owner is whoever writes it. */
export function inheritedFrom(folder: Omit<AccessControl, 'owner'>): AccessControl {
  const defaults = folder.acl.split(',').flatMap((entry) => /^default:(.*)/.exec(entry)?.[1] ?? []);
  return { acl: defaults.join(',') || PLAIN, group: folder.group, owner: '' };
}

/** For `user:ID`, `group:ID` and `other:`, whether they have the permission. An owner can always give it to themselves. */
function grants({ acl, group, owner }: AccessControl, permission: 'r' | 'x'): Map<string, boolean> {
  const entries = acl.split(',').map((entry) => entry.split(':'));
  const isMasked = entries.some(([type, , letters]) => type === 'mask' && !letters?.includes(permission));
  const granted = new Map<string, boolean>(owner ? [[`user:${owner}`, true]] : []);
  for (const [type, id, letters] of entries) {
    if (type === 'default' || type === 'mask' || (type === 'user' && !id)) continue;
    const who = `${type}:${type === 'group' ? id || group : id}`;
    const has = letters?.includes(permission) === true && (type === 'other' || !isMasked);
    granted.set(who, has || granted.get(who) === true);
  }
  return granted;
}

/** Whether `next` may give the permission to someone whom `old` kept out, other than its own owner. */
export function admitsMore(old: AccessControl, next: AccessControl, permission: 'r' | 'x' = 'r'): boolean {
  const [before, after] = [grants(old, permission), grants({ ...next, owner: '' }, permission)];
  const admitted = [...after.keys()].filter((who) => after.get(who));
  if (admitted.some((who) => !(before.get(who) ?? before.get('other:')))) return true;
  // An entry that grants nothing keeps out someone whom a group or `other` would let in.
  const dropped = [...before.keys()].filter((who) => !before.get(who) && !after.has(who));
  return admitted.some((who) => dropped.some((denied) => precedence(denied) < precedence(who)));
}

function precedence(who: string): number {
  return ['user', 'group', 'other'].findIndex((type) => who.startsWith(type));
}
