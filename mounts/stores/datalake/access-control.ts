/**
 * Carries a file's ACL, owner and group over an upload or a copy, which gives it what its folder gives a new file.
 *
 * Where that lets nobody new read it, they are set again afterwards. Otherwise the new version is made out of sight
 * (replace-by-rename.ts), or the change is refused.
 */
import { each } from '../../../base/each.js';
import { header, type Reply } from '../azure/request.js';
import { isConflict } from '../blob/conflicts.js';
import { isOutage } from '../blob/half-done.js';
import { etagOf } from '../blob/properties.js';
import { parentPath } from '../paths.js';
import { hasCode, StoreError } from '../store-error.js';
import { admitsMore, inheritedFrom, type AccessControl } from './acl.js';
import { getAccessControl, setAccessControl } from './dfs-requests.js';
import type { LakeContainer } from './lake-container.js';

/** From what matters most, which is also what takes the least privilege to set. */
const FIELDS = ['acl', 'group', 'owner'] as const;
const HEADS_AT_ONCE = 32;

export interface KeptAccess {
  readonly access: AccessControl;
  /** The folder would let someone read the file whom this keeps out. */
  readonly isPrivate: boolean;
}

/** Before the API version 2023-11-03, Blob's properties have only the permission bits. */
function accessControlOf(reply: Reply): AccessControl | undefined {
  const bits = header(reply, 'x-ms-permissions');
  const acl = header(reply, 'x-ms-acl') ?? bits?.replace(/(...)(...)(...).*/, 'user::$1,group::$2,other::$3');
  if (acl === undefined) return undefined;
  return { acl, group: header(reply, 'x-ms-group') ?? '', owner: header(reply, 'x-ms-owner') ?? '' };
}

/** Through DFS, or else from Blob's properties. Undefined if that version is gone, or if Azure will not tell. */
export async function readAccessControl(
  container: LakeContainer,
  name: string,
  etag?: string,
): Promise<AccessControl | undefined> {
  if (await container.maySetAcls()) {
    try {
      return accessControlOf(
        await container.gateway.send(getAccessControl(container.account, name, etag), { probe: true }),
      );
    } catch (error) {
      if (isOutage(error)) throw error;
      if (isConflict(error)) return undefined;
    }
  }
  if (name === '') return undefined;
  try {
    const reply = await container.headReply(name, { probe: true });
    return reply && etagOf(reply) === (etag ?? etagOf(reply)) ? accessControlOf(reply) : undefined;
  } catch (error) {
    if (hasCode(error, 'EACCES')) return undefined;
    throw error;
  }
}

/** Of the nearest folder above that exists and can be read, from which those between inherit. */
async function readFolderAbove(container: LakeContainer, name: string): Promise<AccessControl | undefined> {
  if (name === '') return undefined;
  return (await readAccessControl(container, parentPath(name))) ?? readFolderAbove(container, parentPath(name));
}

function isExposedIn(folder: AccessControl | undefined, access: AccessControl, permission?: 'r' | 'x'): boolean {
  return admitsMore(access, inheritedFrom(folder ?? { acl: '', group: access.group }), permission);
}

export function wouldExpose(container: LakeContainer, name: string): StoreError {
  return new StoreError(
    'EACCES',
    `The ACL of ${container.quote(name)} keeps out someone whom its folder lets in, and this change would lose it. ` +
      'Keeping it takes the DFS endpoint, and the role Storage Blob Data Owner or the permissions "eop" of a SAS.',
  );
}

/**
 * What a new version at `to` must keep of `name`. Undefined on a flat account, or if that version is gone. EACCES if the
 * file is private and the credential cannot keep it so.
 */
export async function accessToKeep(
  container: LakeContainer,
  name: string,
  etag: string | undefined,
  to = name,
): Promise<KeptAccess | undefined> {
  const maySet = await container.maySetAcls();
  if (!container.account.hierarchical) return undefined;
  const [access, folder] = await Promise.all([
    readAccessControl(container, name, etag),
    readFolderAbove(container, to),
  ]);
  if (!access) return undefined;
  const isPrivate = isExposedIn(folder, access);
  if (isPrivate && !maySet) throw wouldExpose(container, name);
  return { access, isPrivate };
}

/** For a folder that must be renamed by copying. EACCES if it, or anything in it, would lose an ACL that keeps someone out. */
export async function assertNothingPrivateIn(container: LakeContainer, from: string, to: string): Promise<void> {
  if (!container.account.hierarchical) return;
  const folder = await readFolderAbove(container, to);
  const check = async (name: string): Promise<void> => {
    const reply = await container.headReply(name);
    const access = reply && accessControlOf(reply);
    const isFolder = reply && header(reply, 'x-ms-resource-type') === 'directory';
    if (access && (isExposedIn(folder, access) || (isFolder && isExposedIn(folder, access, 'x'))))
      throw wouldExpose(container, name);
  };
  await check(from);
  for await (const { items } of container.pages(`${from}/`))
    await each(items, HEADS_AT_ONCE, ({ name }) => check(name));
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
  let restored = (await container.maySetAcls()) ? wrong.length : 0;
  let cause: StoreError | undefined;
  while (restored > 0) {
    try {
      const fields = Object.fromEntries(wrong.slice(0, restored).map((field) => [`x-ms-${field}`, wanted[field]]));
      await gateway.send(setAccessControl(account, name, etag, fields), { probe: true });
      break;
    } catch (error) {
      if (isConflict(error)) return found;
      if (!(error instanceof StoreError)) throw error;
      cause = error;
      restored = hasCode(error, 'EACCES') ? restored - 1 : 0;
    }
  }
  if (restored < wrong.length) {
    const lost = wrong.slice(restored).map((field) => (field === 'acl' ? 'ACL' : field));
    account.log.warn(
      { blob: name, ...wanted, azureCode: cause?.azureCode, requestId: cause?.requestId },
      `An edit has reset the ${lost.join(' and ')} of a file, and Azure did not let them be set again. ` +
        'Setting all takes the DFS endpoint, and the role Storage Blob Data Owner or the permissions "eop" of a SAS.',
    );
  }
  return found;
}
