/** What /proc says of other threads. Only `status` and `comm` are read of a live one: `stat` waits for a lock that execve holds. */
import { LRUCache } from 'lru-cache';
import { readFileSync, readlinkSync } from 'node:fs';
import { readFile } from 'node:fs/promises';

/** The /proc of another PID namespace would tell of strangers. */
const OWN_PROC = attempt(() => readlinkSync('/proc/self')) === String(process.pid);

function attempt(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Undefined if the thread has ended, or cannot be seen from here. A thread in an outer PID namespace has the id 0. */
export function statusOf(thread: number): ((field: string) => string | undefined) | undefined {
  const status = readStatus(thread);
  return status === undefined ? undefined : (field) => new RegExp(`^${field}:\\s*(\\w+)`, 'm').exec(status)?.[1];
}

/** The name that `ps` shows: at most 15 bytes, which the process may choose. */
export function programOf(pid: number): string | undefined {
  return OWN_PROC ? attempt(() => readFileSync(`/proc/${pid}/comm`, 'utf8').slice(0, -1)) : undefined;
}

/** Its supplementary groups. Never cached, since a process may drop them. */
export function groupsOf(thread: number): number[] | undefined {
  const line = /^Groups:(.*)$/m.exec(readStatus(thread) ?? '')?.[1];
  return line === undefined ? undefined : (line.match(/\d+/g) ?? []).map(Number);
}

function readStatus(thread: number): string | undefined {
  return thread === 0 || !OWN_PROC ? undefined : attempt(() => readFileSync(`/proc/${thread}/status`, 'latin1'));
}

const countersOf = (thread: number): string => `/proc/${thread}/task/${thread}/io`;
/** A thread that works for io_uring counts none. */
const writeCallsIn = (counters = ''): number | undefined => Number(/^syscw: (\d+)/m.exec(counters)?.[1]) || undefined;

/** How many writes a thread has ended. Only for one that waits for us: any other may be in an execve, which waits for us too. */
export function writeCallsOf(thread: number): number | undefined {
  return OWN_PROC ? writeCallsIn(attempt(() => readFileSync(countersOf(thread), 'latin1'))) : undefined;
}

/** For any thread. */
export function writeCallsLater(thread: number): Promise<number | undefined> {
  return readFile(countersOf(thread), 'latin1').then(writeCallsIn, () => undefined);
}

/** The process of each thread. */
export class ProcessIds {
  /** Short, since a number is given out again once its thread has ended. */
  readonly #known = new LRUCache<number, number>({ max: 1024, ttl: 2000, ttlResolution: 0 });

  of(thread: number): number | undefined {
    const found = this.#known.get(thread) ?? (Number(statusOf(thread)?.('Tgid')) || undefined);
    if (found !== undefined && !this.#known.has(thread)) this.#known.set(thread, found);
    return found;
  }
}

/** A process and its ancestors. Undefined among them stands for those that cannot be told. */
export function lineageOf(pid: number | undefined): (number | undefined)[] {
  const parent = pid === undefined ? undefined : statusOf(pid)?.('PPid');
  if (parent === undefined) return [undefined];
  return parent === '0' ? [pid] : [pid, ...lineageOf(Number(parent))];
}
