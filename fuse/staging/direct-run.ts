/**
 * A stretch of a staging file that goes past the page cache.
 *
 * A large file passes through once. New pages for it push out what other programs need, and in a virtual machine they can
 * cost more than encrypting it does. So its bytes wait in a few chunks of memory, which other threads write with `O_DIRECT`.
 * Where the disk falls behind or refuses, the run ends, and the page cache takes the rest.
 */
import { closeSync, constants, openSync, read, write } from 'node:fs';
import { promisify } from 'node:util';
import { isAligned, PAGE } from '../../base/aligned.js';
import { CHUNK, type DirectDisk } from './direct-disk.js';

const readAt = promisify(read);
const writeAt = promisify(write);

/** The same file, through the page cache. */
export interface CachedFile {
  write(position: number, bytes: Buffer): void;
  /** Gives how much it has read. */
  read(position: number, into: Buffer): Promise<number>;
}

export class DirectRun {
  readonly #disk: DirectDisk;
  readonly #path: string;
  readonly #cached: CachedFile;
  /** The disk has the bytes from `#start` to `#writtenTo`, and only the chunks those from there to `#end`. */
  readonly #start: number;
  #writtenTo: number;
  #end: number;
  readonly #chunks: Buffer[] = [];
  /** Set while the first chunk is being written. */
  #writing: Promise<void> | undefined;
  #ended = false;

  /** It starts with the first whole chunk from `position` on. */
  constructor(disk: DirectDisk, path: string, cached: CachedFile, position: number) {
    this.#disk = disk;
    this.#path = path;
    this.#cached = cached;
    this.#start = this.#writtenTo = this.#end = Math.ceil(position / CHUNK) * CHUNK;
  }

  /** For bytes at the file's end that will never be overwritten. If it throws, the chunks have taken none of them. */
  append(position: number, bytes: Buffer): void {
    const end = position + bytes.length;
    if (end <= this.#start) return this.#cached.write(position, bytes);
    if (this.#ended || Math.max(position, this.#start) !== this.#end) return this.write(position, bytes);
    this.#cached.write(position, bytes.subarray(0, this.#end - position));
    const added = this.#disk.lend(Math.ceil((end - this.#writtenTo) / CHUNK) - this.#chunks.length);
    if (!added) return this.write(position, bytes);
    this.#chunks.push(...added);
    while (this.#end < end) this.#end += bytes.copy(this.#memoryAt(this.#end), 0, this.#end - position);
    this.#writeOn();
  }

  /** For any other bytes. */
  write(position: number, bytes: Buffer): void {
    this.spill();
    this.#cached.write(position, bytes);
  }

  /** Gives how much it has read, which may be less than fits. */
  async read(position: number, into: Buffer): Promise<number> {
    if (position >= this.#end) return this.#cached.read(position, into);
    if (position >= this.#writtenTo) return this.#memoryAt(position).copy(into, 0, 0, this.#end - position);
    const part = into.subarray(0, this.#writtenTo - position);
    const isWholePages = position % PAGE === 0 && part.length % PAGE === 0 && isAligned(part);
    if (position < this.#start || !isWholePages) return this.#cached.read(position, part);
    return (await this.#direct((fd) => readAt(fd, part, 0, part.length, position))).bytesRead;
  }

  /** Ends the run, and gives the page cache all that is not being written. What that refuses stays here, to be read. */
  spill(): void {
    this.#ended = true;
    while (this.#chunks.length > (this.#writing ? 1 : 0)) {
      const last = this.#writtenTo + (this.#chunks.length - 1) * CHUNK;
      this.#cached.write(last, this.#memoryAt(last).subarray(0, this.#end - last));
      this.#end = last;
      this.#disk.takeBack(this.#chunks.splice(-1));
    }
  }

  /** Ends the run. Afterwards the file has all of its bytes. */
  async finish(): Promise<void> {
    this.#ended = true;
    await this.#writing;
    this.spill();
  }

  /** Its bytes are wanted no more. */
  async discard(): Promise<void> {
    this.#ended = true;
    await this.#writing;
    this.#disk.takeBack(this.#chunks.splice(0));
  }

  /** To the end of its chunk. */
  #memoryAt(position: number): Buffer {
    const chunk = this.#chunks[Math.floor((position - this.#writtenTo) / CHUNK)];
    if (!chunk) throw new RangeError(`No chunk holds byte ${position} of ${this.#path}.`);
    return chunk.subarray(position % CHUNK);
  }

  #writeOn(): void {
    if (!this.#ended && this.#end - this.#writtenTo >= CHUNK) this.#writing ??= this.#writeFirst();
  }

  /** A failure is not reported from here. If it lasts, the page cache meets it too, in a call that has a caller. */
  async #writeFirst(): Promise<void> {
    const chunk = this.#memoryAt(this.#writtenTo);
    this.#disk.writing++;
    const result = await this.#direct((fd) => writeAt(fd, chunk, 0, CHUNK, this.#writtenTo)).catch(() => undefined);
    this.#disk.writing--;
    this.#writing = undefined;
    if (result?.bytesWritten === CHUNK) {
      this.#writtenTo += CHUNK;
      this.#disk.takeBack(this.#chunks.splice(0, 1));
      this.#writeOn();
    } else {
      this.#ended = true;
    }
  }

  async #direct<T>(work: (fd: number) => Promise<T>): Promise<T> {
    const fd = openSync(this.#path, constants.O_RDWR | constants.O_DIRECT);
    try {
      return await work(fd);
    } finally {
      closeSync(fd);
    }
  }
}
