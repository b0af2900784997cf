/**
 * Where blocks wait that were bought for a reader and do not fit in memory: a ring in a file that has no name.
 *
 * The kernel keeps it in its page cache while there is room, and nothing is left of it after a crash. It is given up when
 * nobody has used it for a while, or when the disk is needed for something else.
 */
import { createCipheriv, randomBytes, randomUUID } from 'node:crypto';
import { close, openSync, readv, statfsSync, unlinkSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ignore } from '../errors.js';
import { BLOCK_SIZE } from './block-table.js';

const LARGEST = 4 * 1024 ** 3;
const SHARE_OF_FREE = 1 / 4;
const IDLE_MS = 60_000;
const LOOK_EVERY_MS = 1000;

const readAt = promisify(readv);
const [KEY, NONCE] = [randomBytes(16), randomBytes(12)];

/** GMAC, which takes a fraction of the time of a hash. Neither it nor its key leaves the process. */
function checksum(parts: readonly Buffer[]): string {
  const mac = createCipheriv('aes-128-gcm', KEY, NONCE);
  for (const part of parts) mac.setAAD(part);
  mac.final();
  return mac.getAuthTag().toString('latin1');
}

interface Ring {
  readonly fd: number;
  readonly slots: number;
  /** The key in each slot. */
  readonly keys: string[];
  readonly places: Map<string, { readonly slot: number; readonly sum: string }>;
  readonly watch: NodeJS.Timeout;
  written: number;
}

export class Spill {
  readonly #dir: string;
  #ring: Ring | undefined;
  #usedAt = 0;
  #reads = 0;

  constructor(dir: string) {
    this.#dir = dir;
  }

  /** How many bytes it can hold. */
  get room(): number {
    return (this.#ring?.slots ?? Math.floor(Math.min(LARGEST, this.#free() * SHARE_OF_FREE) / BLOCK_SIZE)) * BLOCK_SIZE;
  }

  has(key: string): boolean {
    return this.#ring?.places.has(key) === true;
  }

  /** Fills the memory with the block. False if it is not here any more, or damaged. */
  async get(key: string, into: readonly Buffer[]): Promise<boolean> {
    const [ring, place] = [this.#ring, this.#ring?.places.get(key)];
    if (!ring || !place) return false;
    this.#usedAt = performance.now();
    this.#reads++;
    const found = await readAt(ring.fd, into, place.slot * BLOCK_SIZE).catch(ignore);
    this.#reads--;
    if (found && checksum(into) === place.sum) return true;
    ring.places.delete(key);
    return false;
  }

  /** The memory is free again when this returns. A block that cannot be written is fetched again if it is needed. */
  put(key: string, parts: readonly Buffer[]): void {
    try {
      const ring = this.#ring ?? this.#open();
      if (!ring) return;
      this.#usedAt = performance.now();
      const slot = ring.written++ % ring.slots;
      ring.places.delete(ring.keys[slot] ?? key);
      ring.keys[slot] = key;
      writevSync(ring.fd, parts, slot * BLOCK_SIZE);
      ring.places.set(key, { slot, sum: checksum(parts) });
    } catch {
      this.close();
    }
  }

  /** Not under a read, whose descriptor could become another file's. */
  close(): void {
    if (!this.#ring || this.#reads > 0) return;
    clearInterval(this.#ring.watch);
    close(this.#ring.fd, ignore);
    this.#ring = undefined;
  }

  #open(): Ring | undefined {
    const slots = this.room / BLOCK_SIZE;
    if (slots === 0) return undefined;
    const path = join(this.#dir, `spill-${randomUUID()}`);
    const fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    const watch = setInterval(() => {
      if (performance.now() - this.#usedAt > IDLE_MS || this.#free() < slots * BLOCK_SIZE) this.close();
    }, LOOK_EVERY_MS).unref();
    return (this.#ring = { fd, slots, keys: [], places: new Map(), watch, written: 0 });
  }

  #free(): number {
    try {
      const { bavail, bsize } = statfsSync(this.#dir);
      return bavail * bsize;
    } catch {
      return 0;
    }
  }
}
