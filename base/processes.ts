/** What /proc says of other threads. Only `status` is read of a live one: `stat` waits for a lock that execve holds. */
import { LRUCache } from 'lru-cache';
import { readFileSync, readlinkSync } from 'node:fs';

/** Short, since a number is given out again once its thread has ended. */
const processes = new LRUCache<number, number>({ max: 1024, ttl: 2000, ttlResolution: 0 });
let ownProc: boolean | undefined;

/** Undefined if the thread has ended, or cannot be seen from here. A thread in an outer PID namespace has the id 0. */
export function statusOf(thread: number): ((field: string) => string | undefined) | undefined {
  const status = readStatus(thread);
  return status === undefined ? undefined : (field) => new RegExp(`^${field}:\\s*(\\w+)`, 'm').exec(status)?.[1];
}

/** Its supplementary groups. Never cached, since a process may drop them. */
export function groupsOf(thread: number): number[] | undefined {
  const line = /^Groups:(.*)$/m.exec(readStatus(thread) ?? '')?.[1];
  return line === undefined ? undefined : (line.match(/\d+/g) ?? []).map(Number);
}

function readStatus(thread: number): string | undefined {
  try {
    // The /proc of another PID namespace would tell of strangers.
    ownProc ??= readlinkSync('/proc/self') === String(process.pid);
    if (thread === 0 || !ownProc) return undefined;
    return readFileSync(`/proc/${thread}/status`, 'latin1');
  } catch {
    return undefined;
  }
}

export function processOf(thread: number): number | undefined {
  const known = processes.get(thread);
  if (known !== undefined) return known;
  const found = Number(statusOf(thread)?.('Tgid')) || undefined;
  if (found !== undefined) processes.set(thread, found);
  return found;
}

/** A process and its ancestors. Undefined among them stands for those that cannot be told. */
export function lineageOf(pid: number | undefined): (number | undefined)[] {
  const parent = pid === undefined ? undefined : statusOf(pid)?.('PPid');
  if (parent === undefined) return [undefined];
  return parent === '0' ? [pid] : [pid, ...lineageOf(Number(parent))];
}
