/** The Blob operations that give a blob its bytes, or take it away. */
import { createHash, randomUUID } from 'node:crypto';
import { inherited } from './acls.js';
import { authorize } from './authorize.js';
import { Bytes } from './bytes.js';
import { containerOf, itemOf, parseAddress, type Call } from './call.js';
import { checkChange, checkCreate, checkLease, checkMutable, checkSource } from './conditions.js';
import { newItem, revise, versionHeaders, type Item } from './item.js';
import { ENCRYPTED, sentHeaders, sentMetadata, sentScope, sentSettings } from './properties.js';
import { Refusal, type Reply } from './refusal.js';
import { newFolder } from './tree-namespace.js';

const MAX_BLOCKS = 50_000;

/** The encryption scope that each staged block was sent with. */
const scopes = new WeakMap<Buffer, string | undefined>();

function checkNotDfsFile(call: Call, write: 'blocks' | 'whole') {
  const { dfsFileRefuses } = call.account.quirks;
  const refused = dfsFileRefuses === 'all' || dfsFileRefuses === write;
  if (refused && containerOf(call).names.get(call.name)?.appended) throw new Refusal('BlobOperationNotSupported');
}

/** Replaces the blob, and throws away every block that is staged under its name. */
function replace(call: Call, fields: () => Partial<Item>) {
  const { names, staged, types } = containerOf(call);
  const old = names.get(call.name);
  checkCreate(call, old);
  if (old?.tier === 'Archive') throw new Refusal('BlobArchived');
  const sent = { headers: sentHeaders(call), metadata: sentMetadata(call), ...sentSettings(call) };
  let item = newItem({ ...sent, ...inherited(call), lease: old?.lease, ...fields() });
  if ((old?.type ?? types.get(call.name) ?? item.type) !== item.type) throw new Refusal('InvalidBlobType');
  if (call.account.quirks.versioning) item.versionId = new Date().toISOString();
  // On a hierarchical account a folder marker makes a real folder.
  const marker = Object.entries(item.metadata).some(([name, value]) => /^hdi_isfolder=true$/i.test(`${name}=${value}`));
  if (call.account.hierarchical && marker && item.bytes.size === 0)
    item = newFolder({ ...item, ...inherited(call, true) });
  names.set(call.name, item);
  staged.delete(call.name);
  return {
    ...versionHeaders(item),
    ...ENCRYPTED,
    'x-ms-encryption-scope': item.scope,
    'x-ms-version-id': item.versionId,
  };
}

export function putBlob(call: Call): Reply {
  const type = call.headers['x-ms-blob-type'];
  if (type !== 'BlockBlob' && type !== 'AppendBlob' && type !== 'PageBlob') throw new Refusal('InvalidHeaderValue');
  if (call.body.length > call.account.quirks.largestPutBlob) throw new Refusal('RequestBodyTooLarge');
  checkNotDfsFile(call, 'whole');
  const pages = Number(call.headers['x-ms-blob-content-length'] ?? 0);
  const bytes = type === 'PageBlob' ? Bytes.repeat(Buffer.alloc(1 << 20), pages) : new Bytes([call.body]);
  const md5 = type === 'BlockBlob' && { 'content-md5': createHash('md5').update(call.body).digest('base64') };
  return { status: 201, headers: replace(call, () => ({ type, bytes, headers: { ...sentHeaders(call), ...md5 } })) };
}

export function putBlock(call: Call): Reply {
  const { names, staged } = containerOf(call);
  const item = names.get(call.name);
  const id = call.query.get('blockid') ?? '';
  const idLength = Buffer.byteLength(id, 'base64');
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(id) || idLength > 64) throw new Refusal('InvalidQueryParameterValue');
  const data = call.headers['x-ms-copy-source'] ? fetchedBlock(call) : call.body;
  if (data.length === 0) throw new Refusal('InvalidHeaderValue');
  if (item && item.type !== 'BlockBlob') throw new Refusal('InvalidBlobType');
  checkNotDfsFile(call, 'blocks');
  checkLease(item, call.headers['x-ms-lease-id']);
  checkMutable(call, item);
  if (item?.tier === 'Archive') throw new Refusal('BlobArchived');
  const blocks = staged.get(call.name) ?? new Map<string, Buffer>();
  const other = blocks.keys().next().value ?? item?.blocks?.[0]?.id ?? id;
  if (Buffer.byteLength(other, 'base64') !== idLength) throw new Refusal('InvalidBlobOrBlock');
  staged.set(call.name, blocks.set(id, data));
  scopes.set(data, sentScope(call));
  return { status: 201, headers: { ...ENCRYPTED, 'x-ms-encryption-scope': sentScope(call) } };
}

export function putBlockList(call: Call): Reply {
  const { names, staged } = containerOf(call);
  checkNotDfsFile(call, 'blocks');
  const headers = replace(call, () => {
    const committed = new Map(names.get(call.name)?.blocks?.map(({ id, data }) => [id, data]));
    const listed = [...call.body.toString().matchAll(/<(Latest|Committed|Uncommitted)>([^<]*)</g)];
    if (listed.length > MAX_BLOCKS) throw new Refusal('BlockListTooLong');
    const blocks = listed.map(([, from, id = '']) => {
      const fresh = from === 'Committed' ? undefined : staged.get(call.name)?.get(id);
      const data = fresh ?? (from === 'Uncommitted' ? undefined : committed.get(id));
      if (!data) throw new Refusal('InvalidBlockList');
      if (scopes.get(data) !== sentScope(call)) throw new Refusal('BlobUsesCustomerSpecifiedEncryption');
      return { id, data };
    });
    return { blocks, bytes: new Bytes(blocks.map(({ data }) => data)) };
  });
  return { status: 201, headers };
}

export function appendBlock(call: Call): Reply {
  const item = itemOf(call);
  if (item.type !== 'AppendBlob') throw new Refusal('InvalidBlobType');
  checkChange(call, item);
  if (item.sealed) throw new Refusal('BlobIsSealed');
  if (call.body.length > 4 << 20) throw new Refusal('RequestBodyTooLarge');
  const position = Number(call.headers['x-ms-blob-condition-appendpos'] ?? item.bytes.size);
  if (position !== item.bytes.size) throw new Refusal('AppendPositionConditionNotMet');
  revise(item, { bytes: new Bytes([...item.bytes.parts, call.body]) });
  return { status: 201, headers: { ...versionHeaders(item), ...ENCRYPTED } };
}

function copySource(call: Call) {
  const url = new URL(call.headers['x-ms-copy-source']!);
  const target = parseAddress(call.account, url.host, url.pathname + url.search);
  try {
    authorize(call, 'read', target);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new Refusal('CannotVerifyCopySource', { status: error.reply(call, '').status });
  }
  const source = call.account.containers.get(target.container)?.names.get(target.name);
  if (!source) throw new Refusal('CannotVerifyCopySource');
  checkSource(call, source);
  if (source.tier === 'Archive') throw new Refusal('BlobArchived');
  return source;
}

/** Put Block From URL. The request's own key or token does not cover its source. */
function fetchedBlock(call: Call) {
  if (call.body.length > 0) throw new Refusal('InvalidHeaderValue');
  const headers = { ...call.headers, authorization: call.headers['x-ms-copy-source-authorization'] };
  const { bytes } = copySource({ ...call, headers });
  const [, first = 0, last = bytes.size - 1] =
    /^bytes=(\d+)-(\d+)$/.exec(call.headers['x-ms-source-range'] ?? '') ?? [];
  if (Number(last) >= bytes.size) throw new Refusal('CannotVerifyCopySource', { status: 416 });
  return Buffer.concat([...bytes.slice(Number(first), Number(last) + 1)]);
}

/** Finishes at once. The shaped link is what makes a copy look pending. */
export function copyBlob(call: Call): Reply {
  if (call.headers['x-ms-encryption-scope']) throw new Refusal('UnsupportedHeader');
  checkNotDfsFile(call, 'whole');
  const source = copySource(call);
  const { bytes, blocks = [], headers, type } = source;
  const sent = sentMetadata(call);
  const metadata = Object.keys(sent).length > 0 ? sent : source.metadata;
  const outcome = { 'x-ms-copy-id': randomUUID(), 'x-ms-copy-status': 'success' };
  const copy = { ...outcome, 'x-ms-copy-progress': `${bytes.size}/${bytes.size}` };
  const version = replace(call, () => ({ bytes, blocks, headers, metadata, type, copy }));
  return { status: 202, headers: { ...version, 'x-ms-encryption-scope': undefined, ...outcome } };
}

export function deleteBlob(call: Call): Reply {
  const item = itemOf(call);
  checkChange(call, item);
  if (item.children?.size) throw new Refusal('DirectoryIsNotEmpty');
  const { names, staged, types } = containerOf(call);
  if (call.account.quirks.versioning) types.set(call.name, item.type);
  names.delete(call.name);
  staged.delete(call.name);
  return { status: 202, headers: { 'x-ms-delete-type-permanent': 'true' } };
}
