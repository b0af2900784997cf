import { header, type ReplyHead } from '../azure/request.js';
import { StoreError } from '../store-error.js';
import type { Entry, FileEntry, FolderEntry } from '../store.js';
import { addFolderMark, attributesOf, kindOf, sealOf, type Metadata } from './metadata.js';
import { traitsOf } from './seal.js';
import { xattrsOf } from './xattrs.js';

/** What a commit replaces along with the bytes. Content-MD5 is not among them, since an edit makes it wrong. */
export const CONTENT_HEADERS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
] as const;

export type ContentHeaders = Readonly<Partial<Record<(typeof CONTENT_HEADERS)[number], string>>>;

/** What a commit or a copy sets anew unless it is told otherwise. The tier and the tags change under one ETag. */
export interface BlobSettings {
  /** Only one that was chosen for this blob, and not inferred from the account. */
  readonly tier?: string | undefined;
  /** Index tags, as a query string. */
  readonly tags?: string | undefined;
  readonly encryptionScope?: string | undefined;
}

export interface Description extends BlobSettings {
  readonly headers: ContentHeaders;
  readonly metadata: Metadata;
  readonly contentMd5?: string | undefined;
}

/** One version of a blob. */
export interface Properties extends Description {
  readonly etag: string;
  readonly size: number;
  readonly lastModifiedMs: number;
  readonly isBlockBlob: boolean;
  /** What only a HEAD tells. This tier may be the account's. */
  readonly shown?: { readonly tier: string | undefined };
  readonly createdMs?: number | undefined;
  /** When it was made, if it is an append blob. */
  readonly appendBlobSince?: number | undefined;
  readonly unchangeable?: FileEntry['unchangeable'];
  /** The tags themselves take a request of their own. */
  readonly hasTags?: boolean;
  /** A folder of a hierarchical account, as opposed to a marker. */
  readonly isRealFolder?: boolean;
  /** When Azure last told of its settings, on the monotonic clock. */
  readonly seenAt: number;
}

/** A new version in the archive tier could not be read, and the tiers of page blobs are sizes. */
export function tierToKeep(tier: string | undefined, inferred: boolean): string | undefined {
  return !inferred && /^(Hot|Cool|Cold|Smart)$/.test(tier ?? '') ? tier : undefined;
}

export function unchangeableOf(tier: string | undefined, sealed: string | undefined): FileEntry['unchangeable'] {
  if (tier === 'Archive') return 'archived';
  return sealed === 'true' ? 'sealed' : undefined;
}

/** Azure has a name for having none. */
export function namedScope(scope: string | undefined): string | undefined {
  return scope === '$account-encryption-key' ? undefined : scope;
}

/** Negative where an old version of the API does not tell. */
export function creationTime(text: string | undefined): number {
  return Date.parse(text ?? '') || -1;
}

/** Listings give an ETag without its quotes. */
export function quoted(etag: string): string {
  return etag.startsWith('"') ? etag : `"${etag}"`;
}

export function etagOf(reply: ReplyHead): string {
  const etag = header(reply, 'etag');
  if (etag === undefined) throw notAzure('it has no ETag');
  return quoted(etag);
}

export function notAzure(reason: string): StoreError {
  return new StoreError('EIO', `The reply is not one that Azure Storage gives: ${reason}. Check the endpoint.`);
}

export function propertiesOf(reply: ReplyHead, size: number): Properties {
  const headers: Record<string, string> = {};
  for (const name of CONTENT_HEADERS) {
    const value = header(reply, name);
    if (value) headers[name] = value;
  }
  const metadata: [string, string][] = [];
  for (let at = 0; at < reply.rawHeaders.length; at += 2) {
    const name = reply.rawHeaders[at] ?? '';
    if (/^x-ms-meta-/i.test(name)) metadata.push([name.slice('x-ms-meta-'.length), reply.rawHeaders[at + 1] ?? '']);
  }
  const isRealFolder = header(reply, 'x-ms-resource-type') === 'directory';
  if (isRealFolder) addFolderMark(metadata);
  return {
    etag: etagOf(reply),
    size,
    lastModifiedMs: Date.parse(header(reply, 'last-modified') ?? '') || 0,
    isBlockBlob: (header(reply, 'x-ms-blob-type') ?? 'BlockBlob') === 'BlockBlob',
    appendBlobSince:
      header(reply, 'x-ms-blob-type') === 'AppendBlob' ? creationTime(header(reply, 'x-ms-creation-time')) : undefined,
    shown: { tier: header(reply, 'x-ms-access-tier') },
    createdMs: Date.parse(header(reply, 'x-ms-creation-time') ?? '') || undefined,
    contentMd5: header(reply, 'content-md5'),
    headers,
    metadata: Object.fromEntries(metadata),
    tier: tierToKeep(header(reply, 'x-ms-access-tier'), header(reply, 'x-ms-access-tier-inferred') === 'true'),
    unchangeable: unchangeableOf(header(reply, 'x-ms-access-tier'), header(reply, 'x-ms-blob-sealed')),
    hasTags: Number(header(reply, 'x-ms-tag-count')) > 0,
    encryptionScope: namedScope(header(reply, 'x-ms-encryption-scope')),
    isRealFolder,
    seenAt: performance.now(),
  };
}

export function isFolder(properties: Properties): boolean {
  return kindOf(properties.metadata, properties.size) === 'folder';
}

export function entryOf(name: string, properties: Properties): Entry {
  if (!isFolder(properties)) return fileEntryOf(name, properties);
  return folderEntryOf(name, properties);
}

export function folderEntryOf(name: string, { metadata, lastModifiedMs, createdMs }: Properties): FolderEntry {
  return {
    kind: 'folder',
    name,
    implicit: false,
    changedMs: lastModifiedMs,
    createdMs,
    ...attributesOf(metadata, lastModifiedMs),
    xattrs: xattrsOf(metadata),
  };
}

export function fileEntryOf(name: string, properties: Properties): FileEntry {
  const { etag, size, metadata, lastModifiedMs, isBlockBlob } = properties;
  const { mode, owner, mtimeNs } = attributesOf(metadata, lastModifiedMs);
  const kind = kindOf(metadata, size) === 'symlink' ? 'symlink' : 'file';
  const appendable = properties.appendBlobSince !== undefined;
  const grows = appendable || sealOf(metadata).length > 1;
  const traits = traitsOf(properties);
  return {
    kind,
    name,
    size,
    etag,
    traits,
    writable: isBlockBlob,
    appendable,
    grows,
    unchangeable: properties.unchangeable,
    mode,
    owner,
    mtimeNs,
    changedMs: lastModifiedMs,
    createdMs: properties.createdMs,
    xattrs: xattrsOf(metadata),
  };
}
