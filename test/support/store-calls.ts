/** Whole files and whole listings on top of the Store interface, and a `Content` held in memory. */
import { createCipheriv, createHash, randomUUID } from 'node:crypto';
import type { ByteRange, Commit, Content, Entry, FileEntry, Span, Store } from '../../mounts/stores/store.js';

export const MiB = 1 << 20;
export const ATTRIBUTES = { mode: undefined, mtimeNs: 1_700_000_000_123_456_789n };

/** The same random-looking bytes for the same seed. */
export function noise(length: number, seed = 0): Buffer {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

export function sha(bytes: Buffer): string {
  return createHash('sha1').update(bytes).digest('hex');
}

/** `unwritten` are the spans that are not `written`, in order. */
export function contentOf(data: Buffer | string, unwritten: readonly Span[] = []): Content {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  const slice = ({ offset, length }: ByteRange) => bytes.subarray(offset, offset + length);
  return {
    size: bytes.length,
    spans: (range) => spansWithin(range, unwritten),
    fingerprint: (range) => sha(slice(range)),
    read(range) {
      if (range.length > MiB) throw new Error('A store must not ask for more than 1 MiB at a time.');
      return Promise.resolve(slice(range));
    },
  };
}

export function spansWithin({ offset, length }: ByteRange, unwritten: readonly Span[]): Span[] {
  const spans: Span[] = [];
  let at = offset;
  for (const span of unwritten) {
    const [start, end] = [Math.max(at, span.offset), Math.min(offset + length, span.offset + span.length)];
    if (start >= end) continue;
    if (start > at) spans.push({ offset: at, length: start - at, origin: 'written' });
    spans.push({ offset: start, length: end - start, origin: span.origin });
    at = end;
  }
  return at < offset + length ? [...spans, { offset: at, length: offset + length - at, origin: 'written' }] : spans;
}

export function base(offset: number, length: number): Span {
  return { offset, length, origin: 'base' };
}

export function commitOf(rest: Partial<Commit> = {}): Commit {
  return { id: randomUUID(), kind: 'file', replaces: undefined, ...ATTRIBUTES, ...rest };
}

export function put(store: Store, path: string, data: Buffer | string, rest: Partial<Commit> = {}): Promise<FileEntry> {
  return store.upload(path).commit(contentOf(data), commitOf(rest));
}

export async function statFile(store: Store, path: string): Promise<FileEntry> {
  const entry = await store.stat(path);
  if (!entry || entry.kind === 'folder') throw new Error(`${path} is not a file.`);
  return entry;
}

export async function readRange(store: Store, path: string, etag: string, range: ByteRange): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await store.read(path, etag, range, (chunk) => chunks.push(Buffer.from(chunk)));
  return Buffer.concat(chunks);
}

export async function get(store: Store, path: string): Promise<Buffer> {
  const { etag, size } = await statFile(store, path);
  return size === 0 ? Buffer.alloc(0) : readRange(store, path, etag, { offset: 0, length: size });
}

export async function text(store: Store, path: string): Promise<string> {
  return (await get(store, path)).toString();
}

export async function entries(store: Store, folder = ''): Promise<Entry[]> {
  const all: Entry[] = [];
  for (let page = await store.list(folder); ; page = await page.next()) {
    all.push(...page.entries);
    if (!page.next) return all;
    if (page.entries.length === 0) throw new Error('Only the last page may be empty.');
  }
}

/** Sorted, with a slash after each folder. */
export async function names(store: Store, folder = ''): Promise<string[]> {
  return (await entries(store, folder)).map(({ name, kind }) => (kind === 'folder' ? `${name}/` : name)).sort();
}

/** For comparing entries. A commit only estimates when the store changed, and Azure tells whole seconds. */
export function undated<T>(entry: T): T {
  return entry && typeof entry === 'object' ? { ...entry, changedMs: undefined, createdMs: undefined } : entry;
}
