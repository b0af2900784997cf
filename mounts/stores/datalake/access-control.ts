/** Carries a file's ACL, owner and group over an upload, which resets them to what its folder gives a new file. */
import { header } from '../azure/request.js';
import { isConflict } from '../blob/conflicts.js';
import { hasCode, StoreError } from '../store-error.js';
import { getAccessControl, setAccessControl } from './dfs-requests.js';
import type { LakeContainer } from './lake-container.js';

/** From what matters most, which is also what takes the least privilege to set. */
const FIELDS = ['x-ms-acl', 'x-ms-group', 'x-ms-owner'] as const;
const NOUNS = { 'x-ms-acl': 'ACL', 'x-ms-group': 'group', 'x-ms-owner': 'owner' };

export type AccessControl = Readonly<Record<(typeof FIELDS)[number], string>>;

/** Undefined if that version is gone. */
export async function readAccessControl(
  { account, gateway }: LakeContainer,
  name: string,
  etag: string,
): Promise<AccessControl | undefined> {
  try {
    const reply = await gateway.send(getAccessControl(account, name, etag), { probe: true });
    const [acl = '', group = '', owner = ''] = FIELDS.map((field) => header(reply, field));
    return { 'x-ms-acl': acl, 'x-ms-group': group, 'x-ms-owner': owner };
  } catch (error) {
    if (isConflict(error)) return undefined;
    throw error;
  }
}

/** For the version that an edit replaces. Where that cannot be had, it logs that the edit loses it. */
export async function accessToKeep(
  container: LakeContainer,
  name: string,
  etag: string,
  usesDfs: boolean,
): Promise<AccessControl | undefined> {
  const { hierarchical, log } = container.account;
  const warn = (reason: string): undefined =>
    void log.warn({ blob: name }, `An edit resets the ACL of a file to its folder's default, since ${reason}.`);
  if (!usesDfs) return hierarchical ? warn('the DFS endpoint is out of reach') : undefined;
  return readAccessControl(container, name, etag).catch((error: unknown) => {
    if (error instanceof StoreError && error.transient) throw error;
    return warn(
      `Azure did not let it be read${hasCode(error, 'EACCES') ? ' (a SAS needs the permissions "eop")' : ''}`,
    );
  });
}

export function differences(wanted: AccessControl, found: AccessControl | undefined): (keyof AccessControl)[] {
  return FIELDS.filter((field) => wanted[field] !== '' && wanted[field] !== found?.[field]);
}

/**
 * Sets as much as the credential may, and logs the rest: the bytes are stored by now, so this is no failure of the
 * write. Resolves to what the version had before.
 */
export async function restoreAccessControl(
  container: LakeContainer,
  name: string,
  etag: string,
  wanted: AccessControl,
): Promise<AccessControl | undefined> {
  const { account, gateway } = container;
  const found = await readAccessControl(container, name, etag).catch(() => undefined);
  const wrong = differences(wanted, found);
  let restored = wrong.length;
  let cause: StoreError | undefined;
  while (restored > 0) {
    try {
      const fields = Object.fromEntries(wrong.slice(0, restored).map((field) => [field, wanted[field]]));
      await gateway.send(setAccessControl(account, name, etag, fields), { probe: true });
      break;
    } catch (error) {
      if (isConflict(error)) return found;
      if (!(error instanceof StoreError)) throw error;
      cause = error;
      restored = hasCode(error, 'EACCES') ? restored - 1 : 0;
    }
  }
  if (cause) {
    const lost = wrong.slice(restored).map((field) => NOUNS[field]);
    const [acl, group, owner] = FIELDS.map((field) => wanted[field]);
    account.log.warn(
      { blob: name, acl, group, owner, azureCode: cause.azureCode, requestId: cause.requestId },
      `An edit has reset the ${lost.join(' and ')} of a file, and Azure did not let them be set again. ` +
        'Setting all takes the role Storage Blob Data Owner, or the permissions "eop" of a SAS.',
    );
  }
  return found;
}
