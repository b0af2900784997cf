/**
 * Folders on a flat account. We write a marker, an empty blob with `hdi_isfolder`, and also accept `NAME/` or none.
 *
 * Some tools write an empty blob with no such metadata. That is a marker only while there are names below it, so it is
 * given the metadata before a change can take the last of them away.
 */
import { updatedAttributes } from '../attributes.js';
import { hasCode, StoreError } from '../store-error.js';
import type { AttributeUpdate, Stat, Leaving } from '../store.js';
import { isConflict } from './conflicts.js';
import type { Container } from './container.js';
import { bareFolder } from './listing.js';
import { attributesOf, changeOf, standsFor, withAttributes, withChange, type Metadata } from './metadata.js';
import { isFolder, type Properties } from './properties.js';
import { xattrsOf } from './xattrs.js';
import type { ListedBlob } from './listing-xml.js';

/** How often to look again when another writer changes a marker between two of our requests. */
const TRIES = 5;

/** Leaves a marker that is already there as it is. EEXIST if a file has the name. */
export async function putMarker(container: Container, name: string, metadata: Metadata): Promise<void> {
  for (const again of [false, true]) {
    try {
      return await createMarker(container, name, metadata, again);
    } catch (error) {
      if (!hasCode(error, 'EEXIST', 'ESTALE')) throw error;
    }
    const found = await container.head(name);
    if (!found) continue;
    if (!standsFor(found.metadata, metadata))
      throw new StoreError('EEXIST', `${container.quote(name)} already exists.`);
    if (isFolder(found)) return;
    if ((await namesBelow(container, name, 1)).length === 0) break;
    // A folder wins over a blob of the same name, so it exists.
    if (found.size === 0) await setFolderAttributes(container, name, attributesOf(metadata, found.lastModifiedMs));
    return;
  }
  throw new StoreError('EEXIST', `${container.quote(name)} already exists, and is not a folder.`);
}

/** `again`: it was refused once, and yet no blob has the name. */
async function createMarker(container: Container, name: string, metadata: Metadata, again: boolean): Promise<void> {
  if (again) return void (await container.putOverStagedBlocks(name, metadata));
  const description = { headers: {}, metadata };
  const etag = await container.putBlob(name, Buffer.alloc(0), description, undefined);
  const made = { etag, size: 0, lastModifiedMs: Date.now(), isBlockBlob: true, seenAt: performance.now() };
  container.remember(name, { ...description, ...made });
}

export async function setFolderAttributes(container: Container, name: string, change: AttributeUpdate): Promise<Stat> {
  for (let tries = 1; ; tries++) {
    // The change is conditional, so a marker that was seen before needs no second look.
    const seen = tries === 1 ? container.lastSeen(name) : undefined;
    const marker = seen && isFolder(seen) ? seen : await container.head(name);
    const isMarked = marker !== undefined && isFolder(marker);
    if (!isMarked && (await namesBelow(container, name, 1)).length === 0) throw noFolder(container, name, marker);
    if (marker?.size) {
      throw new StoreError('EPERM', `A blob has the name ${container.quote(name)}, so the folder has no marker.`);
    }
    const shown = isMarked ? attributesOf(marker.metadata, marker.lastModifiedMs) : bareFolder(name, true);
    const attributes = updatedAttributes(shown, change);
    const old = marker?.metadata ?? {};
    // The change that made the folder may yet be repeated.
    const metadata = withChange(withAttributes(old, 'folder', attributes), changeOf(old));
    try {
      // An archived blob can only be deleted. The names below keep the folder meanwhile.
      const isArchived = !isMarked && marker?.unchangeable === 'archived';
      if (isArchived) await container.delete(name, marker.etag);
      if (marker && !isArchived) await changeMarker(container, name, marker, metadata);
      else await createMarker(container, name, metadata, tries > 1);
      return { ...attributes, xattrEdits: undefined, xattrs: xattrsOf(metadata) };
    } catch (error) {
      // It may also be gone, or Azure may have made a real folder of it.
      if (marker && marker === seen && error instanceof StoreError && !error.transient) continue;
      if (tries === TRIES || !isConflict(error)) throw error;
    }
  }
}

async function changeMarker(container: Container, name: string, marker: Properties, metadata: Metadata): Promise<void> {
  container.remember(name, { ...marker, metadata, etag: await container.setMetadata(name, metadata, marker.etag) });
}

export async function removeFolder(container: Container, name: string, leaving: Leaving | undefined): Promise<void> {
  const count = 2 + (leaving?.names.size ?? 0);
  const [marker, all] = await Promise.all([container.head(name), namesBelow(container, name, count), leaving?.gone]);
  const below = all.filter((item) => !leaving?.names.has(item.name.slice(name.length + 1)));
  // A blob named `NAME/` is a marker only if it is empty.
  if (below.some((item) => item.name !== `${name}/` || item.properties?.size !== 0)) {
    throw new StoreError('ENOTEMPTY', `The folder ${container.quote(name)} is not empty.`);
  }
  const slashed = below[0]?.properties;
  if (slashed) await container.delete(`${name}/`, slashed.etag);
  if (marker && isFolder(marker)) await container.delete(name, marker.etag);
  else if (marker && !slashed) throw noFolder(container, name, marker);
}

/** At least `count` blobs below a folder, or all that there are. */
export async function namesBelow(container: Container, name: string, count: number): Promise<ListedBlob[]> {
  const found: ListedBlob[] = [];
  try {
    for await (const { items } of container.pages(`${name}/`, count)) {
      found.push(...items);
      if (found.length >= count) break;
    }
  } catch (error) {
    // A hierarchical account refuses a prefix that runs through a file.
    if (!hasCode(error, 'ENOTDIR')) throw error;
  }
  return found;
}

function noFolder(container: Container, name: string, file: Properties | undefined): StoreError {
  return new StoreError(file ? 'ENOTDIR' : 'ENOENT', `There is no folder ${container.quote(name)}.`);
}
