/**
 * A folder between `opendir` and `closedir`.
 *
 * Java, glob and many others take an error from `readdir` for the folder's end. So the store is asked at `opendir`, and
 * for more than the first page.
 *
 * A position is the hash of the entry before it, so it means the same on every descriptor and in every process, whatever
 * was added or deleted meanwhile. If that entry itself is gone, the batches that were handed out tell its name. Failing
 * that too, the listing starts over: it may repeat entries, and never skips one.
 */
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { FolderInode, Inode, Walker } from '../tree/inode.js';
import { Listing } from '../tree/listing.js';

const LISTED_AT_OPEN = 60_000;
const SEARCHED_AT_ONCE = 5000;
/** A descriptor may be opened long before it is read. */
const VALID_MS = 1_000;
/** The positions after `.` and `..`. */
const DOTS = 2;
const BYTES_PER_BATCH = 128;

/** All that the next process needs to go on. `keys` are those of the last batch, within which the reader stands. */
export const OpenFolderRecord = z.strictObject({ folder: z.int(), keys: z.array(z.string()) });
export type OpenFolderRecord = z.infer<typeof OpenFolderRecord>;

export interface FolderEntry {
  readonly name: string;
  readonly inode: Inode;
  /** Where the listing goes on after it. */
  readonly position: number;
}

/** Two 32-bit multiplicative hashes, cut to what a double holds exactly. */
function positionAfter(key: string): number {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let at = 0; at < key.length; at++) {
    low = Math.imul(low ^ key.charCodeAt(at), 0x01000193);
    high = Math.imul(high ^ (high >>> 15) ^ key.charCodeAt(at), 0x85ebca6b);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + DOTS + 1;
}

const keyBefore = (position: number, keys: readonly string[]): string | undefined =>
  keys.findLast((key) => positionAfter(key) === position);

/** The latest batches of all open and closed folders, within a bound. */
export class Positions {
  readonly #batches: LRUCache<{ folder: number }, string>;

  constructor(bytes: number) {
    this.#batches = new LRUCache({ maxSize: bytes, sizeCalculation: ({ length }) => BYTES_PER_BATCH + length });
  }

  remember(folder: FolderInode, keys: readonly string[]): void {
    this.#batches.set({ folder: folder.id }, JSON.stringify(keys));
  }

  keyBefore(folder: FolderInode, position: number): string | undefined {
    for (const [batch, keys] of this.#batches.entries()) {
      const key = batch.folder === folder.id ? keyBefore(position, JSON.parse(keys) as string[]) : undefined;
      if (key !== undefined) return key;
    }
    return undefined;
  }
}

export class OpenFolder {
  readonly folder: FolderInode;
  readonly #positions: Positions;
  readonly #walker: Walker | undefined;
  #listing: Listing;
  /** Set from `list` until the first read. */
  #listed: { readonly revision: number; readonly at: number } | undefined;
  #keys: string[];
  #closed = false;

  /** `keys` come from the record of an earlier process. */
  constructor(folder: FolderInode, positions: Positions, walker?: Walker, keys: string[] = []) {
    this.folder = folder;
    this.#positions = positions;
    this.#walker = walker;
    this.#listing = new Listing(folder, walker);
    this.#keys = keys;
  }

  get record(): OpenFolderRecord {
    return { folder: this.folder.id, keys: this.#keys };
  }

  /** Lists the folder anew. If that fails, the last listing stays. */
  async list(): Promise<void> {
    const { revision } = this.folder;
    let listing = new Listing(this.folder, this.#walker);
    try {
      await listing.load(LISTED_AT_OPEN);
      if (!this.#closed) [listing, this.#listing] = [this.#listing, listing];
      this.#listed = { revision, at: this.folder.shared.now() };
    } finally {
      listing.close();
    }
  }

  /** Up to `most` entries besides `.` and `..`, and none only at the end. Position 0 lists anew, as `rewinddir` should. */
  async read(position: number, most: number): Promise<FolderEntry[]> {
    const { folder } = this;
    if (position === 0) await this.#rewind();
    this.#listed = undefined;
    const after = position <= DOTS ? '' : await this.#keyBefore(position);
    const batch = await this.#listing.read(after, most);
    const keys = batch.map(({ key }) => key);
    if (keys.length > 0) this.#positions.remember(folder, keys);
    this.#keys = [after, ...keys];
    const dots = [
      { name: '.', inode: folder, position: 1 },
      { name: '..', inode: folder.parent ?? folder, position: DOTS },
    ];
    const entries = batch.map(({ key, name, inode }) => ({ name, inode, position: positionAfter(key) }));
    return [...dots.slice(position), ...entries];
  }

  close(): void {
    if (!this.#closed) this.#listing.close();
    this.#closed = true;
  }

  async #rewind(): Promise<void> {
    const listed = this.#listed;
    const unchanged = (): boolean => listed?.revision === this.folder.revision;
    if (listed && unchanged() && this.folder.shared.now() - listed.at <= VALID_MS) return;
    await this.list().catch((error: unknown) => {
      // What the folder held at `opendir` is a true answer too.
      if (!unchanged()) throw error;
    });
  }

  async #keyBefore(position: number): Promise<string> {
    let key = keyBefore(position, this.#keys) ?? this.#positions.keyBefore(this.folder, position);
    for (let after: string | undefined = ''; key === undefined && after !== undefined;) {
      const keys: string[] = (await this.#listing.read(after, SEARCHED_AT_ONCE)).map((entry) => entry.key);
      key = keyBefore(position, keys);
      after = keys.at(-1);
    }
    return key ?? '';
  }
}
