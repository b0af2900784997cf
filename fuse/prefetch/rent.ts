/**
 * The rule of file-reads.ts for misses, in whatever order they come and whoever has the file open.
 *
 * Rent is counted in the bytes that could have been fetched while a reader waited. At each miss, the widest stretch around it
 * is bought whose earlier misses have paid for it, up to the whole file. No more rent is remembered than there is room to
 * spend it on, so a file that is read all over and could not be held is never bought.
 */
import { setMaxListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { BLOCK_SIZE, type Version } from '../cache/block-cache.js';
import { CONNECTIONS } from '../cache/link-speed.js';
import type { Mount } from '../tree/mount.js';
import { LARGEST_REQUEST, wholeBlocks } from './runs.js';

const MIB = 1024 * 1024;
const MOST_MISSES = 4096;
const MOST_MARKUP = 8;
/** Buying begins when rent has reached this part of the price, since a reader that has come so far usually goes on. */
const NEAR = 1 / 2;
/** A miss waits behind the requests under way where they share a slow link, so each is kept about this short. */
const REQUEST_MS = 150;

interface Stretch {
  from: number;
  to: number;
}

interface Miss {
  readonly offset: number;
  /** How much was fetched for it. */
  readonly bytes: number;
  /** What has been asked for of the stretch that it bought. */
  readonly bought: Stretch;
}

/** What the readers of one version have paid, and what is being bought with it. */
export class Rent {
  readonly #mount: Mount;
  /** The latest comes first. The `open` has waited for the start of the file. */
  #misses: Miss[] = [{ offset: 0, bytes: 0, bought: { from: 0, to: 0 } }];
  /** Doubles whenever what was bought could not be held. */
  #markup = 1;
  #buying: Miss | undefined;
  #underWay = 0;
  #fetching: AbortController | undefined;
  #readers = 0;
  #openings = 0;

  constructor(
    mount: Mount,
    readonly version: Version,
  ) {
    this.#mount = mount;
  }

  join(): void {
    this.#readers++;
    this.#openings++;
  }

  leave(): void {
    this.#readers--;
    if (this.#isWanted()) return;
    this.#fetching?.abort();
    this.#fetching = this.#buying = undefined;
    for (const { bought } of this.#misses) bought.to = bought.from;
  }

  /** Misses that wait at the same time cost one wait, and only the first of them pays. */
  pay(offset: number, bytes: number): void {
    const [last] = this.#misses;
    if (last && last.offset !== offset && this.#mount.cache.arriving(this.version, last.offset)) return;
    if (this.#misses.some(({ bought }) => bought.from <= offset && offset < bought.to)) {
      this.#misses = [];
      this.#markup = Math.min(MOST_MARKUP, 2 * this.#markup);
    }
    const miss = { offset, bytes, bought: { from: offset, to: offset } };
    const { room } = this.#mount.cache;
    let [kept, paid] = [0, 0];
    for (const earlier of this.#misses) {
      if (kept === MOST_MISSES || paid > room) break;
      paid += this.#worth(1, earlier.bytes, Infinity);
      kept++;
    }
    this.#misses = [miss, ...this.#misses.slice(0, kept)];
    if (!this.#paidAround(miss)) return;
    this.#buying = miss;
    this.#buy();
  }

  /** A file that has been opened again will probably be opened once more. */
  readonly #isWanted = (): boolean => !this.#mount.closed && (this.#readers > 0 || this.#openings > 1);

  #worth(misses: number, bytes: number, most: number): number {
    const { roundTripBytes, gain } = this.#mount.cache.speedOf(this.version.store);
    return Math.min((misses * roundTripBytes) / NEAR, most) + bytes * gain;
  }

  #paidAround({ offset }: Miss): Stretch | undefined {
    // Ring n holds the misses that lie within 2 ** n MiB, and no nearer.
    const rings: { misses: number; bytes: number }[] = [];
    for (const other of this.#misses) {
      if (other.offset === offset) continue;
      const ring = (rings[32 - Math.clz32(Math.abs(other.offset - offset) / MIB)] ??= { misses: 0, bytes: 0 });
      ring.misses++;
      ring.bytes += other.bytes;
    }
    const { room } = this.#mount.cache;
    let [misses, bytes] = [0, 0];
    let paid: Stretch | undefined;
    for (let ring = 0, from = offset, to = offset; to - from < this.version.size; ring++) {
      misses += rings[ring]?.misses ?? 0;
      bytes += rings[ring]?.bytes ?? 0;
      [from, to] = [Math.max(0, offset - MIB * 2 ** ring), Math.min(this.version.size, offset + MIB * 2 ** ring)];
      // A few misses may lie close by chance, however dear they were.
      const worth = this.#worth(misses, bytes, MIB * (3 ** misses - 1));
      if (to - from <= Math.min(room, worth / this.#markup)) paid = { from, to };
    }
    return paid;
  }

  /** Outward from the miss. The price is worked out anew as requests end, for they may show that the link is slower. */
  #buy(): void {
    const miss = this.#buying;
    const paid = miss && this.#paidAround(miss);
    if (!paid || !this.#isWanted()) return;
    const { offset, bought } = miss;
    const perConnection = this.#mount.cache.speedOf(this.version.store).connectionBytesPerMs * REQUEST_MS;
    while (this.#underWay < CONNECTIONS) {
      const [below, above] = [Math.max(0, bought.from - paid.from), Math.max(0, paid.to - bought.to)];
      if (below + above === 0) return;
      const best = Math.min(LARGEST_REQUEST, perConnection, Math.max(2 * MIB, (paid.to - paid.from) / CONNECTIONS / 2));
      const goesUp = below === 0 || (above > 0 && bought.to - offset <= offset - bought.from);
      const length = Math.min(Math.max(BLOCK_SIZE, wholeBlocks(best)), goesUp ? above : below);
      if (goesUp) bought.to += length;
      else bought.from -= length;
      this.#fetch(goesUp ? bought.to - length : bought.from, length);
    }
  }

  #fetch(offset: number, length: number): void {
    if (!this.#fetching) setMaxListeners(0, (this.#fetching = new AbortController()).signal);
    this.#underWay++;
    void this.#mount.cache
      .buy(this.version, { offset, length }, { signal: this.#fetching.signal }, this.#isWanted)
      .catch(() => (this.#buying = undefined))
      // Where the cache has it all, nothing else would end this turn of the event loop.
      .then(() => setImmediate())
      .then(() => {
        this.#underWay--;
        this.#buy();
      });
  }
}
