/** The trace, summed in bounded memory. */
import { posix } from 'node:path';
import type { BillingClass } from '../../mounts/stores/azure/billing.js';
import type { TraceLine } from '../../daemon/protocol.js';

const MOST_ROWS = 10_000;
const ON_A_FOLDER = new Set(['opendir', 'readdir', 'readdirplus', 'releasedir', 'fsyncdir', 'list', 'ls']);
const LOCKING = new Set(['setlk', 'setlkw']);

export class Sum {
  calls = 0;
  requests = 0;
  bytes = 0;
  /** For which callers waited. */
  ms = 0;
  readonly billed: Record<BillingClass, number> = {
    list: 0,
    read: 0,
    write: 0,
    'iterative-write': 0,
    other: 0,
    free: 0,
  };
  /** Not those of locks or of the socket's clients, which may ask the store whatever the TTL. */
  repeatedLookups = 0;
  repeatedDownloads = 0;
  /** The closes that waited for an upload. */
  commits = 0;
  commitMs = 0;
  lockRequests = 0;
  /** By a process that the daemon cannot see. */
  anonymousListings = 0;

  add({ pid, door, call, requests, bytes, ms, billed, repeated, background }: TraceLine): void {
    this.requests += requests;
    this.bytes += bytes;
    for (const name of CLASSES) this.billed[name] += billed[name] ?? 0;
    this.repeatedDownloads += repeated.downloads;
    if (LOCKING.has(call)) this.lockRequests += requests;
    else if (door === 'mount') this.repeatedLookups += repeated.lookups;
    if (background) return;
    this.calls++;
    this.ms += ms;
    if (call === 'opendir' && pid === null && requests > 0) this.anonymousListings++;
    if (call !== 'flush' || !billed.write) return;
    this.commits++;
    this.commitMs += ms;
  }
}

export const CLASSES = ['list', 'read', 'write', 'iterative-write', 'other', 'free'] as const;

export interface Row {
  readonly program: string;
  readonly place: string;
  readonly sum: Sum;
}

/** By program and place. Once it is full, the cheaper half is forgotten. */
export class Sums {
  #rows = new Map<string, Row>();

  add(line: TraceLine, place: string): void {
    const program = line.program ?? (line.door ? '(unknown)' : '(daemon)');
    const key = `${program}\0${place}`;
    if (this.#rows.size >= MOST_ROWS) {
      this.#rows = new Map([...this.#rows].sort(([, a], [, b]) => byCost(a, b)).slice(0, MOST_ROWS / 2));
    }
    const row = this.#rows.get(key) ?? { program, place, sum: new Sum() };
    this.#rows.set(key, row);
    row.sum.add(line);
  }

  /** The costliest first. */
  get rows(): Row[] {
    return [...this.#rows.values()].sort(byCost);
  }
}

function byCost({ sum: a }: Row, { sum: b }: Row): number {
  return b.requests - a.requests || b.calls - a.calls;
}

export function folderOf({ call, path, billed, background }: TraceLine): string {
  const isFolder = background ? billed.list !== undefined : ON_A_FOLDER.has(call);
  return isFolder || path === '' ? path : posix.dirname(path);
}
