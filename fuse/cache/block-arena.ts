/**
 * The memory of the block cache: pages of a few large buffers, given out anew as blocks are evicted.
 *
 * With a buffer for each block, every few dozen MiB read would cost a full garbage collection, and evicted blocks would
 * wait for it in memory.
 */
import { discard, hugeBuffer, provide } from '../../base/huge-pages.js';

const PAGE = 8 * 1024;
const PAGES_PER_SLAB = 128 * 1024;
/** How many unused pages are made ready at a time. */
const PAGES_TO_PROVIDE = 512;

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
  #providedTo = 0;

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
    return Math.max(this.#untouched, this.#providedTo) * PAGE;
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

  /**
   * This much will soon be taken. The pages that are new by then are made ready in other threads. No run waits for the one
   * before, since a busy event loop hears of that too late.
   */
  expect(bytes: number): void {
    const to = Math.min(this.#limit, this.#untouched + bytes / PAGE - this.#free.length);
    if (this.#providedTo < this.#untouched) this.#providedTo = this.#untouched - (this.#untouched % PAGES_TO_PROVIDE);
    for (; this.#providedTo + PAGES_TO_PROVIDE <= to; this.#providedTo += PAGES_TO_PROVIDE) {
      const from = (this.#providedTo % PAGES_PER_SLAB) * PAGE;
      const run = this.#slabOf(this.#providedTo).subarray(from, from + PAGES_TO_PROVIDE * PAGE);
      provide(run);
    }
  }

  give({ pages }: Space): void {
    for (const page of pages.toReversed()) (page < this.#limit ? this.#free : this.#retired).push(page);
    if (this.isOverLimit) this.#shrink();
  }

  #shrink(): void {
    if (this.#untouched - this.#retired.length > this.#limit) return;
    const from = Math.ceil(this.#limit / PAGES_TO_PROVIDE) * PAGES_TO_PROVIDE;
    for (const [index, slab] of this.#slabs.entries()) {
      const tail = slab.subarray(Math.max(0, from - index * PAGES_PER_SLAB) * PAGE);
      if (tail.length > 0) discard(tail);
    }
    this.#retired = [];
    this.#untouched = Math.min(this.#untouched, this.#limit);
    this.#providedTo = Math.min(this.#providedTo, from);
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
    return (this.#slabs[index] ??= hugeBuffer(pages * PAGE));
  }
}
