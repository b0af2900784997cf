/**
 * Atomic renames on a hierarchical account.
 *
 * A rename cannot carry the id of its change. When one is refused, the two names show whether it has already happened,
 * in an attempt whose reply was lost or before a crash: the source is gone, and the destination is what it was.
 */
import { AzureError } from '../azure/azure-error.js';
import { header, type AzureRequest, type Reply } from '../azure/request.js';
import { conflict, isConflict } from '../blob/conflicts.js';
import { BRIEFLY, halfDone, isOutage, mayHaveWorked } from '../blob/half-done.js';
import { isFolder, quoted, type Properties } from '../blob/properties.js';
import { parentPath } from '../paths.js';
import { hasCode, StoreError } from '../store-error.js';
import type { FileMove, FolderMove } from '../store.js';
import { continued, rename } from './dfs-requests.js';
import { makeDirectory } from './directories.js';
import type { LakeContainer } from './lake-container.js';

/** Resolves to the ETag at `to`, which is the one that the file had. */
export async function renameFile(container: LakeContainer, from: string, to: string, move: FileMove): Promise<string> {
  const { etag, replaces } = move;
  const request = rename(container.account, from, to, etag, replaces);
  try {
    const moved = quoted(header(await sendWithParents(container, request, to), 'etag') ?? etag);
    const seen = container.lastSeen(from);
    if (seen?.etag === moved) container.remember(to, seen);
    return moved;
  } catch (error) {
    const [source, destination] = await bothNames(container, from, to, move, error);
    if (!isConflict(error)) {
      if (source?.etag !== etag && destination?.etag === etag) return etag;
      throw error;
    }
    // ETags are times, so two files can share one. Only the source's absence makes the destination ours.
    if (source?.etag === etag) throw (destination ?? replaces) ? conflict(container, to, replaces, error) : error;
    if (destination?.etag === etag && etag !== replaces) return etag;
    if (source && !isFolder(source)) throw conflict(container, from, etag, error);
    throw new StoreError('ENOENT', `${container.quote(from)} does not exist.`, error);
  }
}

export async function renameFolder(
  container: LakeContainer,
  from: string,
  to: string,
  move: FolderMove,
): Promise<void> {
  const request = rename(container.account, from, to);
  const etag = container.folderEtags.get(from);
  let begun = false;
  try {
    let reply = await sendWithParents(container, request, to);
    begun = true;
    for (let token; (token = header(reply, 'x-ms-continuation'));) {
      reply = await container.gateway.send(continued(request, token));
    }
  } catch (error) {
    if (begun && !isConflict(error)) {
      throw halfDone(error, `Each file of ${container.quote(from)} is still there, or in ${container.quote(to)}.`);
    }
    const [source, destination] = await bothNames(container, from, to, move, error);
    if (!isConflict(error)) {
      if (!source && destination && isFolder(destination)) return;
      throw error;
    }
    // Another writer may have used the old name again since.
    if (etag !== undefined && destination?.etag === etag && source?.etag !== etag) return;
    if (source) throw destination ? conflict(container, to, undefined, error) : error;
    // If we have seen the source and sent the rename only once, a different folder at the destination is not our doing.
    const mayBeOurs = etag === undefined || (error instanceof AzureError && error.repeated);
    if (mayBeOurs && destination && isFolder(destination)) return;
    throw new StoreError('ENOENT', `There is no folder ${container.quote(from)}.`, error);
  }
}

/** What the two names hold after a rename has failed. Throws that failure where there is nothing to find out. */
async function bothNames(
  container: LakeContainer,
  from: string,
  to: string,
  move: FileMove | FolderMove,
  error: unknown,
): Promise<[Properties | undefined, Properties | undefined]> {
  if (!isConflict(error) && (!mayHaveWorked(error) || (move.patient && isOutage(error)))) throw error;
  const options = isOutage(error) ? BRIEFLY : undefined;
  return Promise.all([container.head(from, options), container.head(to, options)]).catch((failure: unknown) => {
    if (!mayHaveWorked(error)) throw failure;
    throw halfDone(failure, `${container.quote(from)} has either that name or ${container.quote(to)}.`);
  });
}

/** As on a flat account, missing parents come into being with the move. */
async function sendWithParents(container: LakeContainer, request: AzureRequest, to: string): Promise<Reply> {
  try {
    return await container.gateway.send(request);
  } catch (error) {
    const orphan = hasCode(error, 'ENOENT') && error.azureCode === 'RenameDestinationParentPathNotFound';
    if (!orphan || !to.includes('/')) throw error;
  }
  const parent = parentPath(to);
  await makeDirectory(container, parent, {}).catch((error: unknown) => {
    throw hasCode(error, 'EEXIST')
      ? new StoreError('ENOTDIR', `${container.quote(parent)} is not a folder.`, error)
      : error;
  });
  return container.gateway.send(request);
}
