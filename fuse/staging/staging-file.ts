import { randomUUID } from 'node:crypto';
import { closeSync, fdatasync, openSync, read, statfsSync, unlink, writeSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { overlaps, withRange } from '../../mounts/stores/ranges.js';
import type { ByteRange } from '../../mounts/stores/store.js';
import { FsError, ignore } from '../errors.js';
import { punch } from './punch.js';

const readAt = promisify(read);
const syncData = promisify(fdatasync);

const SMALL = 64 * 1024;
const MOST_IN_MEMORY = 256;
/**
 * The page cache takes memory in pieces as large as the write. In a virtual machine that gives free memory back to its
 * host, larger pieces must be fetched from the host again, which is several times slower than filling them.
 */
const WRITE_SLICE = 128 * 1024;
/** Kept free for other writers and the journal, or a third of a disk that is smaller. */
const RESERVE = 256 * 1024 * 1024;

export function givenUpError(): FsError {
  return new FsError(
    'EIO',
    'The staging disk was too small to keep bytes that Azure had taken, and they cannot be read back.',
  );
}

interface StagingState {
  readonly length: number;
  readonly exists: boolean;
  readonly inline: Buffer | undefined;
  readonly gone: readonly ByteRange[];
}

/** Where one daemon stages its writes. */
export class StagingArea {
  inMemory = 0;

  constructor(readonly dir: string) {}

  get nearlyFull(): boolean {
    const { bavail, blocks, bsize } = statfsSync(this.dir);
    return bavail * bsize < Math.min(RESERVE, (blocks * bsize) / 3);
  }
}

/**
 * One draft's written bytes, in the order of their arrival, until its last holder lets go.
 *
 * The first 64 KiB stay in memory: making, syncing and deleting a file would cost a small upload more than its request
 * does. Beyond that they go to a local file, whose descriptor is open only while in use, as thousands may be queued.
 */
export class StagingFile {
  length = 0;
  /** Ranges whose space has been given back. They would read as zeros. */
  gone: readonly ByteRange[] = [];
  readonly #path: string;
  #memory: Buffer | undefined;
  #fd: number | undefined;
  #exists: boolean;
  #holders = 0;
  #busy = 0;
  #writing = false;

  constructor(
    readonly area: StagingArea,
    readonly name: string = randomUUID(),
    exists = false,
  ) {
    this.#path = join(area.dir, name);
    this.#exists = exists;
  }

  /** All of its bytes, if they are not in a file. */
  get inline(): Buffer | undefined {
    return this.#memory?.subarray(0, this.length);
  }

  get state(): StagingState {
    return { length: this.length, exists: this.#exists, inline: this.inline, gone: this.gone };
  }

  static restore(area: StagingArea, name: string, { length, exists, inline, gone }: StagingState): StagingFile {
    const file = Object.assign(new StagingFile(area, name, exists), { length, gone });
    if (!inline) return file;
    file.#memory = Buffer.concat([inline], Math.max(SMALL, inline.length));
    area.inMemory++;
    return file;
  }

  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0) this.#leaveMemory();
    this.#tidy();
  }

  /** No more writes are expected soon. */
  rest(): void {
    this.#writing = false;
    this.#tidy();
  }

  /** Synchronous, so the caller's buffer is free again at once. It reaches no further than the page cache. */
  write(position: number, bytes: Buffer): void {
    const end = position + bytes.length;
    if (this.length === 0 && end <= SMALL && !this.#memory && !this.#exists && this.area.inMemory < MOST_IN_MEMORY) {
      this.#memory = Buffer.allocUnsafeSlow(SMALL);
      this.area.inMemory++;
    }
    if (this.#memory && end <= SMALL) {
      bytes.copy(this.#memory, position);
    } else {
      if (this.inline) this.#writeFile(0, this.inline);
      this.#leaveMemory();
      this.#writeFile(position, bytes);
    }
    this.length = Math.max(this.length, end);
  }

  /** Only for bytes that are not `inline`. */
  read(position: number, length: number, room?: Buffer): Promise<Buffer> {
    return this.#using(async (fd) => {
      const bytes = room?.subarray(0, length) ?? Buffer.allocUnsafe(length);
      for (let done = 0; done < length;) {
        const { bytesRead } = await readAt(fd, bytes, done, length - done, position + done);
        if (bytesRead === 0) throw new FsError('EIO', `The staged bytes in ${this.#path} are incomplete.`);
        done += bytesRead;
      }
      if (this.gone.some((range) => overlaps(range, { offset: position, length }))) throw givenUpError();
      return bytes;
    });
  }

  /** False where the disk cannot take space back. */
  giveUp(range: ByteRange): boolean {
    if (!this.#exists || !punch(this.#open(), range)) return false;
    this.gone = withRange(this.gone, range);
    return true;
  }

  async sync(): Promise<void> {
    if (this.#exists) await this.#using(syncData);
  }

  #writeFile(position: number, bytes: Buffer): void {
    const fd = this.#open();
    this.#writing = true;
    for (let done = 0; done < bytes.length;) {
      done += writeSync(fd, bytes, done, Math.min(WRITE_SLICE, bytes.length - done), position + done);
    }
  }

  #leaveMemory(): void {
    if (this.#memory) this.area.inMemory--;
    this.#memory = undefined;
  }

  #open(): number {
    if (this.#holders === 0) throw new FsError('EIO', 'The staged bytes have been discarded.');
    this.#fd ??= openSync(this.#path, this.#exists ? 'r+' : 'wx+', 0o600);
    this.#exists = true;
    return this.#fd;
  }

  async #using<T>(work: (fd: number) => Promise<T>): Promise<T> {
    const fd = this.#open();
    this.#busy++;
    try {
      return await work(fd);
    } finally {
      this.#busy--;
      this.#tidy();
    }
  }

  /** Freeing a file's blocks takes time, so that is left to the thread pool. The next start removes what this misses. */
  #tidy(): void {
    if (this.#busy > 0 || (this.#holders > 0 && this.#writing)) return;
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    if (this.#holders > 0 || !this.#exists) return;
    this.#exists = false;
    unlink(this.#path, ignore);
  }
}
