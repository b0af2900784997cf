/** One page of List Blobs. */
import { addFolderMark } from './metadata.js';
import {
  CONTENT_HEADERS,
  creationTime,
  namedScope,
  notAzure,
  quoted,
  tierToKeep,
  unchangeableOf,
  type Properties,
} from './properties.js';
import { detached, walk } from './xml.js';

const HEADER_ELEMENTS = CONTENT_HEADERS.map((name) => [name, name.replace(/\b\w/g, (c) => c.toUpperCase())] as const);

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

/** From the elements in an item's `Properties`. */
function listedProperties(
  fields: ReadonlyMap<string, string>,
  metadata: [string, string][],
  seenAt: number,
): Properties | undefined {
  const copyOf = (element: string): string | undefined => {
    const text = fields.get(element);
    return text && detached(text);
  };
  const etag = copyOf('Etag');
  if (etag === undefined) return undefined;
  const headers: Record<string, string> = {};
  for (const [name, element] of HEADER_ELEMENTS) {
    const value = copyOf(element);
    if (value) headers[name] = value;
  }
  const type = fields.get('BlobType') ?? 'BlockBlob';
  return {
    etag: quoted(etag),
    size: Number(fields.get('Content-Length') ?? 0),
    lastModifiedMs: Date.parse(fields.get('Last-Modified') ?? '') || 0,
    createdMs: Date.parse(fields.get('Creation-Time') ?? '') || undefined,
    isBlockBlob: type === 'BlockBlob',
    appendBlobSince: type === 'AppendBlob' ? creationTime(fields.get('Creation-Time')) : undefined,
    contentMd5: copyOf('Content-MD5'),
    headers,
    metadata: Object.fromEntries(metadata),
    tier: tierToKeep(fields.get('AccessTier'), fields.get('AccessTierInferred') === 'true'),
    unchangeable: unchangeableOf(fields.get('AccessTier'), fields.get('Sealed')),
    hasTags: Number(fields.get('TagCount')) > 0,
    encryptionScope: namedScope(copyOf('EncryptionScope')),
    isRealFolder: fields.get('ResourceType') === 'directory',
    seenAt,
  };
}

/** A guess at a listing's marker, from its last bytes alone. */
export function likelyMarker(body: Buffer): string | undefined {
  return /<NextMarker>([^<&]+)<\/NextMarker>\s*<\/EnumerationResults>\s*$/.exec(body.subarray(-8192).toString())?.[1];
}

/** `seenAt`: when the body came. */
export async function parseListing(body: Buffer, seenAt = performance.now()): Promise<Listing> {
  const items: ListedBlob[] = [];
  const fields = new Map<string, string>();
  let metadata: [string, string][] = [];
  let name = '';
  let marker: string | undefined;
  await walk(body, 'EnumerationResults', (element, parent, text, encoded) => {
    if (parent === 'Properties') {
      if (text !== '') fields.set(element, text);
    } else if (parent === 'Metadata') {
      metadata.push([element, detached(text)]);
    } else if (parent === 'Blobs') {
      if (element === 'Blob' && !fields.has('Etag')) throw notAzure('a listed blob has no ETag');
      if (element === 'Blob' && fields.get('ResourceType') === 'directory') addFolderMark(metadata);
      items.push({ name, properties: listedProperties(fields, metadata, seenAt) });
      [name, metadata] = ['', []];
      fields.clear();
    } else if (element === 'Name') {
      name = detached(encoded ? decodeURIComponent(text) : text);
    } else if (element === 'NextMarker' && text !== '') {
      marker = detached(text);
    }
  });
  return { items, marker };
}
