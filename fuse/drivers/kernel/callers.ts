/**
 * When a call is ended for the sake of its caller.
 *
 * On a local disk no signal cuts these calls short, and programs are not ready for it: Node takes EINTR from `close` for
 * success, Java takes it from `readdir` for the folder's end, and a `rename` that is said to have failed would go on.
 */
import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { statusOf } from '../../../base/processes.js';
import type { Operation } from './requests.js';

const { SIGHUP, SIGINT, SIGQUIT, SIGKILL, SIGTERM } = constants.signals;
const maskOf = (...signals: number[]): bigint =>
  signals.reduce((mask, signal) => mask | (1n << BigInt(signal - 1)), 0n);
const EXIT_CODE_FIELD = 49;

/** A caller who lives on sees these to their end. */
const SEEN_THROUGH = new Set<Operation | undefined>([
  'flush',
  'readdirplus',
  'write',
  'setattr',
  'mknod',
  'mkdir',
  'symlink',
  'link',
  'unlink',
  'rmdir',
  'rename',
  'rename2',
]);

/** How long a call must have been blocked, in milliseconds. */
const BLOCKED = { forCtrlC: 1_000, forStopSignal: 5_000, unknown: 3_000, unknownAndSeenThrough: 5_000 } as const;

export interface Waiting {
  readonly operation: Operation | undefined;
  readonly pid: number;
  readonly ms: number;
  /** The kernel has told of a signal, which may be of any kind. */
  readonly interrupted: boolean;
  /** For how long its store has given no answer to anybody. */
  silentMs(): number;
}

export function shouldEnd(call: Waiting): boolean {
  const seenThrough = SEEN_THROUGH.has(call.operation);
  const status = statusOf(call.pid);
  if (!status) {
    // It may have been killed, and cannot die before it has its answer. A call that is getting on will give it one.
    const limit = seenThrough ? BLOCKED.unknownAndSeenThrough : BLOCKED.unknown;
    return call.interrupted && Math.min(call.ms, call.silentMs()) > limit;
  }
  const mask = (name: string): bigint => BigInt(`0x${status(name) ?? 0}`);
  const pending = (mask('SigPnd') | mask('ShdPnd')) & ~mask('SigBlk');
  // The kernel turns a fatal signal into SIGKILL at once, unless it dumps core.
  if ((pending & ~mask('SigCgt') & maskOf(SIGKILL, SIGHUP, SIGINT, SIGQUIT, SIGTERM)) !== 0n) return true;
  if (status('VmSize') === undefined && isDyingOfSignal(call.pid)) return true;
  if (seenThrough) return false;
  if ((pending & maskOf(SIGINT)) !== 0n) return call.ms > BLOCKED.forCtrlC;
  return (pending & maskOf(SIGHUP, SIGQUIT, SIGTERM)) !== 0n && call.ms > BLOCKED.forStopSignal;
}

/** Only for a thread with no memory left. That is past any execve, whose lock `stat` would wait for. */
function isDyingOfSignal(pid: number): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return (Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[EXIT_CODE_FIELD]) & 0x7f) !== 0;
  } catch {
    return false;
  }
}
