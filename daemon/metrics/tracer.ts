/**
 * Tells which call caused each request to Azure, while somebody listens.
 *
 * Every request is counted on exactly one line. That is its call's, unless the call has been answered, is taking long or
 * is about another mount. Then the request gets a line of its own, with the program that caused it if one did.
 */
import { LRUCache } from 'lru-cache';
import { AsyncLocalStorage } from 'node:async_hooks';
import { posix } from 'node:path';
import { programOf } from '../../base/processes.js';
import type { CallTracer, Span, TracedCall } from '../../fuse/drivers/driver.js';
import { Exchange, exchanges } from '../../mounts/stores/azure/exchange.js';
import { isWithin } from '../../mounts/stores/paths.js';
import type { TraceLine } from '../protocol.js';

/** A copy that runs for an hour must show while it runs. */
const LONG_CALL_MS = 1000;
const REMEMBERED = { programs: 1024, fingerprintCharacters: 4 << 20 } as const;

type Listener = (line: TraceLine) => void;
type Cost = { -readonly [Key in 'requests' | 'bytes' | 'billed' | 'repeated']: TraceLine[Key] };

interface Cause {
  readonly subject: TracedCall;
  readonly program: string | null;
  readonly since: number;
  /** Undefined once the call has been answered. */
  cost: Cost | undefined;
}

const noCost = (): Cost => ({ requests: 0, bytes: 0, billed: {}, repeated: { lookups: 0, downloads: 0 } });

export class Tracer implements CallTracer {
  readonly #mounts: ReadonlyMap<string, unknown>;
  readonly #listeners = new Set<Listener>();
  readonly #causes = new AsyncLocalStorage<Cause>();
  #memory: { programs: LRUCache<number, string>; fingerprints: LRUCache<string, true> } | undefined;

  /** `mounts` has the observer of each mount point's store. */
  constructor(mounts: ReadonlyMap<string, unknown>) {
    this.#mounts = mounts;
  }

  get active(): boolean {
    return this.#memory !== undefined;
  }

  /** Returns what ends the listening. */
  listen(listener: Listener): () => void {
    if (!this.active) exchanges.subscribe(this.#count);
    this.#memory ??= {
      programs: new LRUCache({ max: REMEMBERED.programs }),
      fingerprints: new LRUCache({
        maxSize: REMEMBERED.fingerprintCharacters,
        sizeCalculation: (_, key) => key.length,
      }),
    };
    this.#listeners.add(listener);
    return () => {
      if (!this.#listeners.delete(listener) || this.#listeners.size > 0) return;
      exchanges.unsubscribe(this.#count);
      this.#memory = undefined;
      // Before Node 24, every promise of the process pays for it until then.
      this.#causes.disable();
    };
  }

  begin(subject: TracedCall): Span {
    const cause: Cause = { subject, program: this.#programOf(subject.pid), since: performance.now(), cost: noCost() };
    return {
      run: (work) => this.#causes.run(cause, work),
      end: (errno) => {
        if (cause.cost) this.#tell(cause, subject.path, cause.cost, performance.now() - cause.since, errno, false);
        cause.cost = undefined;
      },
    };
  }

  /** Asked each time, since `exec` changes it. A file is released when its program may have ended. */
  #programOf(pid: number | undefined): string | null {
    if (pid === undefined) return null;
    const program = programOf(pid) ?? this.#memory?.programs.get(pid);
    this.#memory?.programs.set(pid, program);
    return program ?? null;
  }

  readonly #count = (exchange: unknown): void => {
    if (!(exchange instanceof Exchange)) return;
    const cause = this.#causes.getStore();
    const [point] = [...this.#mounts].find(([, observer]) => observer === exchange.observer) ?? [];
    const isRecent = cause?.cost && performance.now() - cause.since < LONG_CALL_MS;
    if (isRecent && cause.cost && point && isWithin(cause.subject.path, point)) return this.#add(cause.cost, exchange);
    const cost = noCost();
    this.#add(cost, exchange);
    const path = point ? posix.join(point, exchange.path) : exchange.url;
    this.#tell(cause, path, cost, exchange.ms, undefined, true);
  };

  #add(cost: Cost, { bytes, billed, fingerprint, isDownload }: Exchange): void {
    cost.requests++;
    cost.bytes += bytes;
    if (billed) cost.billed = { ...cost.billed, [billed]: (cost.billed[billed] ?? 0) + 1 };
    if (fingerprint === undefined) return;
    const kind = isDownload ? 'downloads' : 'lookups';
    if (this.#memory?.fingerprints.get(fingerprint))
      cost.repeated = { ...cost.repeated, [kind]: cost.repeated[kind] + 1 };
    else this.#memory?.fingerprints.set(fingerprint, true);
  }

  #tell(
    cause: Cause | undefined,
    path: string,
    cost: Cost,
    ms: number,
    errno: string | undefined,
    apart: boolean,
  ): void {
    const line: TraceLine = {
      time: Date.now(),
      pid: cause?.subject.pid ?? null,
      program: cause?.program ?? null,
      door: cause?.subject.door ?? null,
      call: cause?.subject.call ?? 'background',
      path,
      ...cost,
      ms: Math.round(ms * 1000) / 1000,
      errno: errno ?? null,
      background: apart,
    };
    for (const listener of this.#listeners) listener(line);
  }
}
