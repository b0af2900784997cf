/** How a mount behaves, as opposed to where it leads and how it signs in. */
import { printable } from '../../base/printable.js';
import { LARGEST_ID } from '../../base/users.js';
import { MountError } from './mount-error.js';

const MAX_TTL_SECONDS = 365 * 86_400;
const SYNC_SECONDS = { least: 0.1, most: 86_400 };

export interface MountFlags {
  readonly readOnly: boolean;
  readonly writeBack: boolean;
  readonly metadataTtlSeconds: number | undefined;
  readonly sharedLocks: boolean;
  readonly localLocks: boolean;
  readonly syncAppendsSeconds: number | undefined;
  /** `USER` or `USER:GROUP`, each a name or an id. Names stay names, since every machine has its own ids. */
  readonly owner: string | undefined;
  readonly enforcePermissions: boolean;
  /** The source is an account, and each of its containers is a folder below the mount point. */
  readonly allContainers: boolean;
}

export type RequestedFlags = { readonly [Name in keyof MountFlags]?: MountFlags[Name] | undefined };

/** Checks the flags and fills in the defaults. Whatever else `requested` holds is left behind. */
export function mountFlags(requested: RequestedFlags): MountFlags {
  const { readOnly = false, writeBack = false, sharedLocks = false, enforcePermissions = false } = requested;
  const { localLocks = false, allContainers = false, metadataTtlSeconds, syncAppendsSeconds } = requested;
  if (sharedLocks && localLocks) throw new MountError('A mount has --shared-locks or --local-locks; give only one.');
  checkSeconds('The metadata TTL', metadataTtlSeconds, 0, MAX_TTL_SECONDS);
  checkSeconds('The interval of --sync-appends', syncAppendsSeconds, SYNC_SECONDS.least, SYNC_SECONDS.most);
  const owner = requested.owner === undefined ? undefined : parseOwner(requested.owner);
  return {
    readOnly,
    writeBack,
    metadataTtlSeconds,
    sharedLocks,
    localLocks,
    syncAppendsSeconds,
    owner,
    enforcePermissions,
    allContainers,
  };
}

function checkSeconds(what: string, seconds: number | undefined, least: number, most: number): void {
  if (seconds === undefined || (seconds >= least && seconds <= most)) return;
  throw new MountError(`${what} must be a number of seconds from ${least} to ${most}.`);
}

function parseOwner(text: string): string {
  const parts = text.split(':').map((part) => part.trim());
  // A directory service's names can have spaces, "@" and "\" in them.
  const isValid = (part: string): boolean =>
    /^\d+$/.test(part) ? Number(part) <= LARGEST_ID : /^(?![-+])[^\p{C}/,]{1,256}$/u.test(part);
  if (parts.length <= 2 && parts.every(isValid)) return parts.join(':');
  throw new MountError(`"${printable(text, 80)}" cannot be an owner; give USER or USER:GROUP, by name or by id.`);
}
