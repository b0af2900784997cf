/** Unix users as the kernel knows them: by number. */
import { readFileSync } from 'node:fs';

export interface Ids {
  readonly uid: number;
  readonly gid: number;
}

export interface User extends Ids {
  /** The supplementary ones, or undefined if they cannot be found out. It may read /proc, so ask only when it matters. */
  groups(): readonly number[] | undefined;
}

/** One less than the id that means "leave it as it is" to chown. */
export const LARGEST_ID = 2 ** 32 - 2;

export const THIS_USER: User = {
  uid: process.geteuid?.() ?? 0,
  gid: process.getegid?.() ?? 0,
  groups: () => process.getgroups?.(),
};

/** Somebody who cannot be identified. They own nothing, and are in no group for certain. */
export const UNKNOWN_USER: User = { uid: -1, gid: -1, groups: () => undefined };

export function isMember(user: User, gid: number): boolean | undefined {
  return user.gid === gid || user.groups()?.includes(gid);
}

export function parseId(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,10}$/.test(text) && Number(text) <= LARGEST_ID ? Number(text) : undefined;
}

function rangesIn(map: 'uid_map' | 'gid_map'): (id: number) => boolean {
  try {
    const lines = readFileSync(`/proc/self/${map}`, 'latin1').trim().split('\n');
    const ranges = lines.map((line) => line.trim().split(/\s+/).map(Number));
    return (id) => ranges.some(([first = 0, , count = 0]) => id >= first && id < first + count);
  } catch {
    return () => true;
  }
}

const MAPPED = { uid: rangesIn('uid_map'), gid: rangesIn('gid_map') };

/** False for ids that this user namespace lacks, as a rootless container lacks most. */
export function existHere({ uid, gid }: Ids): boolean {
  return MAPPED.uid(uid) && MAPPED.gid(gid);
}
