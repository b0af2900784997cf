/**
 * The memory of the block cache: pages of a few large buffers, given out anew as blocks are evicted.
 *
 * With a buffer for each block, every few dozen MiB read would cost a full garbage collection, and evicted blocks would
 * wait for it in memory.
 */
import koffi from 'koffi';
import { libc, type Native } from '../../base/descriptors.js';

const PAGE = 8 * 1024;
const PAGES_PER_SLAB = 128 * 1024;
const LARGEST_SYSTEM_PAGE = 64 * 1024;
const MADV_DONTNEED = 4;

const madvise: Native<[Buffer, number, number]> = libc.func('int madvise(void *, size_t, int)');

/** Gives the system back those of its pages that lie wholly in the buffer. Their bytes are lost. */
function discard(buffer: Buffer): void {
  if (buffer.length < 2 * LARGEST_SYSTEM_PAGE) return;
  const pages = buffer.subarray(LARGEST_SYSTEM_PAGE - Number(koffi.address(buffer) % BigInt(LARGEST_SYSTEM_PAGE)));
  madvise(pages, pages.length - (pages.length % LARGEST_SYSTEM_PAGE), MADV_DONTNEED);
}

/** Room for one block. */
export class Space {
  constructor(
    /** In order. Most blocks lie in one piece. */
    readonly runs: readonly Buffer[],
    /** Empty if the memory is not the arena's. */
    readonly pages: readonly number[] = [],
  ) {}

  write(offset: number, bytes: Buffer): void {
    if (this.runs.length === 1) return this.runs[0]?.set(bytes, offset);
    let done = 0;
    for (const run of this.runs) {
      if (offset < run.length) done += bytes.copy(run, offset, done);
      offset = Math.max(0, offset - run.length);
    }
  }

  /** The memory itself, of the part that lies between the offsets. */
  views(from: number, to: number): readonly Buffer[] {
    if (from <= 0 && this.runs.length === 1 && this.runs[0]?.length === to) return this.runs;
    const views: Buffer[] = [];
    for (const run of this.runs) {
      if (from <= 0 && to >= run.length) views.push(run);
      else if (from < run.length && to > 0) views.push(run.subarray(Math.max(0, from), to));
      from -= run.length;
      to -= run.length;
    }
    return views;
  }
}

export class BlockArena {
  readonly #slabs: Buffer[] = [];
  #free: number[] = [];
  /** Free pages beyond the limit. They go back to the system once none there is in use. */
  #retired: number[] = [];
  readonly #pages: number;
  #limit: number;
  /** Pages from here on have never been used, so the system has not had to provide them. */
  #untouched = 0;

  constructor(capacity: number) {
    this.#limit = this.#pages = Math.ceil(capacity / PAGE);
    // It takes no memory yet, but V8 answers it with a full collection, for which the first reader should not wait.
    this.#slabOf(0);
  }

  /** How much of the arena a block of this length takes. */
  static footprint(length: number): number {
    return Math.ceil(length / PAGE) * PAGE;
  }

  get bytes(): number {
    return (this.#untouched - this.#free.length - this.#retired.length) * PAGE;
  }

  /** What the system has provided, in use or not. */
  get resident(): number {
    return this.#untouched * PAGE;
  }

  get isOverLimit(): boolean {
    return this.#untouched > this.#limit;
  }

  isBeyondLimit({ pages }: Space): boolean {
    return pages.some((page) => page >= this.#limit);
  }

  /** From now on only so much of it is given out. */
  limitTo(capacity: number): void {
    const limit = Math.min(this.#pages, Math.ceil(capacity / PAGE));
    if (limit === this.#limit) return;
    this.#limit = limit;
    const unused = [...this.#retired, ...this.#free];
    this.#free = unused.filter((page) => page < limit);
    this.#retired = unused.filter((page) => page >= limit);
    this.#shrink();
  }

  /** Undefined if too few pages are free. */
  take(length: number): Space | undefined {
    const count = Math.ceil(length / PAGE);
    if (this.#free.length + Math.max(0, this.#limit - this.#untouched) < count) return undefined;
    const pages: number[] = [];
    while (pages.length < count) pages.push(this.#free.pop() ?? this.#untouched++);
    return new Space(this.#runs(pages), pages);
  }

  give({ pages }: Space): void {
    for (const page of pages.toReversed()) (page < this.#limit ? this.#free : this.#retired).push(page);
    if (this.isOverLimit) this.#shrink();
  }

  #shrink(): void {
    if (this.#untouched - this.#retired.length > this.#limit) return;
    for (const [index, slab] of this.#slabs.entries()) {
      discard(slab.subarray(Math.max(0, this.#limit - index * PAGES_PER_SLAB) * PAGE));
    }
    this.#retired = [];
    this.#untouched = Math.min(this.#untouched, this.#limit);
  }

  #runs(pages: readonly number[]): Buffer[] {
    const runs: Buffer[] = [];
    let count = 0;
    for (const [index, page] of pages.entries()) {
      count++;
      const end = (page % PAGES_PER_SLAB) + 1;
      if (pages[index + 1] === page + 1 && end < PAGES_PER_SLAB) continue;
      runs.push(this.#slabOf(page).subarray((end - count) * PAGE, end * PAGE));
      count = 0;
    }
    return runs;
  }

  #slabOf(page: number): Buffer {
    const index = Math.floor(page / PAGES_PER_SLAB);
    const pages = Math.min(PAGES_PER_SLAB, this.#pages - index * PAGES_PER_SLAB);
    return (this.#slabs[index] ??= Buffer.allocUnsafeSlow(pages * PAGE));
  }
}
