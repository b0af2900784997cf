/** What the kernel sends on /dev/fuse, as in <linux/fuse.h>. */
import { isUtf8 } from 'node:buffer';
import { groupsOf, type ProcessIds } from '../../../base/processes.js';
import type { User } from '../../../base/users.js';
import type { Caller } from '../../calls/caller.js';
import { FsError } from '../../errors.js';
import type { Place } from '../../tree/unsettled.js';

export const HEADER_SIZE = 40;

export const OPCODES = {
  1: 'lookup',
  2: 'forget',
  3: 'getattr',
  4: 'setattr',
  5: 'readlink',
  6: 'symlink',
  8: 'mknod',
  9: 'mkdir',
  10: 'unlink',
  11: 'rmdir',
  12: 'rename',
  13: 'link',
  14: 'open',
  15: 'read',
  16: 'write',
  17: 'statfs',
  18: 'release',
  20: 'fsync',
  21: 'setxattr',
  22: 'getxattr',
  23: 'listxattr',
  24: 'removexattr',
  25: 'flush',
  26: 'init',
  27: 'opendir',
  29: 'releasedir',
  30: 'fsyncdir',
  31: 'getlk',
  32: 'setlk',
  33: 'setlkw',
  34: 'access',
  35: 'create',
  36: 'interrupt',
  42: 'batchForget',
  43: 'fallocate',
  44: 'readdirplus',
  45: 'rename2',
  47: 'copyFileRange',
  50: 'syncfs',
  52: 'statx',
} as const;

export type Operation = (typeof OPCODES)[keyof typeof OPCODES];

const OPERATIONS: Partial<Record<number, Operation>> = OPCODES;

/** One message. Its body lies in the channel's buffer, so every field must be read before the first `await`. */
export class Request implements Caller {
  /** Undefined for those that this filesystem leaves to the kernel. */
  readonly operation: Operation | undefined;
  readonly unique: bigint;
  readonly node: number;
  /** The calling thread. */
  readonly pid: number;
  /** It was answered with EINTR. */
  aborted = false;
  /** The names that it changes. */
  places: readonly Place[] = [];
  /** Called when the kernel tells of a signal. */
  onInterrupt: (() => void) | undefined;
  readonly #message: Buffer;
  readonly #processes: ProcessIds;
  readonly #uid: number;
  readonly #gid: number;

  /** `message` holds at least a header. */
  constructor(message: Buffer, processes: ProcessIds) {
    this.#processes = processes;
    this.#message = message;
    this.operation = OPERATIONS[message.readUInt32LE(4)];
    this.unique = message.readBigUInt64LE(8);
    this.node = this.u64(16 - HEADER_SIZE);
    this.#uid = message.readUInt32LE(24);
    this.#gid = message.readUInt32LE(28);
    this.pid = message.readUInt32LE(32);
  }

  get user(): User {
    return { uid: this.#uid, gid: this.#gid, groups: () => groupsOf(this.pid) };
  }

  get thread(): number | undefined {
    return this.pid || undefined;
  }

  get process(): number | undefined {
    return this.#processes.of(this.pid);
  }

  u32(at: number): number {
    return this.#message.readUInt32LE(this.#within(at, 4));
  }

  /** Exact up to 2^53, which no id, size or offset that we accept exceeds. */
  u64(at: number): number {
    return this.u32(at) + this.u32(at + 4) * 2 ** 32;
  }

  i64(at: number): bigint {
    return this.#message.readBigInt64LE(this.#within(at, 8));
  }

  bytes(at: number, length: number): Buffer {
    const start = this.#within(at, length);
    return this.#message.subarray(start, start + length);
  }

  /** The `index`th of the NUL-terminated strings that begin at `at`. */
  text(at: number, index = 0): Buffer {
    const length = this.#message.indexOf(0, HEADER_SIZE + at) - HEADER_SIZE - at;
    if (length < 0) throw new FsError('EINVAL', 'A name from the kernel has no end.');
    return index === 0 ? this.bytes(at, length) : this.text(at + length + 1, index - 1);
  }

  name(at: number, index = 0): string {
    const bytes = this.text(at, index);
    const name = bytes.toString();
    if (!isUtf8(bytes))
      throw new FsError('EINVAL', `The name ${JSON.stringify(name)} is not UTF-8, as Azure requires.`);
    if (/^\.{0,2}$|\//.test(name)) throw new FsError('EINVAL', `${JSON.stringify(name)} is not a name.`);
    return name;
  }

  #within(at: number, length: number): number {
    if (HEADER_SIZE + at + length > this.#message.length) throw new FsError('EINVAL', 'A request is cut short.');
    return HEADER_SIZE + at;
  }
}
