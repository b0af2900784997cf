/**
 * File contents in blocks, bounded in bytes.
 *
 * A block's key holds its version's ETag, so a block is never wrong, only unwanted. Neighbouring blocks are fetched in one
 * request, and each is usable as soon as its own bytes have come. A byte is copied once, from the connection into its
 * block, and a reader that takes a `Loan` gets the block's own memory.
 */
import type { ByteRange, ReadOptions, Store } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { BlockArena } from './block-arena.js';
import { BLOCK_SIZE, BlockTable, type Block } from './block-table.js';
import { DiskCache } from './disk-cache.js';
import { LinkSpeed } from './link-speed.js';
import type { Spill } from './spill.js';

export { BLOCK_SIZE };
/** What the kernel first asks for on behalf of `cat` and its like. With less, their readahead begins a round trip later. */
export const FIRST_READ = 2 * BLOCK_SIZE;

const MOST_HANDED_OUT = 2 ** 14;

export interface Version {
  readonly store: Store;
  readonly path: string;
  readonly etag: string;
  readonly size: number;
  /** Worth keeping on the local disk. */
  readonly remote: boolean;
}

/** Keeps the cache from reusing the memory that it has handed to a reader, until `end`. */
export class Loan {
  readonly blocks: Block[] = [];

  end(): void {
    for (const block of this.blocks.splice(0)) block.loans--;
  }
}

interface Prefetch extends ReadOptions {
  /** The present time, for `confirmedAt`. */
  readonly at?: number;
}

const keyOf = ({ store, path, etag }: Version): string => `${store.id}\0${path}\0${etag}`;
const diskKeyOf = (key: string, index: number): string => `${key}\0${index}`;
const blockAt = (offset: number): number => Math.floor(offset / BLOCK_SIZE);
const lengthOf = (version: Version, index: number): number => Math.min(BLOCK_SIZE, version.size - index * BLOCK_SIZE);

/** True if all have come, and false if some were called off. */
async function arrivalOf(blocks: readonly Block[]): Promise<boolean> {
  const arrivals = blocks.filter(({ state }) => state === 'arriving').map(({ arrival }) => arrival);
  await Promise.all(arrivals);
  return blocks.every(({ state }) => state === 'here');
}

export class BlockCache {
  hits = 0;
  misses = 0;
  /** How many readers are being read ahead for, which share the cache. */
  streams = 0;
  /** Bytes that wait for the disk cache. */
  #writing = 0;
  readonly #table: BlockTable;
  readonly #spill: Spill | undefined;
  readonly #speeds = new WeakMap<Store, LinkSpeed>();

  constructor(
    readonly largest: number,
    readonly disk?: DiskCache,
    spill?: Spill,
  ) {
    this.#table = new BlockTable(largest, (block) => this.#evicting(block));
    this.#spill = spill;
  }

  get capacity(): number {
    return this.#table.capacity;
  }

  /** How much that is fetched ahead can wait for its reader. */
  get room(): number {
    return Math.max(this.capacity / 2, (this.disk?.maxBytes ?? 0) / 2, this.#spill?.room ?? 0);
  }

  get bytes(): number {
    return this.#table.bytes;
  }

  /** The memory that it takes, in use or not. */
  get resident(): number {
    return this.#table.resident;
  }

  /** Memory that is in use goes back to the system only at a later call. */
  resize(capacity: number): void {
    this.#table.resize(Math.min(capacity, this.largest));
  }

  /** Bytes that were fetched before a reader asked, and how many of them none has read. */
  get ahead(): { fetched: number; unused: number } {
    return { fetched: this.#table.fetchedAhead, unused: this.#table.unusedAhead };
  }

  speedOf(store: Store): LinkSpeed {
    let speed = this.#speeds.get(store);
    if (!speed) this.#speeds.set(store, (speed = new LinkSpeed()));
    return speed;
  }

  /** Whether reading at this offset would make no request. */
  has(version: Version, offset: number): boolean {
    const [key, index] = [keyOf(version), blockAt(offset)];
    return this.#table.shelf(key)?.blocks.has(index) === true || this.#tierWith(version, key, index) !== undefined;
  }

  /** The latest `at` of a prefetch that the store has answered with this version's bytes. */
  confirmedAt(version: Version): number {
    return this.#table.shelf(keyOf(version))?.confirmedAt ?? -Infinity;
  }

  /** Settles when the block at this offset does. Undefined unless it is on its way. */
  arriving(version: Version, offset: number): Promise<boolean> | undefined {
    const block = this.#table.shelf(keyOf(version))?.blocks.get(blockAt(offset));
    return block?.state === 'arriving' ? block.arrival : undefined;
  }

  /** The bytes of a range within the file. With a loan they are the cache's own, to be read only, and only until it ends. */
  async read(version: Version, range: ByteRange, loan?: Loan): Promise<Buffer[]> {
    const end = range.offset + range.length;
    if (end > version.size) throw new FsError('ESTALE', `${version.path} is shorter than the version that was opened.`);
    if (range.length === 0) return [];
    if (this.has(version, range.offset)) this.hits++;
    else this.misses++;
    // The kernel keeps what it borrows, and of this much the cache could keep only the end.
    const isScan = loan !== undefined && version.size * Math.max(1, this.streams) > this.capacity;
    const held = loan ?? new Loan();
    try {
      const blocks = await this.#borrow(version, range, held, {}, (block) => {
        const start = block.index * BLOCK_SIZE;
        if (loan) block.handedOut += Math.min(end, start + block.length) - Math.max(range.offset, start);
        return isScan && block.ahead && block.handedOut >= block.length;
      });
      const views = blocks.flatMap(
        ({ space, index, length }) =>
          space?.views(range.offset - index * BLOCK_SIZE, Math.min(length, end - index * BLOCK_SIZE)) ?? [],
      );
      return loan ? views : [Buffer.concat(views)];
    } finally {
      if (!loan) held.end();
    }
  }

  /** How much a whole file takes of the disk cache, or of memory where there is none. */
  footprint(size: number): number {
    const footprint = (length: number): number => (this.disk ? DiskCache : BlockArena).footprint(length);
    return blockAt(size) * footprint(BLOCK_SIZE) + (size % BLOCK_SIZE && footprint(size % BLOCK_SIZE));
  }

  /** Waits until a range is in that cache, as what was used last. */
  async warm(version: Version, range: ByteRange, signal: AbortSignal): Promise<void> {
    const loan = new Loan();
    try {
      for (const { index, space, length } of await this.#borrow(version, range, loan, { signal }, () => false)) {
        await this.disk?.keep(diskKeyOf(keyOf(version), index), space?.views(0, length) ?? []);
      }
    } finally {
      loan.end();
    }
  }

  /** Sets on its way what is not here of a range. A failure is for those who wait for the bytes to hear. */
  prefetch(version: Version, range: ByteRange, how: Prefetch): void {
    this.#request(version, range, 'soon', how);
  }

  /** Fetches what no part of the cache has of a range. While `isWanted`, the version is spilled when it must leave memory. */
  buy(version: Version, range: ByteRange, how: ReadOptions, isWanted: () => boolean): Promise<unknown> {
    const blocks = this.#request(version, range, 'some time', how);
    if (blocks[0]) blocks[0].shelf.isWanted = isWanted;
    return arrivalOf(blocks);
  }

  /** Keeps a whole version that this machine has just written. */
  keep(version: Version, bytes: Buffer): void {
    const key = keyOf(version);
    for (let index = 0; index * BLOCK_SIZE < version.size; index++) {
      if (this.#table.shelf(key)?.blocks.has(index)) continue;
      const block = this.#table.expect(key, index, lengthOf(version, index), false);
      this.#table.spaceOf(block).write(0, bytes.subarray(index * BLOCK_SIZE, index * BLOCK_SIZE + block.length));
      this.#table.arrive(block);
    }
  }

  /** For a version that this machine has made of another without changing a byte. */
  carry(from: Version, to: Version): void {
    if (from.size === to.size) this.#table.rename(keyOf(from), keyOf(to));
  }

  /** Every block of the range, once all are here. They are lent from the start. */
  async #borrow(
    version: Version,
    range: ByteRange,
    loan: Loan,
    how: ReadOptions,
    isPassing: (block: Block) => boolean,
  ): Promise<Block[]> {
    for (;;) {
      how.signal?.throwIfAborted();
      const blocks = this.#request(version, range, 'now', how);
      for (const block of blocks) this.#table.lend(block, isPassing(block));
      loan.blocks.push(...blocks);
      if (await arrivalOf(blocks)) return blocks;
    }
  }

  /** The blocks of the range, and all of them if they are needed now. Those that are not here are set on their way, with one request for each run of them. */
  #request(version: Version, range: ByteRange, needed: 'now' | 'soon' | 'some time', how: Prefetch): Block[] {
    const key = keyOf(version);
    const blocks: Block[] = [];
    const runs: Block[][] = [];
    const last = blockAt(Math.min(range.offset + range.length, version.size) - 1);
    for (let index = blockAt(range.offset); index <= last; index++) {
      const shelf = this.#table.shelf(key);
      const known = shelf?.blocks.get(index);
      if (known) {
        blocks.push(known);
        continue;
      }
      if (shelf?.handedOut?.has(index)) {
        if (needed !== 'now') continue;
        shelf.handedOut = undefined;
      }
      const tier = this.#tierWith(version, key, index);
      if (tier && needed === 'some time') continue;
      const block = this.#table.expect(key, index, lengthOf(version, index), needed !== 'now');
      const run = runs.at(-1);
      blocks.push(block);
      if (tier) void this.#load(block, tier);
      else if (run?.at(-1)?.index === index - 1) run.push(block);
      else runs.push([block]);
    }
    for (const run of runs) this.#fetch(version, run, how);
    return blocks;
  }

  #tierWith(version: Version, key: string, index: number): DiskCache | Spill | undefined {
    if (!version.remote) return undefined;
    const diskKey = diskKeyOf(key, index);
    if (this.#spill?.has(diskKey)) return this.#spill;
    return this.disk?.has(diskKey) ? this.disk : undefined;
  }

  #evicting({ shelf, index, length, space, handedOut }: Block): void {
    if (handedOut >= length) {
      if (!shelf.handedOut || shelf.handedOut.size === MOST_HANDED_OUT) shelf.handedOut = new Set();
      return void shelf.handedOut.add(index);
    }
    if (!space || !shelf.isWanted?.()) return;
    const key = diskKeyOf(shelf.key, index);
    if (!this.#spill?.has(key) && !this.disk?.has(key)) this.#spill?.put(key, space.views(0, length));
  }

  async #load(block: Block, tier: DiskCache | Spill): Promise<void> {
    const into = this.#table.spaceOf(block).views(0, block.length);
    if (await tier.get(diskKeyOf(block.shelf.key, block.index), into)) this.#table.arrive(block);
    else this.#table.drop(block);
  }

  /** From the block's own memory. It is left out if the disk is so far behind that half of the cache waits for it. */
  async #putOnDisk(block: Block, disk: DiskCache): Promise<void> {
    const footprint = BlockArena.footprint(block.length);
    if (this.#writing > this.capacity / 2) return;
    this.#writing += footprint;
    block.loans++;
    await disk.put(diskKeyOf(block.shelf.key, block.index), block.space?.views(0, block.length) ?? []);
    block.loans--;
    this.#writing -= footprint;
  }

  /** Neighbouring blocks, from the store. */
  #fetch(version: Version, waiting: Block[], { signal, at: askedAt = -Infinity }: Prefetch): void {
    const offset = (waiting[0]?.index ?? 0) * BLOCK_SIZE;
    const range = { offset, length: Math.min(waiting.length * BLOCK_SIZE, version.size - offset) };
    const disk = version.remote ? this.disk : undefined;
    const [speed, sentAt] = [this.speedOf(version.store), performance.now()];
    let firstByteMs: number | undefined;
    let filled = 0;
    const sink = (chunk: Buffer): void => {
      firstByteMs ??= performance.now() - sentAt;
      for (let at = 0, block = waiting[0]; at < chunk.length && block; block = waiting[0]) {
        const count = Math.min(chunk.length - at, block.length - filled);
        this.#table.spaceOf(block).write(filled, count === chunk.length ? chunk : chunk.subarray(at, at + count));
        at += count;
        filled += count;
        if (filled < block.length) return;
        if (disk) void this.#putOnDisk(block, disk);
        block.shelf.confirmedAt = Math.max(block.shelf.confirmedAt, askedAt);
        this.#table.arrive(block);
        waiting.shift();
        filled = 0;
        if (waiting.length === 0) speed.note(range.length, firstByteMs, performance.now() - sentAt);
      }
    };
    const fail = (error: unknown): void => {
      for (const block of waiting.splice(0)) {
        block.shelf.confirmedAt = -Infinity;
        this.#table.drop(block, signal?.aborted ? undefined : error);
      }
    };
    speed.underWay++;
    void version.store
      .read(version.path, version.etag, range, sink, { signal })
      .then(() => {
        if (waiting.length > 0) fail(new FsError('EIO', `The store sent too few bytes of ${version.path}.`));
      }, fail)
      .then(() => speed.underWay--);
  }
}
