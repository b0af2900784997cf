/** Making and removing the real folders of a hierarchical account. */
import { isConflict } from '../blob/conflicts.js';
import { etagOf, isFolder } from '../blob/properties.js';
import { standsFor, withoutFolderMark, type Metadata } from '../blob/metadata.js';
import { hasCode, StoreError } from '../store-error.js';
import { createDirectory, deleteEmptyDirectory } from './dfs-requests.js';
import type { LakeContainer } from './lake-container.js';

/** How often to look again when another writer changes the name between two of our requests. */
const TRIES = 5;

/** Leaves a folder that is there as it is, also when it is our own from an attempt whose reply was lost. */
export async function makeDirectory(container: LakeContainer, name: string, metadata: Metadata): Promise<void> {
  // Azure keeps that mark itself.
  const own = withoutFolderMark(metadata);
  for (let tries = 1; ; tries++) {
    try {
      const reply = await container.gateway.send(createDirectory(container.account, name, own));
      container.folderEtags.set(name, etagOf(reply));
      return;
    } catch (error) {
      if (!hasCode(error, 'EEXIST', 'ESTALE', 'ENOTDIR')) throw error;
      const found = await container.head(name);
      if (found && !standsFor(found.metadata, metadata))
        throw new StoreError('EEXIST', `${container.quote(name)} already exists.`, error);
      if (found && isFolder(found)) return;
      if (found) throw new StoreError('EEXIST', `${container.quote(name)} already exists, and is not a folder.`, error);
      if (error.code === 'ENOTDIR' || tries === TRIES) throw error;
    }
  }
}

/** Azure decides whether it is empty. The look beforehand is because the same call would delete a file. */
export async function removeDirectory(container: LakeContainer, name: string): Promise<void> {
  for (let tries = 1; ; tries++) {
    const found = await container.head(name);
    if (!found) return;
    if (!isFolder(found)) throw new StoreError('ENOTDIR', `${container.quote(name)} is not a folder.`);
    try {
      await container.gateway.send(deleteEmptyDirectory(container.account, name, found.etag));
      return;
    } catch (error) {
      if (!isConflict(error) || tries === TRIES) throw error;
    }
  }
}
