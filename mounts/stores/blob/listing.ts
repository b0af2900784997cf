/**
 * A folder's entries from a delimited listing.
 *
 * One name can come as a blob and as a prefix, and not side by side: `a`, `a.csv`, `a/`. So a name is held back while
 * its twin may still follow on the next page. Such names are prefixes of the page's last one, so they are few.
 * A file is not held past the names that follow it, which would break the order: it is looked up instead.
 */
import { isFileName } from '../paths.js';
import type { Entry, FolderEntry, ListPage } from '../store.js';
import { isPlainText, type Container, type UnreadListing } from './container.js';
import { carriedProperties } from './description.js';
import { entryOf, folderEntryOf, isFolder, type Properties } from './properties.js';
import { likelyMarker, type ListedBlob, type Listing } from './listing-xml.js';

export const PAGE_SIZE = 5000;
const MOST_NAMED = 100;
const MOST_REPEATED = 64;

/** A folder that is only a prefix has no time of its own. This one at least stays the same while we run. */
const STARTED_NS = BigInt(Date.now()) * 1_000_000n;

export function bareFolder(name: string, implicit: boolean): FolderEntry {
  return { kind: 'folder', name, implicit, mode: undefined, mtimeNs: STARTED_NS };
}

/** Whether names within the folder `name` can still come, in a listing that has got as far as `last`. */
export function mayFollow(name: string, last: string): boolean {
  return last.startsWith(name) && last.charAt(name.length) <= '/';
}

interface Folder {
  readonly container: Container;
  readonly prefix: string;
  readonly stat: (name: string) => Promise<Entry | undefined>;
  readonly blobs: WeakMap<Entry, Properties>;
}

interface Position {
  readonly marker: string | undefined;
  /** What the marker leads to, if that has been asked for. */
  readonly unread?: Promise<UnreadListing> | undefined;
  /** How many calls have gone before. */
  readonly call: number;
  /** Each with the call that asked for it. */
  readonly held: ReadonlyMap<Entry, number>;
  /** The last folders of the page before, which Azure can name again, and the files that were looked up. */
  readonly given: ReadonlySet<string>;
}

/** With `items`, which are all that the folder has, it makes no request. */
export function listFolder(folder: Omit<Folder, 'blobs'>, items?: readonly ListedBlob[]): Promise<ListPage> {
  const start: Position = { marker: undefined, call: 0, held: new Map(), given: new Set() };
  return pageAt({ ...folder, blobs: new WeakMap() }, start, items);
}

function blobOf({ prefix, blobs }: Folder, entry: Entry): ReturnType<NonNullable<ListPage['blobOf']>> {
  const blob = blobs.get(entry);
  if (!blob || entry.kind === 'folder' || !isPlainText(blob)) return blob && { etag: blob.etag };
  return { etag: blob.etag, properties: carriedProperties(prefix + entry.name, blob) };
}

/** The names that were held back are looked up, since the marker lies beyond them. */
async function resume(folder: Folder, { marker, held, given }: Position): Promise<ListPage> {
  const found = await Promise.all([...held.keys()].map(({ name }) => folder.stat(name)));
  const present = new Map(found.flatMap((entry) => (entry ? [[entry, 0] as const] : [])));
  return pageAt(folder, { marker, call: 0, held: present, given });
}

/** With `goesOn`, the next page is fetched while this one is read and used. */
async function listingAt(
  { container, prefix }: Folder,
  { marker, unread }: Pick<Position, 'marker' | 'unread'>,
  goesOn: boolean,
): Promise<Listing & Pick<Position, 'unread'>> {
  const fetchAt = (at: string | undefined): Promise<UnreadListing> =>
    container.fetchListing({ prefix, delimited: true, limit: PAGE_SIZE, marker: at });
  const own = await (unread ?? fetchAt(marker));
  const guess = goesOn ? likelyMarker(own.body) : undefined;
  const following = guess === undefined ? undefined : fetchAt(guess);
  following?.catch(() => undefined);
  const listing = await container.readListing(own);
  return { ...listing, unread: listing.marker === guess ? following : undefined };
}

async function pageAt(folder: Folder, start: Position, items?: readonly ListedBlob[]): Promise<ListPage> {
  const { container, prefix, blobs } = folder;
  const entries = new Map([...start.held.keys()].map((entry) => [entry.name, entry]));
  const askedIn = start.unread ? start.call - 1 : start.call;
  const unshown: string[] = [];
  let hasInnerMarker = false;
  // `bind`, because a closure would keep the whole page in memory.
  const finished = (ready: readonly Entry[], next?: Position): ListPage => ({
    entries: ready,
    next: next && pageAt.bind(undefined, folder, next),
    resume: next && resume.bind(undefined, folder, { ...next, unread: undefined }),
    askedIn: Math.min(askedIn, ...start.held.values()),
    hidesBlobs: hasInnerMarker || unshown.length > 0,
    blobOf: blobOf.bind(undefined, folder),
    ...(unshown.length > 0 && { leftOut: blobsAmong.bind(undefined, container, prefix, unshown) }),
  });
  const take = (item: ListedBlob): void => {
    const entry = entryFrom(container, prefix, item);
    if (!entry) {
      if (item.name.startsWith(prefix) && !isMarker(item)) unshown.push(item.name);
      else hasInnerMarker = true;
      return;
    }
    const twin = entries.get(entry.name);
    const kept = start.given.has(entry.name) ? undefined : preferred(twin, entry);
    if (kept) entries.set(entry.name, kept);
    const lost = kept === entry ? twin : entry;
    if (item.properties) blobs.set(entry, item.properties);
    const blob = kept && (blobs.get(kept) ?? (lost && blobs.get(lost)));
    if (blob) blobs.set(kept, blob);
    // An empty blob with a folder's name is how some tools mark one.
    if (lost?.kind !== 'folder' && lost?.size && (kept?.kind ?? 'folder') === 'folder')
      unshown.push(prefix + lost.name);
  };
  if (items) {
    items.forEach(take);
    return finished([...entries.values()]);
  }
  for (let { marker, unread } = start; ;) {
    const page = await listingAt(folder, { marker, unread }, start.call > 0);
    ({ marker, unread } = page);
    page.items.forEach(take);
    if (marker === undefined) return finished([...entries.values()]);
    if (page.items.length === 0) continue;

    // Blobs and prefixes may come as two groups.
    const last = page.items.reduce((end, { name }) => (name > end ? name : end), '').slice(prefix.length);
    const ready: Entry[] = [];
    const held = new Map<Entry, number>();
    const given = new Set<string>();
    for (const entry of entries.values()) {
      const isOpen = mayFollow(entry.name, last);
      const isPassed = isOpen && entry.name !== last && entry.kind !== 'folder';
      if (isPassed && (await folder.stat(entry.name))?.kind !== 'folder') given.add(entry.name);
      if (isOpen && !given.has(entry.name)) held.set(entry, start.held.get(entry) ?? askedIn);
      else ready.push(entry);
    }
    if (ready.length === 0) continue;
    for (const { name } of ready.filter(({ kind }) => kind === 'folder').slice(-MOST_REPEATED)) given.add(name);
    return finished(ready, { marker, unread, call: start.call + 1, held, given });
  }
}

function isMarker({ name, properties }: ListedBlob): boolean {
  return properties !== undefined && (isFolder(properties) || (name.endsWith('/') && properties.size === 0));
}

/** The blobs that these names and prefixes stand for, from the listed folder on. A prefix stands for those not named. */
async function blobsAmong(container: Container, prefix: string, names: readonly string[]): Promise<string[]> {
  const found: string[] = [];
  for (const name of names) {
    const isWorthListing = name.endsWith('/') && name !== prefix && found.length < MOST_NAMED;
    const page = isWorthListing ? await container.list({ prefix: name, limit: MOST_NAMED }) : undefined;
    found.push(...(page?.items ?? []).filter((item) => !isMarker(item)).map((item) => item.name));
    if (!page || page.items.length === 0 || page.marker !== undefined) found.push(name);
  }
  return found.map((name) => name.slice(prefix.length));
}

function entryFrom(container: Container, prefix: string, { name: full, properties }: ListedBlob): Entry | undefined {
  if (full === prefix || !full.startsWith(prefix)) return undefined;
  const isPrefix = full.endsWith('/');
  const name = full.slice(prefix.length, isPrefix ? -1 : undefined);
  if (!isFileName(name)) {
    container.account.log.warn(
      { blob: full },
      'A blob is left out of a listing, since its name cannot be a file name.',
    );
    return undefined;
  }
  if (!properties) return bareFolder(name, !container.account.hierarchical);
  return isPrefix ? folderEntryOf(name, properties) : entryOf(name, properties);
}

/** A folder wins over a file, and a marker over a bare prefix. */
function preferred(first: Entry | undefined, second: Entry): Entry {
  const rank = (entry: Entry): number => (entry.kind !== 'folder' ? 0 : entry.implicit ? 1 : 2);
  return first && rank(first) >= rank(second) ? first : second;
}
