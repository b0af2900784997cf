/**
 * One call from libfuse: the values that the binding passes, and those that it leaves behind.
 *
 * The binding passes the access time twice in place of the modification time, passes no flags with `create` and `write`,
 * and turns bytes that are not UTF-8 into U+FFFD. The true values are in the waiting thread's `fuse_thread_locals_t`,
 * which is a Buffer. Everything here is valid only until the call is answered.
 */
import koffi from 'koffi';
import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import type { User } from '../../../base/users.js';
import type { Caller } from '../../calls/caller.js';
import { FsError } from '../../errors.js';
import type { Identity } from '../writers.js';
import type { Contexts } from './contexts.js';

/** Offsets in `fuse_thread_locals_t` of fuse-native 2.2.6, and in libfuse 2's `fuse_file_info`, on 64-bit Linux. */
const THREAD = { texts: 24, info: 48, buffer: 56, offset: 64, atime: 104, mtime: 112, filler: 184 } as const;
const INFO = { flags: 0, writepage: 16, bits: 20, handle: 24, table: 32 } as const;
const DIRECT = 1;
const KEEP_CACHE = 2;
/** `struct stat` on x64. */
const STAT = { size: 144, ino: 8, mode: 24 } as const;
/** The most that the kernel asks libfuse 2 for. */
const LARGEST_REPLY = 128 * 1024;

const FILLER = koffi.proto('int', ['void *', 'const char *', 'void *', 'int64']);
const strlen: (address: bigint) => number = koffi.load(null).func('int strlen(void *)');

export class Call implements Caller {
  /** libfuse tells of no interrupt. */
  readonly aborted = false;
  readonly #thread: Buffer;
  readonly #values: unknown[];
  readonly #contexts: Contexts;
  #known: ReturnType<Contexts['callerOf']> | undefined;

  constructor(thread: Buffer, values: unknown[], contexts: Contexts) {
    this.#contexts = contexts;
    this.#thread = thread;
    this.#values = values;
  }

  get user(): User {
    return this.#caller.user;
  }

  get thread(): number | undefined {
    return this.#caller.thread;
  }

  get process(): number | undefined {
    return this.#caller.process;
  }

  get #caller(): ReturnType<Contexts['callerOf']> {
    return (this.#known ??= this.#contexts.callerOf(this.#thread));
  }

  get path(): string {
    return this.text(0);
  }

  text(index: 0 | 1): string {
    const text = String(this.#values[index]);
    if (!text.includes('\uFFFD')) return text;
    const address = this.#thread.readBigUInt64LE(THREAD.texts + 8 * index);
    if (isUtf8(koffi.view(address, strlen(address)))) return text;
    throw new FsError('EINVAL', `The name ${JSON.stringify(text)} is not UTF-8, as Azure requires.`);
  }

  u32(index: number): number {
    return Number(this.#values[index]);
  }

  /** Offsets and sizes come as two halves. */
  u64(index: number): number {
    return this.u32(index) + this.u32(index + 1) * 2 ** 32;
  }

  /** Of `read` and `write`: libfuse's own memory. */
  get bytes(): Buffer {
    const bytes = this.#values[2];
    if (!Buffer.isBuffer(bytes)) throw new TypeError('This call has no buffer.');
    return bytes;
  }

  /** Of `utimens`. The binding has dropped what is finer than a millisecond. */
  get mtimeNs(): bigint {
    if (this.#thread.readUInt32LE(THREAD.atime) !== this.u32(1)) {
      throw new FsError('EOPNOTSUPP', 'This build of fuse-native does not tell the modification time.');
    }
    return this.#thread.readBigInt64LE(THREAD.mtime) * 1_000_000n;
  }

  /** Of a call on an open file: the flags of `open(2)`, as they are now. */
  get flags(): number {
    return this.#info(INFO.flags);
  }

  /** Of `write`. A mapping's pages are written through any handle, also through one that appends. */
  get appends(): boolean {
    return (this.flags & constants.O_APPEND) !== 0 && !this.mapped;
  }

  /** Of `write`: the bytes are pages of a mapping. */
  get mapped(): boolean {
    return this.#info(INFO.writepage) !== 0;
  }

  /** Of `readdir`. */
  get handle(): number {
    return this.#info(INFO.handle);
  }

  /** Of `readdir`. */
  get position(): number {
    return Number(this.#thread.readBigInt64LE(THREAD.offset));
  }

  /** Answers `readdir` with as many entries as fit. The binding would pass no positions, and libfuse then keeps them all. */
  fill(entries: readonly { name: string; position: number; ino: number; mode: number }[]): void {
    const [filler, buffer] = [this.#thread.readBigUInt64LE(THREAD.filler), this.#thread.readBigUInt64LE(THREAD.buffer)];
    const stat = Buffer.alloc(STAT.size);
    for (const { name, position, ino, mode } of entries) {
      stat.writeUInt32LE(ino, STAT.ino);
      stat.writeUInt32LE(mode, STAT.mode);
      if (koffi.call(filler, FILLER, buffer, name, stat, position) !== 0) return;
    }
    // Unless it is offered an entry, libfuse takes the folder for empty and answers a `seekdir` itself. This one cannot fit.
    if (entries.length === 0) koffi.call(filler, FILLER, buffer, '/'.repeat(LARGEST_REPLY), stat, 1);
  }

  /** Of `write` and `flush`. libfuse tells the table of a write only if it goes past the page cache. */
  get identity(): Identity {
    const table = BigInt(String(koffi.decode(this.#thread.readBigUInt64LE(THREAD.info), INFO.table, 'int64')));
    return { process: this.process, table: table || undefined };
  }

  /** Of `open` and `create`. */
  bypassPages(): void {
    this.#setBit(DIRECT);
  }

  /** Of `open`: the kernel would otherwise drop the pages that it has for the path. */
  keepPages(): void {
    this.#setBit(KEEP_CACHE);
  }

  #setBit(bit: number): void {
    koffi.encode(this.#thread.readBigUInt64LE(THREAD.info), INFO.bits, 'int', this.#info(INFO.bits) | bit);
  }

  #info(offset: number): number {
    return Number(koffi.decode(this.#thread.readBigUInt64LE(THREAD.info), offset, 'int'));
  }
}
