/**
 * Extended attributes as blob metadata. `user.team` is the key `team`, in whatever letter case another tool has spelled
 * that. One with a capital, or whose name or value Azure cannot hold, is `dbfs_x_` and its name in hexadecimal, with a colon
 * and its value in base64.
 */
import type { FileProperties, XattrEdits, Xattrs } from '../store.js';

type Metadata = NonNullable<FileProperties['metadata']>;

const USER = 'user.';
const ENCODED = /^dbfs_x_((?:[\da-f]{2})+)$/i;
const RESERVED = /^(?:hdi_isfolder|asv_isfolder|is_symlink|mode|mtime|[ug]id|dbfs_.*)$/i;
/** Of the 8 KiB that Azure allows, with room for our own keys. */
export const MOST_XATTR_BYTES = 7680;
/** What a header adds to each pair. Many tiny ones would otherwise make a reply that HTTP clients refuse. */
const BYTES_PER_PAIR = 14;

export function isReserved(name: string): boolean {
  return RESERVED.test(name.slice(USER.length));
}

function nameOf(key: string): string | undefined {
  if (!RESERVED.test(key)) return USER + key.toLowerCase();
  const hex = ENCODED.exec(key)?.[1];
  return hex && USER + Buffer.from(hex, 'hex').toString('latin1');
}

function pairOf(name: string, value: string): [string, string] {
  const key = name.slice(USER.length);
  if (/^[a-z][a-z\d_]*$/.test(key) && /^[!-~]+(?: [!-~]+)*$/.test(value)) return [key, value];
  return [`dbfs_x_${Buffer.from(key, 'latin1').toString('hex')}`, `:${btoa(value)}`];
}

export function xattrsOf(metadata: Metadata): Xattrs | undefined {
  let xattrs: Record<string, string> | undefined;
  for (const key in metadata) {
    const name = nameOf(key);
    if (name === undefined) continue;
    const text = metadata[key] ?? '';
    // A header has a character for each byte already, and a listing has text.
    const encoding = ENCODED.test(key) ? 'base64' : /[\u0100-\uffff]/.test(text) ? 'utf8' : 'latin1';
    (xattrs ??= {})[name] = Buffer.from(text, encoding).toString('latin1');
  }
  return xattrs;
}

/** What another tool has set stays as it is spelled, unless it is edited. */
export function withXattrs(metadata: Metadata, edits: XattrEdits | undefined): Metadata {
  if (!edits) return metadata;
  const kept = Object.entries(metadata).filter(([key]) => edits[nameOf(key) ?? ''] === undefined);
  const set = Object.entries(edits).flatMap(([name, value]) => (value === null ? [] : [pairOf(name, value)]));
  return Object.fromEntries([...kept, ...set]);
}

export function storedSize(xattrs: Xattrs): number {
  return Object.entries(xattrs).reduce((sum, pair) => sum + pairOf(...pair).join('').length + BYTES_PER_PAIR, 0);
}
