import { Bytes } from './bytes.js';
import type { SortedMap } from './sorted-map.js';

export type Fields = Readonly<Record<string, string>>;

export interface Block {
  readonly id: string;
  readonly data: Buffer;
}

/** A blob, or a folder of a hierarchical account. */
export interface Item {
  /** Without quotes. */
  etag: string;
  created: number;
  modified: number;
  bytes: Bytes;
  /** Content headers, by their lower-case names. */
  headers: Fields;
  metadata: Fields;
  type: 'BlockBlob' | 'AppendBlob' | 'PageBlob';
  blocks?: readonly Block[];
  /** Only a file made through DFS has this: the data appended but not yet flushed, by position. */
  appended?: Map<number, Buffer>;
  /** Only a folder has this. */
  children?: SortedMap<Item>;
  lease?: { id: string; since: number; ms: number } | undefined;
  tier?: string | undefined;
  tags?: Fields | undefined;
  /** The encryption scope. */
  scope?: string | undefined;
  /** The access entries, and a folder's default ones. */
  acl?: string | undefined;
  owner?: string | undefined;
  group?: string | undefined;
  copy?: Fields | undefined;
  /** An append blob that takes no more. */
  sealed?: boolean;
  versionId?: string | undefined;
}

export interface Listed {
  readonly name: string;
  /** Undefined for a common prefix on a flat account. */
  readonly item: Item | undefined;
  readonly isPrefix: boolean;
}

/** The names of one container. */
export interface Namespace {
  get(name: string): Item | undefined;
  set(name: string, item: Item): void;
  delete(name: string): void;
  /** In the account's order, starting at the entry named `first` or at what now follows it. */
  list(prefix: string, delimited: boolean, first: string): Iterable<Listed>;
}

const NO_FIELDS: Fields = {};
let lastVersion = 0;

/** Starts from the clock, so that a restarted stand-in never repeats an ETag that a cache has seen. */
export function nextEtag() {
  lastVersion = Math.max(lastVersion + 1, Date.now() * 1000);
  return `0x8D${lastVersion.toString(16).toUpperCase()}`;
}

export function newItem(fields: Partial<Item> = {}): Item {
  const now = Date.now();
  return {
    etag: nextEtag(),
    created: now,
    modified: now,
    bytes: Bytes.none,
    headers: NO_FIELDS,
    metadata: NO_FIELDS,
    type: 'BlockBlob',
    ...fields,
  };
}

/** Changes an item in place, as a new version. */
export function revise(item: Item, fields: Partial<Item>) {
  return Object.assign(item, fields, { etag: nextEtag(), modified: Date.now() });
}

export const metadataOf = (item: Item) => (item.children ? { ...item.metadata, hdi_isfolder: 'true' } : item.metadata);

let [lastSecond, lastDate] = [NaN, ''];

/** Neighbours in a listing mostly share their second, and formatting a date is the dearest part of an entry. */
export function httpDate(ms: number) {
  const second = Math.floor(ms / 1000);
  if (second !== lastSecond) [lastSecond, lastDate] = [second, new Date(ms).toUTCString()];
  return lastDate;
}

export const versionHeaders = (item: Pick<Item, 'etag' | 'modified'>) => ({
  etag: `"${item.etag}"`,
  'last-modified': httpDate(item.modified),
});

export const aclOf = (item: Item) =>
  item.acl ?? (item.children ? 'user::rwx,group::r-x,other::---' : 'user::rw-,group::r--,other::---');

/** The permissions of one entry, such as `user:` for the owner or `user:ID`. */
export const aclEntry = (item: Item, who: string) =>
  aclOf(item)
    .split(',')
    .find((entry) => entry.slice(0, -4) === who)
    ?.slice(-3);

function permissionsOf(item: Item) {
  if (!item.acl) return item.children ? 'rwxr-x---' : 'rw-r-----';
  const mask = aclEntry(item, 'mask:');
  return [aclEntry(item, 'user:'), mask ?? aclEntry(item, 'group:'), aclEntry(item, 'other:'), mask && '+'].join('');
}

export const ownership = (item: Item) => ({
  owner: item.owner ?? '$superuser',
  group: item.group ?? '$superuser',
  permissions: permissionsOf(item),
});

export function activeLease(item: Item | undefined) {
  return item?.lease && Date.now() - item.lease.since < item.lease.ms ? item.lease.id : undefined;
}
