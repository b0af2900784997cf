import { statfsSync } from 'node:fs';
import { hugeBuffer } from '../../base/huge-pages.js';
import { isLinuxFrom } from '../../base/linux-version.js';

/** Smaller ones cost more calls. Larger ones hold up the event loop for longer, when its own write to the file waits for one. */
export const CHUNK = 4 * 1024 * 1024;
const MOST_CHUNKS = 8;
const MEMORY_SHARE = 1 / 8;
/** ext4 and XFS, which keep a file's direct and cached parts in step. */
const FILESYSTEMS = new Set([0xef53, 0x58465342]);
/** Far more than the chunks hold, as the disk has not set their space aside. */
const LEAST_FREE = 1024 * 1024 * 1024;
const REST_MS = 60_000;

/** What the direct runs on one staging disk share: their memory, and whether the disk keeps up. */
export class DirectDisk {
  /** Runs with a write under way. */
  writing = 0;
  readonly #dir: string;
  readonly #chunks: number;
  #spares: Buffer[] | undefined;
  #restsUntil = 0;

  constructor(dir: string, memory: number) {
    this.#dir = dir;
    this.#chunks = Math.min(MOST_CHUNKS, Math.floor((memory * MEMORY_SHARE) / CHUNK));
  }

  get isWorthTrying(): boolean {
    if (this.#chunks < 2 || performance.now() < this.#restsUntil) return false;
    // Until then, starting a program during a direct read could leave the bytes in the child's copy of the buffer.
    if (!isLinuxFrom(6, 5)) return false;
    const { type, bavail, bsize } = statfsSync(this.#dir);
    return FILESYSTEMS.has(type) && bavail * bsize >= LEAST_FREE;
  }

  /** Undefined if the disk is so far behind that too few are left. */
  lend(count: number): Buffer[] | undefined {
    this.#spares ??= newChunks(this.#chunks);
    if (count <= this.#spares.length) return this.#spares.splice(this.#spares.length - count);
    this.#restsUntil = performance.now() + REST_MS;
    return undefined;
  }

  takeBack(chunks: readonly Buffer[]): void {
    this.#spares?.push(...chunks);
  }
}

function newChunks(count: number): Buffer[] {
  const all = hugeBuffer(count * CHUNK);
  return Array.from({ length: count }, (_, index) => all.subarray(index * CHUNK, (index + 1) * CHUNK));
}
