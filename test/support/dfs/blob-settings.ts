/** The Blob operations that leave a blob's bytes alone. */
import { randomUUID } from 'node:crypto';
import { itemOf, type Call } from './call.js';
import { checkChange } from './conditions.js';
import { activeLease, revise, versionHeaders, type Item } from './item.js';
import { ENCRYPTED, sentHeaders, sentMetadata, sentScope } from './properties.js';
import { Refusal, type Reply } from './refusal.js';

function change(call: Call, fields: Partial<Item>) {
  const item = itemOf(call);
  checkChange(call, item);
  if (item.tier === 'Archive') throw new Refusal('BlobArchived');
  return versionHeaders(revise(item, fields));
}

export function setMetadata(call: Call): Reply {
  const [item, metadata] = [itemOf(call), sentMetadata(call)];
  if (item.children && Object.keys(metadata).some((key) => /^hdi_isfolder$/i.test(key))) {
    throw new Refusal('InvalidMetadata');
  }
  if (item.scope && item.scope !== sentScope(call)) throw new Refusal('BlobUsesCustomerSpecifiedEncryption');
  return { status: 200, headers: { ...change(call, { metadata }), ...ENCRYPTED } };
}

/** Keeps the ETag, as setting the tier does. */
export function setTags(call: Call): Reply {
  const tags = [...call.body.toString().matchAll(/<Key>([^<]*)<\/Key><Value>([^<]*)</g)];
  itemOf(call).tags = Object.fromEntries(tags.map(([, key, value]) => [key!, value!]));
  return { status: 204 };
}

export function setHeaders(call: Call): Reply {
  return { status: 200, headers: change(call, { headers: sentHeaders(call), copy: undefined }) };
}

/** DFS sets both at once, and clears what the request leaves out. */
export function setPathProperties(call: Call): Reply {
  return { status: 200, headers: change(call, { headers: sentHeaders(call), metadata: sentMetadata(call) }) };
}

export function seal(call: Call): Reply {
  if (itemOf(call).type !== 'AppendBlob') throw new Refusal('InvalidBlobType');
  return { status: 200, headers: { ...change(call, { sealed: true }), 'x-ms-blob-sealed': 'true' } };
}

export function setTier(call: Call): Reply {
  itemOf(call).tier = call.headers['x-ms-access-tier'] ?? 'Hot';
  return { status: 200 };
}

/** A lease lasts for its duration, and can be renewed after that until the blob is changed or leased again. */
export function lease(call: Call): Reply {
  const item = itemOf(call);
  const { 'x-ms-lease-action': action, 'x-ms-lease-id': id, 'x-ms-proposed-lease-id': proposed } = call.headers;
  if (action === 'acquire') {
    const seconds = Number(call.headers['x-ms-lease-duration']);
    if (seconds !== -1 && !(seconds >= 15 && seconds <= 60)) throw new Refusal('InvalidHeaderValue');
    if (activeLease(item) !== undefined && activeLease(item) !== proposed) throw new Refusal('LeaseAlreadyPresent');
    item.lease = { id: proposed ?? randomUUID(), since: Date.now(), ms: seconds === -1 ? Infinity : seconds * 1000 };
    return { status: 201, headers: { ...versionHeaders(item), 'x-ms-lease-id': item.lease.id } };
  }
  if (action !== 'renew' && action !== 'release' && action !== 'break') throw new Refusal('NotImplemented');
  if (action !== 'break' && item.lease?.id !== id) throw new Refusal('LeaseIdMismatchWithLeaseOperation');
  item.lease = action === 'renew' && item.lease ? { ...item.lease, since: Date.now() } : undefined;
  return { status: action === 'break' ? 202 : 200, headers: versionHeaders(item) };
}
