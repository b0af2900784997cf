/**
 * Who made a call. libfuse keeps that in a `fuse_context` of the thread that waits for our answer, and the binding does
 * not pass it on.
 *
 * glibc keeps a thread's specific data inside its `struct pthread`, and tells the kernel the address of another field of
 * it, the robust list. This thread shows how far apart those two are. The waiting thread is the one whose specific data
 * also point to the call's own buffer. Memory is read through the kernel, since other threads may end meanwhile.
 */
import koffi from 'koffi';
import { closeSync, openSync, readdirSync, readSync } from 'node:fs';
import { groupsOf, ProcessIds } from '../../../base/processes.js';
import { UNKNOWN_USER, type User } from '../../../base/users.js';
import type { Caller } from '../../calls/caller.js';

/** On x64, the only platform of the binding. */
const GET_ROBUST_LIST = 274;
/** From the robust list on, this much of a `struct pthread` holds the first 32 keys. */
const SEARCHED_BYTES = 1024;
const CONTEXT = { uid: 8, gid: 12, thread: 16 } as const;

const syscall: (number: number, thread: number, head: BigUint64Array, size: BigUint64Array) => number = koffi
  .load(null)
  .func('long syscall(long, long, void *, void *)');

/** The words that follow a thread's robust list, or none. Thread 0 is this one. */
function wordsOf(memory: number, thread: number): BigUint64Array {
  const [head, words] = [new BigUint64Array(1), new BigUint64Array(SEARCHED_BYTES / 8)];
  try {
    if (syscall(GET_ROBUST_LIST, thread, head, new BigUint64Array(1)) === 0) {
      return words.subarray(0, readSync(memory, words, 0, SEARCHED_BYTES, head[0] ?? 0n) / 8);
    }
  } catch {
    // The thread has ended.
  }
  return words.subarray(0, 0);
}

function findContext(buffer: Buffer, own: bigint): bigint | undefined {
  const memory = openSync('/proc/self/mem', 'r');
  try {
    const slot = wordsOf(memory, 0).indexOf(own);
    const address = koffi.address(buffer);
    for (const thread of readdirSync('/proc/self/task').reverse()) {
      const words = wordsOf(memory, Number(thread));
      if (words.includes(address) && words[slot] !== own) return words[slot] || undefined;
    }
    return undefined;
  } finally {
    closeSync(memory);
  }
}

export class Contexts {
  /** A thread has one buffer and one context for life. */
  readonly #byBuffer = new WeakMap<Buffer, bigint>();
  readonly #processes = new ProcessIds();
  #own: bigint | undefined;

  /** Only while the call that came with this buffer is unanswered. */
  callerOf(buffer: Buffer): Omit<Caller, 'aborted'> & { user: User } {
    try {
      this.#own ??= BigInt(String(koffi.load('libfuse.so.2').func('uintptr_t fuse_get_context()')()));
      const context = this.#byBuffer.get(buffer) ?? findContext(buffer, this.#own);
      if (context === undefined) return { user: UNKNOWN_USER };
      this.#byBuffer.set(buffer, context);
      const field = (offset: number): number => Number(koffi.decode(context, offset, 'uint32'));
      const thread = field(CONTEXT.thread);
      const user = { uid: field(CONTEXT.uid), gid: field(CONTEXT.gid), groups: () => groupsOf(thread) };
      return { user, thread: thread || undefined, process: this.#processes.of(thread) };
    } catch {
      return { user: UNKNOWN_USER };
    }
  }
}
