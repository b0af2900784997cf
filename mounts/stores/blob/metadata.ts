/** What a filesystem knows and a blob does not, kept under the metadata keys that other tools use. */
import { parseId, type Ids } from '../../../base/users.js';
import type { Attributes, Entry } from '../store.js';
import { withXattrs } from './xattrs.js';

/** Keys keep the letter case that they were written in, and match in any. */
export type Metadata = Readonly<Record<string, string>>;

/** Names the change that made a version, so that we know our own work when its reply was lost. */
const CHANGE_KEY = 'dbfs_change';
/** Before the id of a `mkdir` that must not find the folder made. The folders of a rename have ids too. */
const SOLE_MAKER = 'mkdir-';
/** seal.ts says what it holds. */
const SEAL_KEY = 'dbfs_seal';
/** Set on a file whose Content-Type we chose by its name. */
const TYPE_KEY = 'dbfs_type';
/** Of the 8 KiB that Azure allows, with room for the keys that a later change adds. */
const SEALED_UP_TO = 7 * 1024;
const OUR_KEYS = new Set(['hdi_isfolder', 'is_symlink', 'mode', 'mtime', CHANGE_KEY]);
const TYPE_BITS = { file: 0o100000, folder: 0o40000, symlink: 0o120000 };

const SECOND_NS = 1_000_000_000n;
const EARLIEST_NS = -62_135_596_800n * SECOND_NS;
const LATEST_NS = 253_402_300_800n * SECOND_NS - 1n;

function valueOf(metadata: Metadata, key: string): string | undefined {
  for (const name in metadata) if (name.toLowerCase() === key) return metadata[name];
  return undefined;
}

function isSet(metadata: Metadata, key: string): boolean {
  return valueOf(metadata, key)?.trim().toLowerCase() === 'true';
}

/** For a real folder, which Azure does not always describe as it does a marker. */
export function addFolderMark(pairs: [string, string][]): void {
  if (!pairs.some(([key]) => /^hdi_isfolder$/i.test(key))) pairs.push(['hdi_isfolder', 'true']);
}

/** A blob with bytes in it is never a folder marker: they would be hidden, and deleted with the folder. */
export function kindOf(metadata: Metadata, size: number): Entry['kind'] {
  if (size === 0 && (isSet(metadata, 'hdi_isfolder') || isSet(metadata, 'asv_isfolder'))) return 'folder';
  return isSet(metadata, 'is_symlink') ? 'symlink' : 'file';
}

/** Values that another tool wrote in some other form are ignored. */
export function attributesOf(metadata: Metadata, lastModifiedMs: number): Attributes {
  const mode = valueOf(metadata, 'mode')?.trim();
  return {
    mode: mode !== undefined && /^[0-7]{1,7}$/.test(mode) ? parseInt(mode, 8) & 0o7777 : undefined,
    owner: ownerOf(metadata),
    mtimeNs: parseTime(valueOf(metadata, 'mtime')) ?? BigInt(lastModifiedMs) * 1_000_000n,
  };
}

/** It takes both ids, since `uid` alone is as likely to be some application's own. */
function ownerOf(metadata: Metadata): Ids | undefined {
  const uid = parseId(valueOf(metadata, 'uid')?.trim());
  const gid = uid === undefined ? undefined : parseId(valueOf(metadata, 'gid')?.trim());
  return uid === undefined || gid === undefined ? undefined : { uid, gid };
}

/** Replaces our keys, and keeps all others that are not edited. */
export function withAttributes(metadata: Metadata, kind: Entry['kind'], attributes: Attributes): Metadata {
  const { owner } = attributes;
  const result = without(metadata, (key) => OUR_KEYS.has(key) || (owner !== undefined && /^[ug]id$/.test(key)));
  if (owner) Object.assign(result, { uid: String(owner.uid), gid: String(owner.gid) });
  if (kind === 'folder') result['hdi_isfolder'] = 'true';
  if (kind === 'symlink') result['is_symlink'] = 'true';
  if (attributes.mode !== undefined) result['mode'] = (TYPE_BITS[kind] | (attributes.mode & 0o7777)).toString(8);
  result['mtime'] = formatTime(attributes.mtimeNs);
  return withXattrs(result, attributes.xattrEdits);
}

/** What other tools and people have set. */
export function foreignMetadata(metadata: Metadata): Metadata {
  const owned = ownerOf(metadata) !== undefined;
  return without(
    metadata,
    (key) => OUR_KEYS.has(key) || [SEAL_KEY, TYPE_KEY].includes(key) || (owned && /^[ug]id$/.test(key)),
  );
}

export function withoutFolderMark(metadata: Metadata): Metadata {
  return without(metadata, (key) => key === 'hdi_isfolder');
}

/** For a copy, whose own Last-Modified would otherwise become its mtime. */
export function withPinnedTime(metadata: Metadata, lastModifiedMs: number): Metadata {
  if (valueOf(metadata, 'mtime') !== undefined) return metadata;
  return { ...metadata, mtime: formatTime(BigInt(lastModifiedMs) * 1_000_000n) };
}

export function withChange(metadata: Metadata, id: string | undefined): Metadata {
  const rest = without(metadata, (key) => key === CHANGE_KEY);
  return id === undefined ? rest : { ...rest, [CHANGE_KEY]: encodeURIComponent(id) };
}

export function changeOf(metadata: Metadata): string | undefined {
  try {
    const id = valueOf(metadata, CHANGE_KEY);
    return id === undefined ? undefined : decodeURIComponent(id);
  } catch {
    return undefined;
  }
}

/** The change id of a copy: that of its change, and the ETag of its source. */
export function stampOf(copy: { readonly id: string; readonly etag: string }): string {
  return `${claimOf(copy)}${copy.etag.replaceAll('"', '')}`;
}

/** How the change id of all that a move or a copy makes begins. */
export function claimOf(copy: { readonly id: string }): string {
  return `${copy.id}@`;
}

/** The ETag of the version that one of our copies was made from. Undefined if it is no such copy. */
export function copiedFrom(metadata: Metadata): string | undefined {
  const etag = /@([^@]+)$/.exec(changeOf(metadata) ?? '')?.[1];
  return etag && `"${etag}"`;
}

export const TYPED_BY_NAME: Metadata = { [TYPE_KEY]: 'by-name' };

export function isTypedByName(metadata: Metadata): boolean {
  return valueOf(metadata, TYPE_KEY) !== undefined;
}

export function sealOf(metadata: Metadata): string[] {
  return valueOf(metadata, SEAL_KEY)?.split(' ') ?? [];
}

export function withSeal(metadata: Metadata, words: readonly string[]): Metadata {
  const unsealed = without(metadata, (key) => key === SEAL_KEY);
  if (words.length === 0) return unsealed;
  const sealed = { ...unsealed, [SEAL_KEY]: words.join(' ') };
  return Object.entries(sealed).flat().join('').length > SEALED_UP_TO ? unsealed : sealed;
}

/** A new folder's. With the id of a change, it is that change's alone. */
export function folderMetadata(attributes: Attributes, id: string | undefined): Metadata {
  const metadata = withAttributes({}, 'folder', attributes);
  return id === undefined ? metadata : withChange(metadata, SOLE_MAKER + id);
}

/** Whether a folder that is there will do for one that was to be made. */
export function standsFor(found: Metadata, wanted: Metadata): boolean {
  return !changeOf(wanted)?.startsWith(SOLE_MAKER) || changeOf(wanted) === changeOf(found);
}

function without(metadata: Metadata, drop: (lowerCaseKey: string) => boolean): Record<string, string> {
  return Object.fromEntries(Object.entries(metadata).filter(([key]) => !drop(key.toLowerCase())));
}

/** RFC 3339 has years 1 to 9999. Like a disk filesystem, we store the nearest time that fits. */
function formatTime(timeNs: bigint): string {
  const ns = timeNs < EARLIEST_NS ? EARLIEST_NS : timeNs > LATEST_NS ? LATEST_NS : timeNs;
  const fraction = ((ns % SECOND_NS) + SECOND_NS) % SECOND_NS;
  const seconds = new Date(Number((ns - fraction) / 1_000_000n)).toISOString().slice(0, 19);
  return `${seconds}.${fraction.toString().padStart(9, '0')}Z`;
}

function parseTime(text: string | undefined): bigint | undefined {
  const parts = text && /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/i.exec(text.trim());
  if (!parts) return undefined;
  const [, date, time, fraction = '', zone = ''] = parts;
  const ms = Date.parse(`${date}T${time}${zone.toUpperCase()}`);
  return Number.isNaN(ms) ? undefined : BigInt(ms) * 1_000_000n + BigInt(fraction.slice(0, 9).padEnd(9, '0'));
}
