/** One page of List Blobs. */
import { startOptimizer } from '../../../base/optimizer.js';
import { addFolderMark } from './metadata.js';
import {
  CONTENT_HEADERS,
  namedScope,
  notAzure,
  quoted,
  tierToKeep,
  timeOfMaking,
  unchangeableOf,
  type Properties,
} from './properties.js';
import { Shapes, type Action, type Actions } from './xml-shapes.js';
import { detached, SLICE, textOf, walk } from './xml.js';

/** The whole answer to most lookups of a missing name. */
const EMPTY_LISTING =
  /^(?:<\?xml[^<>]*>)?<EnumerationResults\b[^<>]*>(?:<(Prefix|MaxResults)>[^<]*<\/\1>)*<Blobs(?: ?\/|><\/Blobs)><NextMarker(?: ?\/|><\/NextMarker)><\/EnumerationResults>$/;
const BEFORE_AN_ITEM = /<Blobs>|<\/Blob(?:Prefix)?>/g;

export interface ListedBlob {
  /** Within the container. A common prefix ends in a slash. */
  readonly name: string;
  /** A common prefix has them only on a hierarchical account. */
  readonly properties: Properties | undefined;
}

export interface Listing {
  readonly items: readonly ListedBlob[];
  readonly marker: string | undefined;
}

class Item {
  name = '';
  etag = '';
  size = 0;
  lastModifiedMs = 0;
  type = 'BlockBlob';
  created: string | undefined;
  contentMd5: string | undefined;
  isDirectory = false;
  tier: string | undefined;
  tierInferred = false;
  sealed: string | undefined;
  hasTags = false;
  encryptionScope: string | undefined;
  readonly headers: Record<string, string> = {};
  readonly metadata: [string, string][] = [];
}

interface Page {
  readonly items: ListedBlob[];
  readonly seenAt: number;
  marker: string | undefined;
  /** The one that is being read. */
  item: Item;
}

/** For values that most blobs share with the one before. */
function repeating<T>(convert: (text: string) => T): (text: string) => T {
  let last: { text: string; value: T } | undefined;
  return (text) => {
    if (last?.text !== text) last = { text: (text = detached(text)), value: convert(text) };
    return last.value;
  };
}

const timeOf = repeating((text) => Date.parse(text) || 0);
const scopeOf = repeating(namedScope);

const PROPERTIES = new Map<string, Action<Item>>([
  ['Etag', (item, text) => (item.etag = detached(quoted(text)))],
  ['Content-Length', (item, text) => (item.size = Number(text))],
  ['Last-Modified', (item, text) => (item.lastModifiedMs = timeOf(text))],
  ['BlobType', (item, text) => (item.type = text)],
  ['Creation-Time', (item, text) => (item.created = text)],
  ['Content-MD5', (item, text) => (item.contentMd5 = detached(text))],
  ['ResourceType', (item, text) => (item.isDirectory = text === 'directory')],
  ['AccessTier', (item, text) => (item.tier = text)],
  ['AccessTierInferred', (item, text) => (item.tierInferred = text === 'true')],
  ['Sealed', (item, text) => (item.sealed = text)],
  ['TagCount', (item, text) => (item.hasTags = Number(text) > 0)],
  ['EncryptionScope', (item, text) => (item.encryptionScope = scopeOf(text))],
  ...CONTENT_HEADERS.map((name): [string, Action<Item>] => {
    const keep = repeating((text) => text);
    return [name.replace(/\b\w/g, (c) => c.toUpperCase()), (item, text) => (item.headers[name] = keep(text))];
  }),
]);

function listedProperties(item: Item, seenAt: number): Properties {
  const { etag, size, lastModifiedMs, type, headers, hasTags, encryptionScope, contentMd5 } = item;
  return {
    etag,
    size,
    lastModifiedMs,
    isBlockBlob: type === 'BlockBlob',
    appendBlobSince: type === 'AppendBlob' ? timeOfMaking(item.created) : undefined,
    contentMd5,
    headers,
    metadata: item.metadata.length > 0 ? Object.fromEntries(item.metadata) : {},
    tier: tierToKeep(item.tier, item.tierInferred),
    unchangeable: unchangeableOf(item.tier, item.sealed),
    hasTags,
    encryptionScope,
    isRealFolder: item.isDirectory,
    seenAt,
  };
}

function endItem(page: Page): void {
  const { item } = page;
  page.items.push({ name: item.name, properties: item.etag === '' ? undefined : listedProperties(item, page.seenAt) });
  page.item = new Item();
}

function endBlob(page: Page): void {
  const { etag, isDirectory, metadata } = page.item;
  if (etag === '') throw notAzure('a listed blob has no ETag');
  if (isDirectory) addFolderMark(metadata);
  endItem(page);
}

const setName: Action<Page> = ({ item }, text) => (item.name = detached(text));

const actionFor: Actions<Page> = (element, parent) => {
  if (parent === 'Properties') {
    const set = PROPERTIES.get(element);
    return set && (({ item }, text) => text !== '' && set(item, text));
  }
  if (parent === 'Metadata') {
    const key = detached(element);
    return ({ item }, text) => item.metadata.push([key, detached(text)]);
  }
  if (parent === 'Blobs') return element === 'Blob' ? endBlob : endItem;
  if (element === 'Name') return setName;
  return element === 'NextMarker' ? (page, text) => text !== '' && (page.marker = detached(text)) : undefined;
};

const shapes = new Shapes('Blobs', actionFor);

/** A guess at a listing's marker, from its last bytes alone. */
export function likelyMarker(body: Buffer): string | undefined {
  return /<NextMarker>([^<&]+)<\/NextMarker>\s*<\/EnumerationResults>\s*$/.exec(body.subarray(-8192).toString())?.[1];
}

/** `seenAt`: when the body came. */
export async function parseListing(body: Buffer, seenAt = performance.now()): Promise<Listing> {
  const xml = textOf(body);
  if (xml.length > SLICE) startOptimizer();
  else if (xml.length < 2048 && EMPTY_LISTING.test(xml)) return { items: [], marker: undefined };
  const page: Page = { items: [], seenAt, marker: undefined, item: new Item() };
  await walk(
    xml,
    'EnumerationResults',
    (element, parent, text, encoded) => {
      const action = actionFor(element, parent ?? '');
      action?.(page, encoded && action === setName ? decodeURIComponent(text) : text);
    },
    { parent: shapes.parent, before: BEFORE_AN_ITEM, take: shapes.reader(xml, page) },
  );
  return { items: page.items, marker: page.marker };
}
