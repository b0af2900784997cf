/**
 * Which blocks are in memory or on their way, and which one goes when room is needed.
 *
 * Blocks that were read go least recently used first. Those fetched ahead and not read yet are spared up to a share of the
 * cache, or a reader would evict its own future with its past. A block that is lent keeps its memory until it comes back.
 *
 * Blocks that only pass through go before any other, and before unused memory is taken. So a scan leaves the rest of the cache
 * alone, and does not wait for the system to provide pages.
 */
import { Deferred } from '../../base/deferred.js';
import { BlockArena, Space } from './block-arena.js';

export const BLOCK_SIZE = 128 * 1024;
const SPARED_SHARE = 7 / 8;
/** A guess that nobody has read while the cache filled this many times was wrong. */
const FILLINGS_TO_SPARE = 4;
/** So many stay, for a reader whose requests come a little out of order. */
const PASSED_TO_KEEP = 64;

/** The blocks of one version. */
export interface Shelf {
  key: string;
  readonly blocks: Map<number, Block>;
  /** Whether its blocks are worth keeping elsewhere when they must leave memory. */
  isWanted?: () => boolean;
  /** Blocks that have left memory, and that a kernel probably still has. They are not fetched ahead again. */
  handedOut?: Set<number> | undefined;
  /** When the last request left that found this version in the store, where its time was given. */
  confirmedAt: number;
}

export class Block {
  state: 'arriving' | 'here' | 'gone' = 'arriving';
  space: Space | undefined;
  loans = 0;
  /** How much of it has gone to readers that keep what they get. */
  handedOut = 0;
  /** Its last reader will not ask for it again. */
  passing = false;
  /** How many bytes the table had taken in when this arrived. */
  arrivedAt = 0;
  unread: boolean;
  #arrival: Deferred<boolean> | undefined;

  constructor(
    readonly shelf: Shelf,
    readonly index: number,
    readonly length: number,
    readonly ahead: boolean,
  ) {
    this.unread = ahead;
  }

  /** Only while it is arriving. False if its request was called off, and whoever needs it must ask again. */
  get arrival(): Promise<boolean> {
    return (this.#arrival ??= new Deferred()).promise;
  }

  settle(state: 'here' | 'gone', error?: unknown): void {
    this.state = state;
    if (error === undefined) this.#arrival?.resolve(state === 'here');
    else this.#arrival?.reject(error);
    this.#arrival = undefined;
  }
}

function firstNotLent(blocks: Iterable<Block>): Block | undefined {
  for (const block of blocks) if (block.loans === 0) return block;
  return undefined;
}

export class BlockTable {
  /** Bytes that were fetched before anyone asked for them, and how many of those nobody has read. */
  fetchedAhead = 0;
  unusedAhead = 0;
  #capacity: number;
  readonly #arena: BlockArena;
  readonly #shelves = new Map<string, Shelf>();
  /** Each with its oldest block first. */
  readonly #read = new Set<Block>();
  readonly #unread = new Set<Block>();
  /** Those among the read ones that are `passing`. */
  readonly #passed = new Set<Block>();
  #unreadBytes = 0;
  #takenIn = 0;
  readonly #onEvict: (block: Block) => void;

  /** `onEvict` sees a block just before it must give up its memory. */
  constructor(capacity: number, onEvict: (block: Block) => void) {
    this.#onEvict = onEvict;
    this.#capacity = capacity;
    this.#arena = new BlockArena(capacity);
  }

  get capacity(): number {
    return this.#capacity;
  }

  get bytes(): number {
    return this.#arena.bytes;
  }

  get resident(): number {
    return this.#arena.resident;
  }

  /** Blocks that are lent or arriving stay until a later call. */
  resize(capacity: number): void {
    const arena = this.#arena;
    this.#capacity = capacity;
    arena.limitTo(capacity);
    if (!arena.isOverLimit) return;
    for (const block of [...this.#read, ...this.#unread]) {
      if (block.loans === 0 && block.space && arena.isBeyondLimit(block.space)) this.#evict(block, 0);
    }
  }

  shelf(key: string): Shelf | undefined {
    return this.#shelves.get(key);
  }

  /** Files a version's blocks under another that has the same bytes. Not while a request for the old one is under way. */
  rename(key: string, to: string): void {
    const shelf = this.#shelves.get(key);
    if (!shelf || this.#shelves.has(to)) return;
    for (const { state } of shelf.blocks.values()) if (state !== 'here') return;
    this.#shelves.delete(key);
    this.#shelves.set(to, Object.assign(shelf, { key: to, confirmedAt: -Infinity }));
  }

  /** The block must not be on its shelf yet. */
  expect(key: string, index: number, length: number, ahead: boolean): Block {
    let shelf = this.#shelves.get(key);
    if (!shelf) this.#shelves.set(key, (shelf = { key, blocks: new Map(), confirmedAt: -Infinity }));
    const block = new Block(shelf, index, length, ahead);
    shelf.blocks.set(index, block);
    return block;
  }

  /** A block takes its place only once its bytes come, so an account that does not answer evicts nothing. */
  spaceOf(block: Block): Space {
    return (block.space ??= this.#room(block.length));
  }

  /** All its bytes are written. */
  arrive(block: Block): void {
    block.arrivedAt = this.#takenIn += block.length;
    if (block.ahead) this.fetchedAhead += block.length;
    if (block.unread) this.unusedAhead += block.length;
    block.settle('here');
    if (block.space?.pages.length === 0) return this.#unshelve(block);
    this.#enqueue(block);
  }

  /** For a block that is not lent, or that will not arrive. */
  drop(block: Block, error?: unknown): void {
    this.#unqueue(block);
    this.#unshelve(block);
    if (block.space) this.#arena.give(block.space);
    block.space = undefined;
    block.settle('gone', error);
  }

  /** The borrower must count `loans` down again. */
  lend(block: Block, passing: boolean): void {
    block.passing = passing;
    block.loans++;
    if (block.unread) {
      block.unread = false;
      if (block.state === 'here') this.unusedAhead -= block.length;
    }
    if (this.#unqueue(block)) this.#enqueue(block);
  }

  /** Where every block is lent or arriving, the memory is the block's own, and it serves only those who wait for it. */
  #room(length: number): Space {
    const passed = this.#passed.size > PASSED_TO_KEEP ? this.#passed.values().next().value : undefined;
    let space = passed?.loans === 0 ? this.#evict(passed, length) : undefined;
    while (!(space ??= this.#arena.take(length))) {
      const victim = this.#victim();
      if (!victim) return new Space([Buffer.allocUnsafe(length)]);
      space = this.#evict(victim, length);
    }
    return space;
  }

  /** Its memory, if that suits a block of this length as it is. Otherwise the arena gets it back. */
  #evict(block: Block, length: number): Space | undefined {
    this.#onEvict(block);
    const space = block.length === length && !this.#arena.isOverLimit ? block.space : undefined;
    if (space) block.space = undefined;
    this.drop(block);
    return space;
  }

  #victim(): Block | undefined {
    const guess = firstNotLent(this.#unread);
    const tooOld = guess && this.#takenIn - guess.arrivedAt > FILLINGS_TO_SPARE * this.#capacity;
    if (guess && (tooOld || this.#unreadBytes > SPARED_SHARE * this.#capacity)) return guess;
    return firstNotLent(this.#read) ?? guess;
  }

  #enqueue(block: Block): void {
    (block.unread ? this.#unread : this.#read).add(block);
    if (block.unread) this.#unreadBytes += BlockArena.footprint(block.length);
    if (block.passing) this.#passed.add(block);
  }

  #unqueue(block: Block): boolean {
    this.#passed.delete(block);
    if (!this.#unread.delete(block)) return this.#read.delete(block);
    this.#unreadBytes -= BlockArena.footprint(block.length);
    return true;
  }

  #unshelve({ shelf, index }: Block): void {
    shelf.blocks.delete(index);
    if (shelf.blocks.size === 0) this.#shelves.delete(shelf.key);
  }
}
