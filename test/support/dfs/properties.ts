/** How content headers and metadata travel in requests and replies. */
import { containerOf, type Call } from './call.js';
import { aclOf, activeLease, httpDate, metadataOf, ownership, versionHeaders, type Fields, type Item } from './item.js';
import { Refusal } from './refusal.js';

const CONTENT_HEADERS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-md5',
  'content-disposition',
  'cache-control',
];

export const ENCRYPTED = { 'x-ms-request-server-encrypted': 'true' };

export const prefixed = (prefix: string, fields: Fields) =>
  Object.fromEntries(Object.entries(fields).map(([name, value]) => [prefix + name, value]));

export function sentHeaders({ api, headers }: Call): Fields {
  const prefix = api === 'dfs' ? 'x-ms-' : 'x-ms-blob-';
  return Object.fromEntries(CONTENT_HEADERS.map((name) => [name, headers[prefix + name]]).filter(([, value]) => value));
}

export function sentMetadata({ api, headers, rawHeaders }: Call): Fields {
  const pairs: [string, string][] = [];
  if (api === 'dfs') {
    for (const [, name, value] of (headers['x-ms-properties'] ?? '').matchAll(/([^=,]+)=([^,]*)/g)) {
      pairs.push([name!.trim(), Buffer.from(value!, 'base64').toString('latin1')]);
    }
  } else {
    for (let at = 0; at < rawHeaders.length; at += 2) {
      if (/^x-ms-meta-/i.test(rawHeaders[at]!)) pairs.push([rawHeaders[at]!.slice(10), rawHeaders[at + 1]!]);
    }
  }
  if (pairs.some(([name]) => !/^[A-Za-z_]\w*$/.test(name))) throw new Refusal('InvalidMetadata');
  if (pairs.flat().join('').length > 8 << 10) throw new Refusal('MetadataTooLarge');
  return Object.fromEntries(pairs);
}

/** A write that names no encryption scope gets the container's. */
export const sentScope = (call: Call) => call.headers['x-ms-encryption-scope'] ?? containerOf(call).scope;

/** What a commit or a copy sets anew, whatever the blob had. */
export function sentSettings(call: Call): Partial<Item> {
  const tags = call.headers['x-ms-tags'];
  const tier = call.headers['x-ms-access-tier'];
  return { tier, tags: tags ? Object.fromEntries(new URLSearchParams(tags)) : undefined, scope: sentScope(call) };
}

export const tagCountOf = (item: Item) => (item.tags && Object.keys(item.tags).length) || undefined;

export const leaseOf = (item: Item) =>
  activeLease(item)
    ? { status: 'locked', state: 'leased', duration: 'infinite' }
    : { status: 'unlocked', state: 'available' };

/** The headers that describe an item in a reply to GET or HEAD. */
export function describe({ account, api, headers }: Call, item: Item) {
  const withOwner = account.hierarchical && (api === 'dfs' || (headers['x-ms-version'] ?? '') >= '2020-06-12');
  const common = {
    ...versionHeaders(item),
    'accept-ranges': 'bytes',
    'content-type': 'application/octet-stream',
    ...item.headers,
    'x-ms-creation-time': httpDate(item.created),
    'x-ms-server-encrypted': 'true',
    ...prefixed('x-ms-lease-', leaseOf(item)),
    ...(withOwner && {
      ...prefixed('x-ms-', ownership(item)),
      'x-ms-resource-type': item.children ? 'directory' : 'file',
    }),
  };
  if (api === 'blob') {
    const settings = { 'x-ms-tag-count': tagCountOf(item), 'x-ms-encryption-scope': item.scope };
    return {
      ...common,
      'x-ms-blob-type': item.type,
      'x-ms-blob-sealed': item.sealed ? 'true' : undefined,
      'x-ms-version-id': item.versionId,
      'x-ms-acl': account.hierarchical && (headers['x-ms-version'] ?? '') >= '2023-11-03' ? aclOf(item) : undefined,
      ...settings,
      ...item.copy,
      ...prefixed('x-ms-meta-', metadataOf(item)),
    };
  }
  const pairs = Object.entries(item.metadata).map(([name, value]) => `${name}=${btoa(value)}`);
  return { ...common, 'x-ms-properties': pairs.join(',') };
}
