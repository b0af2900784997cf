/**
 * The rule of file-reads.ts for a reader that goes on from where it was. Such a run needs no more of the file than a window
 * that moves with it.
 *
 * Each block that a run reads would have cost a wait, and so pays for as many blocks ahead as could have come in that time.
 * Each block that it passes, read or not, uses one up. A new run is taken to be as long as those before it, and earns
 * nothing until it is longer: scattered reads fetch nothing more, and parts of one size get one round trip each.
 */
import { setMaxListeners } from 'node:events';
import type { ByteRange } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, type BlockCache, type Version } from '../cache/block-cache.js';
import { CONNECTIONS } from '../cache/link-speed.js';

const MIB = 1024 * 1024;
const SMALL_SEEK = MIB;
const MOST_RUNS = 8;
/** Of the cache, for the windows of all readers together. */
const WINDOWS_SHARE = 3 / 4;
const LARGEST_WINDOW = 128 * MIB;
export const LARGEST_REQUEST = 8 * MIB;

/** Its offsets and lengths are whole blocks. */
export interface Run {
  readonly start: number;
  end: number;
  /** How much of it earns nothing. */
  readonly expected: number;
  bytesRead: number;
  /** How far beyond `end` it has paid for. */
  credit: number;
  fetchedTo: number;
  /** How much the reader had read in all when it was last here. */
  readAt: number;
}

export const wholeBlocks = (bytes: number): number => Math.floor(bytes / BLOCK_SIZE) * BLOCK_SIZE;

/**
 * Where many readers share the cache, their small windows are not cut into as many requests. Toward the file's end, `left`
 * bytes away, requests get shorter, or the reader would wait for one connection while the others have nothing to do.
 * A small remainder goes with the request before it.
 */
function requestLength(window: number, sharers: number, left: number): number {
  const least = Math.min(window, Math.max(MIB, Math.min(window / 4, 2 * MIB)));
  const best = Math.min(LARGEST_REQUEST, window / Math.max(2, CONNECTIONS / sharers), left / 3);
  const length = wholeBlocks(Math.max(least, best));
  return left < 1.5 * length && left <= window ? wholeBlocks(left + BLOCK_SIZE - 1) : length;
}

/** Those of one opening of a file. */
export class Runs {
  /** The most recently used comes first. */
  #runs: Run[] = [];
  #fetching: AbortController | undefined;
  #bytesRead = 0;
  readonly #cache: BlockCache;

  constructor(cache: BlockCache) {
    this.#cache = cache;
  }

  /** Returns the run that this read is part of. */
  follow(version: Version, { offset, length }: ByteRange, missed: boolean): Run {
    const [start, end] = [wholeBlocks(offset), wholeBlocks(offset + length + BLOCK_SIZE - 1)];
    const continued = (run: Run): boolean =>
      start >= Math.max(run.start, run.end - 2 * SMALL_SEEK) && start <= Math.max(run.end + SMALL_SEEK, run.fetchedTo);
    const run = this.#runs.find(continued) ?? this.#begin(start, end);
    if (this.#runs[0] !== run) this.#runs = [run, ...this.#runs.filter((other) => other !== run)].slice(0, MOST_RUNS);
    if (end <= run.end) return run;

    const fresh = end - Math.max(start, run.end);
    run.bytesRead += fresh;
    run.readAt = this.#bytesRead += fresh;
    const earning = Math.max(0, Math.min(fresh, run.bytesRead - run.expected));
    const earned = earning * this.#cache.speedOf(version.store).gain;
    run.credit = Math.min(LARGEST_WINDOW, Math.max(0, run.credit + earning - (end - run.end)) + earned);
    run.end = end;
    if (missed || run.fetchedTo < end) run.fetchedTo = end;
    this.#fill(version, run);
    // All is on its way, so this reader needs no share any more, however long it keeps the file open.
    if (end >= version.size) this.#leave();
    return run;
  }

  stop(): void {
    this.#fetching?.abort();
    this.#leave();
  }

  #begin(start: number, end: number): Run {
    const [last, before] = this.#runs;
    const expected = Math.max(end - start, Math.min(last?.bytesRead ?? 0, before?.bytesRead ?? 0, LARGEST_WINDOW));
    return { start, end: start, expected, bytesRead: 0, credit: expected, fetchedTo: start, readAt: 0 };
  }

  #fill(version: Version, run: Run): void {
    const sharers = Math.max(1, this.#cache.streams);
    const share = (this.#cache.capacity * WINDOWS_SHARE) / sharers;
    const isRival = (other: Run): boolean =>
      other === run || (other.fetchedTo > other.end && this.#bytesRead - other.readAt < share / 2);
    const window = wholeBlocks(Math.min(run.credit, share / this.#runs.filter(isRival).length));
    // A window that will not grow is filled to its end, and one that moves on only in whole requests.
    const last = Math.min(version.size, run.bytesRead < run.expected ? run.start + run.expected : Infinity);
    while (run.fetchedTo < last) {
      const length = requestLength(window, sharers, last - run.fetchedTo);
      if (length === 0 || Math.min(run.fetchedTo + length, last) > run.end + window) break;
      this.#cache.prefetch(version, { offset: run.fetchedTo, length }, { signal: this.#join() });
      run.fetchedTo += length;
    }
  }

  #join(): AbortSignal {
    if (!this.#fetching) {
      this.#cache.streams++;
      this.#fetching = new AbortController();
      // Every request in the window listens to it.
      setMaxListeners(0, this.#fetching.signal);
    }
    return this.#fetching.signal;
  }

  #leave(): void {
    if (this.#fetching) this.#cache.streams--;
    this.#fetching = undefined;
  }
}
