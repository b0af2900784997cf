/**
 * A folder's rename on a flat account, one page of its blobs at a time. It goes by blob names and not by entries, so
 * blobs that no listing shows move too. A marker is made before what is in its folder, and deleted after it, which is
 * also the order that a hierarchical account demands when it is reached through its Blob endpoint.
 *
 * A page is copied whole before any of it is deleted, so the usual failure leaves the source untouched. Whatever has been
 * done by then is undone: `mv` and Hadoop would move the source into a destination that was left behind. Only a move that its
 * `watch` has stopped is left as it is.
 */
import { nameFault } from '../azure/names.js';
import { each } from '../../../base/each.js';
import { tolerating } from '../../../base/thrown.js';
import { hasCode, StoreError } from '../store-error.js';
import type { FolderMove } from '../store.js';
import type { Container } from './container.js';
import { copyBlob, hasFailed } from './copy-blob.js';
import { namesBelow, putMarker, setFolderAttributes } from './folders.js';
import { BRIEFLY, halfDone, isOutage, mayHaveWorked } from './half-done.js';
import { mayFollow } from './listing.js';
import { changeOf, claimOf, copiedFrom, withChange, withPinnedTime } from './metadata.js';
import { deleteSource } from './move-file.js';
import { isFolder, type Properties } from './properties.js';
import { assertMayDelete } from './retention.js';
import type { Listing } from './listing-xml.js';

/** No more than the container remembers the properties of, which saves a request for each blob. */
const PAGE_SIZE = 500;
/** They run through `each`, so nothing moves any more once the rename has rejected. */
const MOVES_AT_ONCE = 32;

interface Blob {
  readonly name: string;
  readonly properties: Properties;
}

interface Attempt extends FolderMove {
  /** Something may be under the new name. */
  begun: boolean;
}

export async function moveFolder(container: Container, from: string, to: string, move: FolderMove): Promise<void> {
  const attempt = { ...move, begun: false };
  try {
    await moveForward(container, from, to, attempt);
  } catch (error) {
    if (!attempt.begun || move.watch?.signal.aborted || (move.patient && isOutage(error))) throw error;
    await moveBack(container, from, to, move).catch(() => {
      throw halfDone(
        error,
        `Each file of ${container.quote(from)} is still there, or in ${container.quote(to)}, or both.`,
      );
    });
    throw error;
  }
}

/** For the requests that put something under the new name. */
async function tracked<T>(attempt: Attempt, request: Promise<T>): Promise<T> {
  try {
    const result = await request;
    attempt.begun = true;
    return result;
  } catch (error) {
    attempt.begun ||= mayHaveWorked(error);
    throw error;
  }
}

async function moveForward(container: Container, from: string, to: string, move: Attempt): Promise<void> {
  const eachUntilStopped = <Item>(items: readonly Item[], work: (item: Item) => Promise<void>): Promise<void> =>
    each(items, MOVES_AT_ONCE, async (item) => {
      move.watch?.signal.throwIfAborted();
      await work(item);
    });
  const renamed = (name: string): string => to + name.slice(from.length);
  const list = (marker?: string) => container.list({ prefix: `${from}/`, limit: PAGE_SIZE, marker });
  const [top, first] = await Promise.all([markerOf(container, from), list()]);
  let markers: Blob[] = top && isFolder(top) ? [{ name: from, properties: top }] : [];
  let unmade = markers;
  let found = markers.length > 0;

  for (let page = first; ; page = await list(page.marker)) {
    const blobs = blobsOf(page);
    found ||= blobs.length > 0;
    const [sample] = [...blobs, ...unmade];
    if (sample) await assertMayDelete(container, sample.name);
    for (const { name } of blobs) {
      const fault = nameFault(container.account, renamed(name));
      // The other faults lie in what another tool has named, and Azure has let stand.
      if (fault?.code === 'ENAMETOOLONG') throw fault;
    }
    const folders = blobs.filter(isMarker);
    const files = blobs.filter((blob) => !isMarker(blob));
    for (const level of byDepth([...unmade, ...folders])) {
      await eachUntilStopped(level, ({ name, properties }) =>
        tracked(
          move,
          putMarker(
            container,
            renamed(name),
            withChange(withPinnedTime(properties.metadata, properties.lastModifiedMs), claimOf(move)),
          ),
        ),
      );
    }
    const copied = new Map<string, string>();
    await eachUntilStopped(files, async (blob) => {
      const etag = await copyLatest(container, blob, renamed(blob.name), blob.name.slice(from.length + 1), move);
      if (etag !== undefined) copied.set(blob.name, etag);
    });
    await eachUntilStopped([...copied], ([name, etag]) => deleteSource(container, name, etag).then(move.watch?.onFile));

    const last = blobs.at(-1)?.name;
    const isOpen = ({ name }: Blob): boolean =>
      page.marker !== undefined && (last === undefined || mayFollow(name, last));
    markers = [...markers, ...folders];
    for (const level of byDepth(markers.filter((marker) => !isOpen(marker))).reverse()) {
      await eachUntilStopped(level, (marker) => deleteMarker(container, marker));
    }
    [markers, unmade] = [markers.filter(isOpen), []];
    if (page.marker === undefined) break;
  }

  if (found || (await container.head(to)) || (await namesBelow(container, to, 1)).length > 0) return;
  throw new StoreError(top ? 'ENOTDIR' : 'ENOENT', `There is no folder ${container.quote(from)}.`);
}

/** An empty blob that marks the folder gets a marker's metadata, or it would stay behind as a file. */
async function markerOf(container: Container, name: string): Promise<Properties | undefined> {
  const found = await container.head(name);
  if (found?.size !== 0 || isFolder(found)) return found;
  await setFolderAttributes(container, name, {}).catch(tolerating('ENOTDIR'));
  return container.head(name);
}

/** Follows a file that another writer replaces or deletes between the listing and the copy. Gives the ETag copied. */
async function copyLatest(
  container: Container,
  blob: Blob,
  to: string,
  path: string,
  move: Attempt,
): Promise<string | undefined> {
  const ambiguous = nameFault(container.account, blob.name) !== undefined || blob.name.includes('//');
  let { etag } = blob.properties;
  for (let tries = 1; ; tries++) {
    try {
      const copy = { id: move.id, etag, replaces: undefined, onStarted: () => (move.begun = true) };
      const made = await tracked(move, copyBlob(container, blob.name, to, copy));
      move.onCopied?.(path, etag, made);
      return etag;
    } catch (error) {
      if (!hasCode(error, 'ESTALE', 'ENOENT')) throw error;
      // Azure may have taken the name for another blob's, which must not move in its place.
      if (ambiguous) throw new StoreError('EINVAL', `Azure does not find ${container.quote(blob.name)} by its name.`);
      const latest = await container.head(blob.name);
      if (!latest) return undefined;
      if (tries === 3) throw error;
      etag = latest.etag;
    }
  }
}

/** Takes away what carries the move's id under the new name. A copy goes only once its source is seen to be there. */
async function moveBack(container: Container, from: string, to: string, move: FolderMove): Promise<void> {
  const oldName = (name: string): string => from + name.slice(to.length);
  const isOurs = ({ properties }: Blob): boolean => changeOf(properties.metadata)?.startsWith(claimOf(move)) === true;
  const top = await container.head(to, BRIEFLY);
  const markers: Blob[] = (top && isFolder(top) ? [{ name: to, properties: top }] : []).filter(isOurs);
  let restored = 0;
  for await (const page of container.pages(`${to}/`, PAGE_SIZE)) {
    const blobs = blobsOf(page).filter(isOurs);
    markers.push(...blobs.filter(isMarker));
    for (const level of byDepth(markers.slice(restored))) {
      await each(level, MOVES_AT_ONCE, async ({ name, properties }) => {
        if (!(await container.head(oldName(name)))) await putMarker(container, oldName(name), properties.metadata);
      });
    }
    restored = markers.length;
    await each(
      blobs.filter((blob) => !isMarker(blob)),
      MOVES_AT_ONCE,
      async ({ name }) => {
        const [source, copy] = await Promise.all([container.head(oldName(name)), container.head(name)]);
        if (!copy || !isOurs({ name, properties: copy })) return;
        if (!source && !hasFailed(copy)) {
          const back = { id: `${move.id}-back`, etag: copy.etag, replaces: undefined };
          const etag = await copyBlob(container, name, oldName(name), back);
          move.onCopied?.(name.slice(to.length + 1), copy.etag, etag);
        } else if (source) {
          move.onCopied?.(name.slice(to.length + 1), copy.etag, copiedFrom(copy.metadata) ?? source.etag);
        }
        await container.delete(name, copy.etag);
      },
    );
  }
  for (const level of byDepth(markers).reverse())
    await each(level, MOVES_AT_ONCE, (blob) => deleteMarker(container, blob));
}

function blobsOf({ items }: Listing): Blob[] {
  return items.flatMap(({ name, properties }) => (properties ? [{ name, properties }] : []));
}

/** One whose name ends in a slash moves as a file does. */
function isMarker({ name, properties }: Blob): boolean {
  return isFolder(properties) && !name.endsWith('/');
}

async function deleteMarker(container: Container, { name, properties }: Blob): Promise<void> {
  try {
    await container.delete(name, properties.etag);
  } catch (error) {
    // Another writer is using the folder again.
    if (!hasCode(error, 'ESTALE', 'ENOTEMPTY')) throw error;
  }
}

function byDepth(blobs: readonly Blob[]): Blob[][] {
  const levels: Blob[][] = [];
  for (const blob of blobs) (levels[blob.name.split('/').length] ??= []).push(blob);
  return levels.filter(Boolean);
}
