/**
 * Fetches ahead of one open file's reader, in parallel ranges.
 *
 * A stream is a run of reads that each begin near where the last one ended. Its window is a multiple of what it has read,
 * so a wrong guess wastes little, and scattered reads fetch nothing extra. A reader that starts at the beginning probably
 * wants the whole file, and its window grows fast. One that starts elsewhere may want one Parquet column, so its window
 * stays a small share until it has read more than columns usually hold. A column's chunks are alike in length, so such a
 * stream is expected to run as far as the shorter of the two before it did.
 *
 * A reader that takes long streams in no order, and consulted no footer, is loading the whole file, as programs do with
 * the tensors of a mapped model. Where much of the rest fits the cache, that is fetched too.
 */
import { setMaxListeners } from 'node:events';
import type { ByteRange } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, FIRST_READ, type BlockCache, type Version } from '../cache/block-cache.js';
import type { Reader } from '../tree/inode.js';

const MIB = 1024 * 1024;
const SMALL_SEEK = MIB;
const MOST_STREAMS = 4;
/** Of the cache, for the windows of all readers together. */
const WINDOWS_SHARE = 3 / 4;
const LARGEST_WINDOW = 128 * MIB;
const LARGEST_REQUEST = 8 * MIB;
/** One connection is slow, so it takes this many to keep up with a reader. */
const REQUESTS_AT_ONCE = 16;
const WORTH_GUESSING = 2 * MIB;
const LONG_STREAM = 4 * MIB;
const LARGER_THAN_A_COLUMN = 16 * MIB;
/** Of the cache, for the rest of a file that is being loaded. */
const REST_SHARE = 3 / 4;
/** The rest is fetched only of a file up to this many times the cache, and never more than this many times what was read. */
const REST_FACTOR = 4;

/** What a reader takes of a file, which it will probably take of the next file too. */
export type ReadPattern = 'head' | 'footer' | 'whole';

interface Stream {
  readonly fromStart: boolean;
  /** Where the next read is expected. */
  next: number;
  bytesRead: number;
  /** How much the reader had read in all when it was last here. */
  readAt: number;
  fetchedTo: number;
  /** How long it will probably be. Zero once that has been acted on. */
  likelyLength: number;
}

function wantedWindow({ fromStart, bytesRead }: Stream): number {
  if (bytesRead <= BLOCK_SIZE) return 0;
  if (fromStart) return 8 * bytesRead;
  if (bytesRead < WORTH_GUESSING) return 0;
  return bytesRead < LARGER_THAN_A_COLUMN ? bytesRead / 4 : bytesRead;
}

const wholeBlocks = (bytes: number): number => Math.floor(bytes / BLOCK_SIZE) * BLOCK_SIZE;

/**
 * Where many readers share the cache, their small windows are not cut into as many requests. Toward the file's end, `left`
 * bytes away, requests get shorter, or the reader would wait for one connection while the others have nothing to do.
 * A small remainder goes with the request before it.
 */
function requestLength(window: number, sharers: number, left: number): number {
  const least = Math.min(window, Math.max(MIB, Math.min(window / 4, WORTH_GUESSING)));
  const best = Math.min(LARGEST_REQUEST, window / Math.max(2, REQUESTS_AT_ONCE / sharers), left / 3);
  const length = wholeBlocks(Math.max(least, best));
  return left < 1.5 * length && left <= window ? wholeBlocks(left + BLOCK_SIZE - 1) : length;
}

export class Readahead implements Reader {
  /** The most recently used comes first. */
  #streams: Stream[] = [];
  #fetching: AbortController | undefined;
  readonly #cache: BlockCache;
  readonly #onPattern: (pattern: ReadPattern) => void;
  #bytesRead = 0;
  #size = 0;
  #longStreams = 0;
  #sawFooter = false;
  /** The offsets of the blocks that the reader has had, in a file whose rest may be fetched. */
  #had: Set<number> | undefined;
  #restFetchedTo = 0;

  constructor(cache: BlockCache, onPattern: (pattern: ReadPattern) => void) {
    this.#cache = cache;
    this.#onPattern = onPattern;
  }

  follow(version: Version, range: ByteRange, missed: boolean): void {
    this.#note(version, range);
    this.#showPattern(undefined);
    const stream = this.#streamOf(range);
    const position = wholeBlocks(stream.next + BLOCK_SIZE - 1);
    if (missed || stream.fetchedTo < position) stream.fetchedTo = position;
    const sharers = Math.max(1, this.#cache.streams);
    const share = (this.#cache.capacity * WINDOWS_SHARE) / sharers;
    if (stream.bytesRead > BLOCK_SIZE) {
      const likelyEnd = position + wholeBlocks(Math.min(stream.likelyLength - stream.bytesRead, share));
      while (stream.fetchedTo < Math.min(likelyEnd, version.size)) {
        this.#extend(version, stream, Math.min(likelyEnd - stream.fetchedTo, WORTH_GUESSING));
      }
      stream.likelyLength = 0;
    }

    const window = wholeBlocks(this.#windowOf(version, stream, share, sharers));
    while (stream.fetchedTo < version.size) {
      const step = requestLength(window, sharers, version.size - stream.fetchedTo);
      if (step === 0 || Math.min(stream.fetchedTo + step, version.size) > position + window) break;
      this.#extend(version, stream, step);
    }
    if (this.#isLoading && this.#longStreams > MOST_STREAMS) this.#fetchRest(version, sharers);
    // All is on its way, so this reader needs no share any more, however long it keeps the file open.
    if (stream.next >= version.size) this.#leave();
  }

  stop(): void {
    this.#fetching?.abort();
    this.#had = undefined;
    this.#showPattern('head');
    this.#leave();
  }

  /** A reader that is at the head of its file may yet read on. A small file is fetched whole anyway, and shows nothing. */
  #showPattern(otherwise: 'head' | undefined): void {
    const pattern = this.#bytesRead > this.#size * 0.75 ? 'whole' : this.#sawFooter ? 'footer' : otherwise;
    if (pattern && this.#size > FIRST_READ) this.#onPattern(pattern);
  }

  get #isLoading(): boolean {
    return this.#longStreams >= 2 && !this.#sawFooter;
  }

  #note({ size }: Version, { offset, length }: ByteRange): void {
    if (this.#bytesRead === 0 && size > 4 * LONG_STREAM && size <= REST_FACTOR * this.#cache.capacity) {
      this.#had = new Set();
    }
    this.#sawFooter ||= this.#bytesRead < WORTH_GUESSING && this.#bytesRead < offset && offset + length >= size;
    this.#bytesRead += length;
    this.#size = size;
    for (let at = wholeBlocks(offset); this.#had && at < offset + length; at += BLOCK_SIZE) this.#had.add(at);
  }

  #windowOf(version: Version, stream: Stream, share: number, sharers: number): number {
    const window = Math.min(wantedWindow(stream), LARGEST_WINDOW, share);
    if (!this.#isLoading) return window;
    const cramped = this.#cache.unreadOf(version) > (this.#cache.capacity * REST_SHARE) / sharers;
    if (cramped) return Math.min(window, stream.bytesRead / 4);
    // Those that it keeps turning to share its part of the cache.
    const active = this.#streams.filter(({ readAt }) => this.#bytesRead - readAt < share / 2).length;
    return Math.min(Math.max(window, REST_FACTOR * stream.bytesRead), share / Math.max(1, active));
  }

  #fetchRest(version: Version, sharers: number): void {
    const most = Math.min((this.#cache.capacity * REST_SHARE) / sharers, REST_FACTOR * this.#bytesRead);
    while (this.#had && this.#restFetchedTo < version.size && this.#cache.unreadOf(version) + WORTH_GUESSING <= most) {
      const offset = this.#restFetchedTo;
      this.#fetch(version, offset, WORTH_GUESSING);
      this.#restFetchedTo += WORTH_GUESSING;
    }
  }

  #extend(version: Version, stream: Stream, length: number): void {
    this.#fetch(version, stream.fetchedTo, length);
    stream.fetchedTo += length;
  }

  /** Less what a loading reader has had, which its kernel keeps. */
  #fetch(version: Version, offset: number, length: number): void {
    const had = this.#isLoading ? this.#had : undefined;
    let end = offset + length;
    while (offset < end && had?.has(offset)) offset += BLOCK_SIZE;
    while (offset < end && had?.has(end - BLOCK_SIZE)) end -= BLOCK_SIZE;
    if (offset >= end) return;
    this.#cache.prefetch(version, { offset, length: end - offset }, { signal: this.#join() });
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

  #streamOf({ offset, length }: ByteRange): Stream {
    const continues = ({ next, fetchedTo }: Stream): boolean =>
      offset >= next - SMALL_SEEK && offset <= Math.max(next + SMALL_SEEK, Math.min(fetchedTo, next + LONG_STREAM));
    const stream = this.#streams.find(continues) ?? this.#streamFrom(offset);
    if (stream.bytesRead < LONG_STREAM && stream.bytesRead + length >= LONG_STREAM) this.#longStreams++;
    stream.bytesRead += length;
    stream.readAt = this.#bytesRead;
    stream.next = Math.max(stream.next, offset + length);
    if (this.#streams[0] !== stream) {
      this.#streams = [stream, ...this.#streams.filter((other) => other !== stream)].slice(0, MOST_STREAMS);
    }
    return stream;
  }

  #streamFrom(offset: number): Stream {
    const [last, before] = this.#streams;
    const lengths = [last?.bytesRead ?? 0, before?.bytesRead ?? (last?.fromStart ? Infinity : 0)];
    const likelyLength = Math.min(...lengths, LARGER_THAN_A_COLUMN);
    return { fromStart: offset === 0 && !last, next: offset, bytesRead: 0, readAt: 0, fetchedTo: 0, likelyLength };
  }
}
