/**
 * Blocks on the local disk, least recently used first out, bounded in bytes.
 *
 * Each block is a file that starts with a checksum of its whole key and its bytes. Nothing else is trusted, so nothing is
 * synced: a torn write, a damaged file and two keys with one short name are all just misses. The files' modification times
 * carry the order of use across a restart.
 */
import { createHash } from 'node:crypto';
import fs, { closeSync, existsSync, futimesSync, openSync, statfsSync } from 'node:fs';
import { lstat, mkdir, readdir, rm, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { each } from '../../base/each.js';
import { codeOf, messageOf } from '../../base/thrown.js';
import { FsError, ignore } from '../errors.js';
import { BLOCK_SIZE } from './block-table.js';
import { DiskIndex } from './disk-index.js';

const CHECKSUM_BYTES = 32;
const DISK_PAGE = 4096;
/** A write takes a turn of the event loop, in which this many blocks can come from a store. */
const FILES_AT_ONCE = 128;
const STATS_AT_ONCE = 16;
/** Writes may be staged on the same disk, and they matter more. A small disk keeps a tenth of itself. */
const LEFT_FREE_BYTES = 1024 ** 3;
const WAIT_FOR_INDEX_MS = 2_000;

/** Where a read ends up if the file is too long. */
const BEYOND = Buffer.alloc(1);

const [open, readv, writev] = [promisify(fs.open), promisify(fs.readv), promisify(fs.writev)];
const idOf = (key: string): number => createHash('sha256').update(key).digest().readUIntBE(0, 6);
const onDisk = (bytes: number): number => Math.max(1, Math.ceil(bytes / DISK_PAGE)) * DISK_PAGE;
const wallClock = (): number => performance.timeOrigin + performance.now();

function checksum(key: string, parts: readonly Buffer[]): Buffer {
  const hash = createHash('sha256').update(`${key.length}:${key}`);
  for (const part of parts) hash.update(part);
  return hash.digest();
}

const lengthOf = (parts: readonly Buffer[]): number => parts.reduce((sum, { length }) => sum + length, 0);

export class DiskCache {
  readonly #log: Logger;
  /** Undefined until all files have been counted, and after it has failed. Then blocks are served, and none is added. */
  #index: DiskIndex | undefined;
  readonly #loaded: Promise<void>;
  readonly #queued = new Map<number, Promise<void>>();
  readonly #limit = pLimit(FILES_AT_ONCE);
  #lastFailure: unknown;

  /** Never rejects. A large cache goes on counting its files in the background. */
  static async open(dir: string, maxBytes: number, log: Logger): Promise<DiskCache> {
    const cache = new DiskCache(dir, maxBytes, log);
    await Promise.race([cache.#loaded, sleep(WAIT_FOR_INDEX_MS, undefined, { ref: false })]);
    return cache;
  }

  private constructor(
    readonly dir: string,
    readonly maxBytes: number,
    log: Logger,
  ) {
    this.#log = log;
    this.#loaded = this.#load().catch((error: unknown) => this.#report(error));
  }

  /** How much of the cache a block of this length takes. */
  static footprint(length: number): number {
    return onDisk(CHECKSUM_BYTES + length);
  }

  /** How much it can hold on this disk now. */
  async capacity(): Promise<number> {
    await this.#loaded;
    if (!this.#index) throw this.#failure();
    return Math.max(0, Math.min(this.maxBytes, this.#index.bytes + this.#spare()));
  }

  has(key: string): boolean {
    const id = idOf(key);
    return !this.#queued.has(id) && (this.#inIndex((index) => index.has(id)) ?? existsSync(this.#path(id)));
  }

  /** Fills the memory with the block. Never rejects: what it cannot vouch for, it does not have. */
  get(key: string, into: readonly Buffer[]): Promise<boolean> {
    return this.#limit(() => this.#read(key, into));
  }

  async #read(key: string, into: readonly Buffer[]): Promise<boolean> {
    const [id, sum] = [idOf(key), Buffer.allocUnsafe(CHECKSUM_BYTES)];
    this.#inIndex((index) => index.use(id, wallClock()));
    try {
      const fd = await open(this.#path(id), 'r');
      try {
        const { bytesRead } = await readv(fd, [sum, ...into, BEYOND]);
        futimesSync(fd, new Date(), new Date());
        if (bytesRead === CHECKSUM_BYTES + lengthOf(into) && sum.equals(checksum(key, into))) return true;
      } finally {
        closeSync(fd);
      }
    } catch {
      // It is as good as damaged.
    }
    await this.#remove(id);
    return false;
  }

  /** Never rejects. The memory must stay as it is until then. */
  async put(key: string, parts: readonly Buffer[]): Promise<void> {
    await this.#store(idOf(key), key, parts, 1);
  }

  /** Waits until the block is on the disk, as the one that was used last. */
  async keep(key: string, parts: readonly Buffer[]): Promise<void> {
    const id = idOf(key);
    await this.#queued.get(id);
    await this.#store(id, key, parts, Infinity);
    if (!this.#inIndex((index) => index.has(id))) throw this.#failure();
  }

  /** On a full disk, up to `mostEvicted` other blocks make room. Never rejects. */
  #store(id: number, key: string, parts: readonly Buffer[], mostEvicted: number): Promise<void> | undefined {
    if (this.#queued.has(id) || this.#inIndex((index) => index.use(id, wallClock())) !== false)
      return this.#queued.get(id);
    const writing = this.#limit(() => this.#write(id, [checksum(key, parts), ...parts], mostEvicted))
      .catch((error: unknown) => {
        this.#report(error);
        return this.#remove(id);
      })
      .finally(() => this.#queued.delete(id));
    this.#queued.set(id, writing);
    return writing;
  }

  async #write(id: number, stored: Buffer[], mostEvicted: number): Promise<void> {
    const path = this.#path(id);
    if (!existsSync(dirname(path))) await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    for (let evicted = 0; this.#spare() < 0; evicted++) {
      if (evicted === mostEvicted || !(await this.#evict())) throw new FsError('ENOSPC', 'its disk is nearly full');
    }
    this.#inIndex((index) => index.add(id, onDisk(lengthOf(stored)), wallClock()));
    await this.#trim();
    const fd = openSync(path, 'w', 0o600);
    const { bytesWritten } = await writev(fd, stored).finally(() => closeSync(fd));
    if (bytesWritten < lengthOf(stored)) throw new FsError('ENOSPC', 'its disk is full');
    // It may have been evicted while it was written.
    if (!this.#inIndex((index) => index.has(id))) await this.#remove(id);
  }

  #spare(): number {
    const { bavail, blocks, bsize } = statfsSync(this.dir);
    return bavail * bsize - Math.min(LEFT_FREE_BYTES, (blocks * bsize) / 10);
  }

  async #trim(): Promise<void> {
    while (this.#index && this.#index.bytes > this.maxBytes) await this.#evict();
  }

  async #evict(): Promise<boolean> {
    const id = this.#inIndex((index) => index.oldest());
    if (id !== undefined) await this.#remove(id);
    return id !== undefined;
  }

  async #remove(id: number): Promise<void> {
    this.#inIndex((index) => index.remove(id));
    const path = this.#path(id);
    await unlink(path)
      .catch(() => rm(path, { force: true, recursive: true }))
      .catch(ignore);
  }

  #path(id: number): string {
    const name = id.toString(16).padStart(12, '0');
    return join(this.dir, name.slice(0, 2), name.slice(2));
  }

  #inIndex<T>(use: (index: DiskIndex) => T): T | undefined {
    try {
      return this.#index && use(this.#index);
    } catch (error) {
      this.#report(error);
      return (this.#index = undefined);
    }
  }

  async #load(): Promise<void> {
    await mkdir(this.dir, { recursive: true, mode: 0o700 });
    const index = new DiskIndex(this.dir);
    for (const folder of await readdir(this.dir)) {
      const names = await readdir(join(this.dir, folder)).catch(() => []);
      const ours = names.map((name) => `${folder}/${name}`).filter((name) => /^[\da-f]{2}\/[\da-f]{10}$/.test(name));
      await each(ours, STATS_AT_ONCE, async (name) => {
        const id = parseInt(name.replace('/', ''), 16);
        const stats = await lstat(this.#path(id)).catch(ignore);
        if (stats?.isFile() && stats.size <= CHECKSUM_BYTES + BLOCK_SIZE)
          index.add(id, onDisk(stats.size), stats.mtimeMs);
        else await this.#remove(id);
      });
    }
    this.#index = index;
    await this.#trim();
  }

  #failure(): FsError {
    return new FsError('EIO', `The disk cache in ${this.dir} cannot keep blocks: ${messageOf(this.#lastFailure)}.`);
  }

  #report(error: unknown): void {
    const code = codeOf(error);
    if (code !== codeOf(this.#lastFailure))
      this.#log.warn({ dir: this.dir, code }, 'The disk cache cannot keep blocks');
    this.#lastFailure = error;
  }
}
