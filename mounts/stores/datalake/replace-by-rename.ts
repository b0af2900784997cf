/**
 * Makes a file's next version in a temporary folder beside it, and renames it into place with its ACL already set.
 *
 * For a private file the folder lets only its maker in, since an upload cannot be given an ACL. Its name depends on the
 * change, so a repeat removes what a crash has left, and no other writer can make it anew with the default ACL.
 */
import { createHash } from 'node:crypto';
import { ownVersion } from '../blob/conflicts.js';
import { BRIEFLY } from '../blob/half-done.js';
import { baseName, childPath, parentPath } from '../paths.js';
import { readAccessControl, restoreAccessControl, wouldExpose, type KeptAccess } from './access-control.js';
import { admitsMore } from './acl.js';
import { setAccessControl } from './dfs-requests.js';
import { makeDirectory, removeDirectory } from './directories.js';
import type { LakeContainer } from './lake-container.js';
import { renameFile } from './renames.js';

const OWNER_ONLY = { 'x-ms-acl': 'user::rwx,group::---,other::---' };

interface Replacement {
  /** The change id that the new version carries. */
  readonly id: string;
  readonly replaces: string | undefined;
  readonly kept: KeptAccess | undefined;
}

function temporaryName(name: string, id: string): string {
  const digest = createHash('sha256').update(`${id} ${name}`).digest('hex').slice(0, 16);
  return childPath(parentPath(name), `.dbfs-replacing-${digest}/${baseName(name)}`);
}

/** `make` stores the version under the name that it is given. Both resolve to its ETag. */
export async function replaceByRename(
  container: LakeContainer,
  name: string,
  { id, replaces, kept }: Replacement,
  make: (temporary: string) => Promise<string>,
): Promise<string> {
  const temporary = temporaryName(name, id);
  const folder = parentPath(temporary);
  try {
    await makeDirectory(container, folder, {});
    if (kept?.isPrivate)
      await container.gateway.send(setAccessControl(container.account, folder, undefined, OWNER_ONLY));
    const etag = await make(temporary);
    if (kept) await restoreAccessControl(container, temporary, etag, kept.access);
    if (kept?.isPrivate) {
      const restored = await readAccessControl(container, temporary, etag);
      if (!restored || admitsMore(kept.access, restored)) throw wouldExpose(container, name);
    }
    return await renameFile(container, temporary, name, { id, etag, replaces });
  } catch (error) {
    return (await ownVersion(container, name, { id, replaces }, error)).etag;
  } finally {
    await removeTemporary(container, name, id);
  }
}

/** A failure is in the log, and is none of the change. */
export async function removeTemporary(container: LakeContainer, name: string, id: string): Promise<void> {
  const temporary = temporaryName(name, id);
  const remove = async (): Promise<void> => {
    const left = await container.head(temporary, BRIEFLY);
    if (left) await container.delete(temporary, left.etag);
    await removeDirectory(container, parentPath(temporary));
  };
  await remove().catch(() => {});
}
