/** Azure's XML replies, read as events: a tree of 5,000 blobs would cost many times the CPU and memory. */
import { setImmediate as breathe } from 'node:timers/promises';
import { Parser } from 'htmlparser2';
import { startOptimizer } from '../../../base/optimizer.js';
import {
  CONTENT_HEADERS,
  namedScope,
  notAzure,
  quoted,
  tierToKeep,
  timeOfMaking,
  type Properties,
} from './properties.js';

/** Other requests get a turn after this many characters. */
const SLICE = 256 << 10;
const PROPERTIES = '<Properties>';
const PLAIN_ELEMENT = /<([\w-]+)(?: ?\/>|>([^<&]*)<\/\1>)/y;
/** The whole answer to most lookups of a missing name. */
const EMPTY_LISTING =
  /^\uFEFF?(?:<\?xml[^<>]*>)?<EnumerationResults\b[^<>]*>(?:<(Prefix|MaxResults)>[^<]*<\/\1>)*<Blobs(?: ?\/|><\/Blobs)><NextMarker(?: ?\/|><\/NextMarker)><\/EnumerationResults>$/;
const HEADER_ELEMENTS = new Map(CONTENT_HEADERS.map((name) => [name.replace(/\b\w/g, (c) => c.toUpperCase()), name]));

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

export interface BlockList {
  readonly committed: readonly { readonly id: string; readonly length: number }[];
  readonly uncommittedIds: readonly string[];
}

type Visit = (element: string, parent: string | undefined, text: string, encoded: boolean) => void;

/** Most of a listing is properties, and most are an element around plain text. The parser gets whatever is not. */
function takePlainProperties(xml: string, from: number, onClose: Visit): number {
  for (let at = from; ; at = PLAIN_ELEMENT.lastIndex) {
    PLAIN_ELEMENT.lastIndex = at;
    const match = PLAIN_ELEMENT.exec(xml);
    if (!match) return at;
    onClose(match[1] ?? '', 'Properties', match[2] ?? '', false);
  }
}

async function walk(body: Buffer, root: string, onClose: Visit): Promise<void> {
  const open: string[] = [];
  let text = '';
  let encoded = false;
  let complete = false;
  const parser = new Parser(
    {
      onopentagname(name) {
        open.push(name);
        text = '';
        encoded = false;
      },
      onattribute(name, value) {
        encoded ||= name === 'Encoded' && value === 'true';
      },
      ontext(more) {
        text += more;
      },
      onclosetag(name) {
        open.pop();
        complete = open.length === 0 && name === root;
        onClose(name, open.at(-1), text, encoded);
      },
    },
    { xmlMode: true },
  );
  const xml = body.toString();
  let found = xml.indexOf(PROPERTIES);
  for (let at = 0, breathedAt = 0; at < xml.length;) {
    if (at - breathedAt >= SLICE) {
      breathedAt = at;
      await breathe();
    }
    if (found !== -1 && found + PROPERTIES.length <= at) found = xml.indexOf(PROPERTIES, at);
    const stop = found < 0 ? xml.length : found + PROPERTIES.length;
    parser.write(xml.slice(at, (at = Math.min(stop, at + SLICE))));
    if (at === stop && open.at(-1) === 'Properties') at = takePlainProperties(xml, at, onClose);
  }
  if (!complete) throw notAzure(`it is not a whole ${root} document`);
}

/** A substring keeps the whole page in memory for as long as it lives. This copy does not. */
function detached(text: string): string {
  return Buffer.from(text).toString();
}

/** A guess at a listing's marker, from its last bytes alone. */
export function likelyMarker(body: Buffer): string | undefined {
  return /<NextMarker>([^<&]+)<\/NextMarker>\s*<\/EnumerationResults>\s*$/.exec(body.subarray(-8192).toString())?.[1];
}

/** `seenAt`: when the body came. */
export async function parseListing(body: Buffer, seenAt = performance.now()): Promise<Listing> {
  if (body.length > SLICE) startOptimizer();
  else if (body.length < 2048 && EMPTY_LISTING.test(body.toString())) return { items: [], marker: undefined };
  const items: ListedBlob[] = [];
  let marker: string | undefined;
  let item = blankItem();
  await walk(body, 'EnumerationResults', (element, parent, text, encoded) => {
    if (parent === 'Properties') {
      if (text === '') return;
      const contentHeader = HEADER_ELEMENTS.get(element);
      if (contentHeader) item.headers[contentHeader] = detached(text);
      else if (element === 'Etag') item.etag = detached(quoted(text));
      else if (element === 'Content-Length') item.size = Number(text);
      else if (element === 'Last-Modified') item.lastModifiedMs = Date.parse(text) || 0;
      else if (element === 'BlobType') item.type = text;
      else if (element === 'Creation-Time') item.created = text;
      else if (element === 'Content-MD5') item.contentMd5 = detached(text);
      else if (element === 'ResourceType') item.isDirectory = text === 'directory';
      else if (element === 'AccessTier') item.tier = text;
      else if (element === 'AccessTierInferred') item.tierInferred = text === 'true';
      else if (element === 'TagCount') item.hasTags = Number(text) > 0;
      else if (element === 'EncryptionScope') item.encryptionScope = namedScope(detached(text));
    } else if (parent === 'Metadata') {
      item.metadata.push([element, detached(text)]);
    } else if (parent === 'Blobs') {
      const { name, etag, size, lastModifiedMs, type, headers, hasTags, encryptionScope, contentMd5 } = item;
      if (element === 'Blob' && item.isDirectory && !item.metadata.some(([key]) => /^hdi_isfolder$/i.test(key))) {
        item.metadata.push(['hdi_isfolder', 'true']);
      }
      const metadata = Object.fromEntries(item.metadata);
      if (element === 'Blob' && etag === '') throw notAzure('a listed blob has no ETag');
      const tier = tierToKeep(item.tier, item.tierInferred);
      const properties =
        etag === ''
          ? undefined
          : {
              etag,
              size,
              lastModifiedMs,
              isBlockBlob: type === 'BlockBlob',
              appendBlobSince: type === 'AppendBlob' ? timeOfMaking(item.created) : undefined,
              contentMd5,
              headers,
              metadata,
              tier,
              hasTags,
              encryptionScope,
              isRealFolder: item.isDirectory,
              seenAt,
            };
      items.push({ name, properties });
      item = blankItem();
    } else if (element === 'Name') {
      item.name = detached(encoded ? decodeURIComponent(text) : text);
    } else if (element === 'NextMarker' && text !== '') {
      marker = detached(text);
    }
  });
  return { items, marker };
}

interface Item {
  name: string;
  etag: string;
  size: number;
  lastModifiedMs: number;
  type: string;
  created: string | undefined;
  contentMd5: string | undefined;
  isDirectory: boolean;
  tier: string | undefined;
  tierInferred: boolean;
  hasTags: boolean;
  encryptionScope: string | undefined;
  headers: Record<string, string>;
  metadata: [string, string][];
}

function blankItem(): Item {
  return {
    name: '',
    etag: '',
    size: 0,
    lastModifiedMs: 0,
    type: 'BlockBlob',
    created: undefined,
    contentMd5: undefined,
    isDirectory: false,
    tier: undefined,
    tierInferred: false,
    hasTags: false,
    encryptionScope: undefined,
    headers: {},
    metadata: [],
  };
}

export async function parseBlockList(body: Buffer): Promise<BlockList> {
  const committed: { id: string; length: number }[] = [];
  const uncommittedIds: string[] = [];
  let id = '';
  let length = 0;
  await walk(body, 'BlockList', (element, parent, text) => {
    if (element === 'Name') id = detached(text);
    else if (element === 'Size') length = Number(text);
    else if (parent === 'CommittedBlocks') committed.push({ id, length });
    else if (parent === 'UncommittedBlocks') uncommittedIds.push(id);
  });
  return { committed, uncommittedIds };
}

/** As the query string that `x-ms-tags` takes. */
export async function parseTags(body: Buffer): Promise<string> {
  let tags = '';
  await walk(body, 'Tags', (element, _parent, text) => {
    if (element === 'Key') tags += `&${encodeURIComponent(text)}=`;
    else if (element === 'Value') tags += encodeURIComponent(text);
  });
  return tags.slice(1);
}
