/**
 * What listings have shown of a folder, packed, so that it outlasts the inodes that were made from it.
 *
 * A folder's keys are divided into spans, and each span points to the last page that covered it. All readers of the
 * folder share them. The pages of all folders lie under one bound, and a span whose page has gone can be listed again by
 * itself. So a reader needs to hold nothing but the key that it has reached.
 */
import { LRUCache } from 'lru-cache';
import type { Entry, ListPage } from '../../mounts/stores/store.js';

const BYTES_PER_PAGE = 512;
/** Each may hold the text of a page that was fetched early. */
const MOST_CONTINUATIONS = 8;

/** A name, with the store's entry unless this machine knew better. */
export interface Row {
  readonly key: string;
  readonly entry: Entry | undefined;
}

/** The first index below `length` at which `isPast` holds, given that it holds from there on. */
function bisect(length: number, isPast: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Rows in the order of their keys, as text outside the heap, which the collector lets grow to a multiple of what is live. */
export class PackedRows {
  readonly length: number;
  readonly bytes: number;
  readonly #text: Buffer;
  /** Where each key and each entry begins, and where the last ends. */
  readonly #starts: Uint32Array;
  readonly #removed: Uint8Array;
  /** The field names of each shape of entry. */
  readonly #shapes: string[][] = [];

  constructor(rows: readonly Row[]) {
    const parts: string[] = [];
    for (const { key, entry } of rows) parts.push(key, entry ? this.#serialize(entry) : '');
    this.length = rows.length;
    this.#starts = new Uint32Array(parts.length + 1);
    parts.reduce((at, part, index) => (this.#starts[index + 1] = at + Buffer.byteLength(part)), 0);
    this.#removed = new Uint8Array(rows.length);
    this.#text = Buffer.alloc(this.#starts[parts.length] ?? 0, parts.join(''));
    this.bytes = BYTES_PER_PAGE + this.#text.length + this.#starts.byteLength + rows.length;
  }

  keyAt(index: number): string {
    return this.#text.toString('utf8', this.#starts[2 * index], this.#starts[2 * index + 1]);
  }

  hasEntry(index: number): boolean {
    return this.#starts[2 * index + 1] !== this.#starts[2 * index + 2] && !this.isRemoved(index);
  }

  entryAt(index: number): Entry | undefined {
    if (!this.hasEntry(index)) return undefined;
    const text = this.#text.toString('utf8', this.#starts[2 * index + 1], this.#starts[2 * index + 2]);
    const [shape, mtime, ...values] = JSON.parse(text) as [number, string, ...unknown[]];
    const entry: Record<string, unknown> = {};
    this.#shapes[shape]?.forEach((field, at) => (entry[field] = values[at] ?? undefined));
    return { ...(entry as unknown as Entry), mtimeNs: BigInt(mtime) };
  }

  indexAfter(key: string): number {
    return bisect(this.length, (index) => this.keyAt(index) > key);
  }

  indexOf(key: string): number | undefined {
    const index = this.indexAfter(key) - 1;
    return index >= 0 && this.keyAt(index) === key ? index : undefined;
  }

  isRemoved(index: number): boolean {
    return this.#removed[index] === 1;
  }

  remove(index: number): void {
    this.#removed[index] = 1;
  }

  #serialize(entry: Entry): string {
    const fields = Object.keys(entry);
    let shape = this.#shapes.findIndex(
      (known) => known.length === fields.length && known.every((f, i) => f === fields[i]),
    );
    if (shape < 0) shape = this.#shapes.push(fields) - 1;
    const values = Object.values(entry).map((value: unknown) => (typeof value === 'bigint' ? 0 : value));
    return JSON.stringify([shape, String(entry.mtimeNs), ...values]);
  }
}

export interface Page {
  /** When the store was asked. */
  readonly at: number;
  /** It serves the readers that began in this turn or earlier. */
  readonly turn: number;
  /** It was listed ahead of the reader of that turn, and serves no other. */
  readonly isAhead?: boolean;
}

/** The keys after `after`, up to and including the next span's `after`. */
export interface Span {
  readonly after: string;
  /** Lists from here on. The first span has none. */
  readonly resume: (() => Promise<ListPage>) | undefined;
  /** All keys before it were listed at this time or later. */
  readonly reachedAt: number;
  page: Page | undefined;
}

/** A listing that the store is ready to go on with, which is faster than resuming it. */
export interface Continuation {
  readonly next: () => Promise<ListPage>;
  readonly calledAt: readonly number[];
  readonly turn: number;
}

/** The memory that all folders' listings share. */
export class ListingCache {
  readonly rows: LRUCache<Page, PackedRows>;
  readonly continuations = new LRUCache<Span, Continuation>({ max: MOST_CONTINUATIONS });

  constructor(readonly capacity: number) {
    // A page that is larger than the whole must still get in.
    this.rows = new LRUCache({ maxSize: capacity, sizeCalculation: ({ bytes }) => Math.min(bytes, capacity) });
  }
}

export class ListedPages {
  /** Counts the listings that were asked for. */
  turn = 0;
  /** Open listings, which keep the folder's inode in memory. */
  readers = 0;
  /** The latest that was known of a child whose inode has been dropped. An older page would bring back what it replaced. */
  lostAt = -Infinity;
  /** Names the blobs that no entry leads to, by the key that their page began after. */
  leftOut: Map<string, () => Promise<string[]>> | undefined;
  readonly #cache: ListingCache;
  #path: string | undefined;
  #spans: Span[] = [];

  constructor(cache: ListingCache) {
    this.#cache = cache;
  }

  /** Forgets all if the folder has moved, since the spans resume listings of the old path. */
  follow(path: string): this {
    if (path !== this.#path) this.#spans = [{ after: '', resume: undefined, reachedAt: Infinity, page: undefined }];
    this.#path = path;
    return this;
  }

  /** The span of the keys that come right after this one, and its last key unless it is the last span. */
  after(key: string): { span: Span; last: string | undefined } {
    const index = bisect(this.#spans.length, (at) => (this.#spans[at]?.after ?? '') > key);
    const span = this.#spans[index - 1];
    if (!span) throw new RangeError('The pages of a folder were read before they were given its path.');
    return { span, last: this.#spans[index]?.after };
  }

  spanOf(key: string): Span | undefined {
    return this.#spans[bisect(this.#spans.length, (at) => (this.#spans[at]?.after ?? '') >= key) - 1];
  }

  /** The row of a name, be it a file's or a folder's. */
  find(name: string): { page: Page; rows: PackedRows; index: number } | undefined {
    for (const key of [name, `${name}/`]) {
      const page = this.spanOf(key)?.page;
      const rows = page && this.#cache.rows.peek(page);
      const index = rows?.indexOf(key);
      if (page && rows && index !== undefined && !rows.isRemoved(index)) return { page, rows, index };
    }
    return undefined;
  }

  /** Takes in that the name was missing at that time. */
  remove(name: string, at: number): void {
    const found = this.find(name);
    if (found && found.page.at <= at) found.rows.remove(found.index);
  }

  /** Drops the pages that speak for the name. */
  discard(name: string): void {
    for (const key of [name, `${name}/`]) {
      const page = this.spanOf(key)?.page;
      if (page) this.#cache.rows.delete(page);
    }
  }

  /** Gives the keys from `start` to `end`, or to the folder's end, to a new page. */
  insert(start: Span, page: Page, rows: PackedRows, end: Span | undefined): void {
    const old = this.#spans;
    if (end) end.page = this.after(end.after).span.page;
    this.#spans = [
      ...old.filter(({ after }) => after < start.after),
      { ...start, page },
      ...(end ? [end, ...old.filter(({ after }) => after > end.after)] : []),
    ];
    const kept = new Set(this.#spans.map((span) => span.page));
    for (const span of old) if (span.page && !kept.has(span.page)) this.#cache.rows.delete(span.page);
    this.#cache.rows.set(page, rows);
  }
}
