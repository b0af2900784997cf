import type { Call } from './call.js';
import { activeLease, type Item } from './item.js';
import { Refusal } from './refusal.js';

const names = (etags: string, item: Item | undefined) =>
  item !== undefined && (etags === '*' || etags.replaceAll('"', '') === item.etag);

function evaluate({ headers }: Call, item: Item | undefined, prefix = '') {
  const header = (name: string) => headers[`${prefix}if-${name}`];
  const since = (name: string) => item && Math.floor(item.modified / 1000) * 1000 > Date.parse(header(name)!);
  const [match, noneMatch] = [header('match'), header('none-match')];
  if (match !== undefined && !names(match, item)) return 'changed';
  if (header('unmodified-since') && since('unmodified-since')) return 'changed';
  if (noneMatch !== undefined && names(noneMatch, item)) return noneMatch === '*' ? 'exists' : 'unchanged';
  if (header('modified-since') && item && !since('modified-since')) return 'unchanged';
  return 'met';
}

export function checkRead(call: Call, item: Item) {
  const outcome = evaluate(call, item);
  if (outcome !== 'met') throw new Refusal('ConditionNotMet', { status: outcome === 'changed' ? 412 : 304 });
}

export function checkSource(call: Call, item: Item) {
  if (evaluate(call, item, 'x-ms-source-') !== 'met') throw new Refusal('SourceConditionNotMet');
}

export function checkLease(item: Item | undefined, id: string | undefined) {
  const active = activeLease(item);
  if (active === id) return;
  if (active === undefined) throw new Refusal('LeaseNotPresentWithBlobOperation');
  throw new Refusal(id ? 'LeaseIdMismatchWithBlobOperation' : 'LeaseIdMissing');
}

export function checkMutable(call: Call, item: Item | undefined) {
  if (item && call.account.quirks.immutable) throw new Refusal('BlobImmutableDueToPolicy');
}

/** For a call that changes or deletes what is there. */
export function checkChange(call: Call, item: Item | undefined) {
  if (evaluate(call, item) !== 'met') throw new Refusal('ConditionNotMet');
  checkLease(item, call.headers['x-ms-lease-id']);
  checkMutable(call, item);
}

/** For a call that can create the name. There `If-None-Match: *` fails with 409, not 412. */
export function checkCreate(call: Call, item: Item | undefined) {
  if (evaluate(call, item) !== 'exists') return checkChange(call, item);
  if (call.api === 'blob') throw new Refusal('BlobAlreadyExists');
  throw new Refusal('PathAlreadyExists', {
    headers: item?.children ? { 'x-ms-existing-resource-type': 'directory' } : {},
  });
}
