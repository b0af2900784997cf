/** What the cases of `dbfs selftest` are written with. */
import { randomUUID } from 'node:crypto';
import { inspect, isDeepStrictEqual } from 'node:util';
import { hasCode, type StoreErrorCode } from '../stores/store-error.js';
import type { Attributes, Commit, Content, Entry, FileEntry, Store } from '../stores/store.js';

/** By the promise or the assumption, as a sentence. A case rejects if that does not hold. */
export type Cases<Place> = Readonly<Record<string, (place: Place) => Promise<void>>>;

/** The case does not apply to this account or credential. */
export class Skip extends Error {}

export const ATTRIBUTES: Attributes = { mode: undefined, mtimeNs: 1_700_000_000_123_456_789n };

export function same(what: string, found: unknown, expected: unknown): void {
  if (isDeepStrictEqual(found, expected)) return;
  const show = (value: unknown): string => inspect(value, { breakLength: Infinity, compact: true }).slice(0, 300);
  throw new Error(`Expected ${what} to be ${show(expected)}, and found ${show(found)}.`);
}

/** Compares what programs see of files, but for the time of the change, which a commit can only estimate. */
export function sameFiles(found: readonly (Entry | undefined)[], expected: readonly FileEntry[]): void {
  const seen = (entry: Entry | undefined): unknown =>
    entry && entry.kind !== 'folder'
      ? [entry.name, entry.kind, entry.size, entry.etag, entry.mode, entry.mtimeNs]
      : entry;
  same('the files', found.map(seen), expected.map(seen));
}

/** Any other failure is passed on as it is, with Azure's code. */
export async function refused(what: string, call: Promise<unknown>, ...codes: StoreErrorCode[]): Promise<void> {
  try {
    await call;
  } catch (error) {
    if (hasCode(error, ...codes)) return;
    throw error;
  }
  throw new Error(`Expected ${what} to fail with ${codes.join(' or ')}, and it succeeded.`);
}

/** The first `kept` bytes are those that the replaced version has there. */
export function write(
  store: Store,
  path: string,
  data: Buffer | string,
  { kept = 0, ...commit }: Partial<Commit> & { readonly kept?: number } = {},
): Promise<FileEntry> {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  const content: Content = {
    size: bytes.length,
    spans({ offset, length }) {
      const old = Math.min(length, Math.max(0, kept - offset));
      const spans = [
        { offset, length: old, origin: 'base' },
        { offset: offset + old, length: length - old, origin: 'written' },
      ] as const;
      return spans.filter((span) => span.length > 0);
    },
    fingerprint: () => '',
    read: ({ offset, length }) => Promise.resolve(bytes.subarray(offset, offset + length)),
  };
  return store
    .upload(path)
    .commit(content, { id: randomUUID(), kind: 'file', replaces: undefined, ...ATTRIBUTES, ...commit });
}

export async function readPart(
  store: Store,
  path: string,
  etag: string,
  offset: number,
  length: number,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await store.read(path, etag, { offset, length }, (chunk) => chunks.push(Buffer.from(chunk)));
  return Buffer.concat(chunks);
}

export async function fileAt(store: Store, path: string): Promise<FileEntry> {
  const entry = await store.stat(path);
  if (!entry || entry.kind === 'folder') throw new Error(`Expected a file at ${JSON.stringify(path)}, and found none.`);
  return entry;
}

export async function holds(store: Store, path: string, data: Buffer | string): Promise<void> {
  const { etag, size } = await fileAt(store, path);
  const found = size === 0 ? Buffer.alloc(0) : await readPart(store, path, etag, 0, size);
  if (!found.equals(Buffer.from(data)))
    throw new Error(`${JSON.stringify(path)} does not hold the bytes that it should.`);
}

export async function entriesOf(store: Store, folder: string): Promise<Entry[]> {
  let page = await store.list(folder);
  const entries = [...page.entries];
  while (page.next) entries.push(...(page = await page.next()).entries);
  return entries;
}

/** `names` has a slash after each folder. */
export async function lists(store: Store, folder: string, names: readonly string[]): Promise<void> {
  const found = (await entriesOf(store, folder)).map(({ name, kind }) => (kind === 'folder' ? `${name}/` : name));
  same('the listing', found.sort(), [...names].sort());
}
