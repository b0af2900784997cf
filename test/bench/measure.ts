/** One workload's runs, and their medians. */
import { execFile } from 'node:child_process';
import { freemem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { removeScratch, scratchDir } from '../support/daemon.js';
import type { Lake } from './lake.js';
import { cpuSeconds, peakBytes, type Entrant, type Mounted, type Subject } from './mounts.js';
import type { Steps, Workload } from './workload.js';

const GIVE_UP_AFTER_MS = 600_000;

export interface Figures {
  readonly seconds: number;
  readonly requests: number;
  readonly bytes: number;
  /** Of the processes that serve the mount. */
  readonly cpuSeconds: number;
  readonly peakBytes: number;
}

export interface Row extends Figures {
  readonly subject: Subject;
  readonly mode?: string | undefined;
  readonly runs: number;
}

export interface Watch {
  /** Rejects when the benchmark is interrupted. */
  readonly interrupted: Promise<never>;
  onRun(workload: string, row: Row): void;
  onFailure(message: string): void;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/**
 * A virtual machine may give free memory back to its host, and filling it again then takes ten times as long. Whoever ran
 * first, or needed most, would be measured on that. The kernel, the subject and the server may each hold a copy of the bytes.
 */
async function touchMemory(bulk: number): Promise<void> {
  const pieces = Math.ceil(Math.min(3 * bulk, freemem() / 2) / 2 ** 28);
  await promisify(execFile)(process.execPath, [
    '-e',
    `Array.from({ length: ${pieces} }, () => Buffer.alloc(2 ** 28, 1))`,
  ]);
}

async function timed(lake: Lake, steps: Steps, { dir, pid, commands }: Mounted): Promise<Figures> {
  await steps.warmUp?.(dir, commands!);
  const before = await lake.traffic();
  const cpuBefore = cpuSeconds(pid);
  const start = performance.now();
  await steps.timed(dir, commands!);
  const seconds = (performance.now() - start) / 1000;
  const after = await lake.traffic();
  const usage = { cpuSeconds: cpuSeconds(pid) - cpuBefore, peakBytes: peakBytes(pid) };
  await steps.check?.();
  return { seconds, requests: after.requests - before.requests, bytes: after.bytes - before.bytes, ...usage };
}

function rowOf({ subject, mode }: Entrant, samples: Figures[]): Row {
  const of = (key: keyof Figures): number => median(samples.map((sample) => sample[key]));
  const usage = { cpuSeconds: of('cpuSeconds'), peakBytes: of('peakBytes') };
  return {
    subject,
    mode,
    runs: samples.length,
    seconds: of('seconds'),
    requests: of('requests'),
    bytes: of('bytes'),
    ...usage,
  };
}

export class Contest {
  readonly #samples: Map<Entrant, Figures[]>;

  constructor(
    readonly workload: Workload,
    entrants: Entrant[],
    readonly patienceMs = GIVE_UP_AFTER_MS,
  ) {
    const able = entrants.filter(({ lacks }) => lacks !== (workload.byCommand ? 'commands' : 'mount'));
    const fair = able.filter(({ alwaysWritesBack }) => !alwaysWritesBack || workload.writes !== 'through');
    this.#samples = new Map(fair.map((entrant) => [entrant, []]));
  }

  get rows(): Row[] {
    return [...this.#samples].map(([entrant, samples]) => rowOf(entrant, samples));
  }

  /** Runs each entrant once more. A peer goes on in the faster of its modes, and not in one in which it has failed. */
  async round(lake: Lake, watch: Watch): Promise<void> {
    const { name } = this.workload;
    const local = scratchDir();
    try {
      await this.workload.prepare?.(local);
      for (const [entrant, samples] of this.#samples) {
        const sample = await this.#run(lake, entrant, local, watch).catch(async (cause: unknown) => {
          await Promise.race([watch.interrupted, Promise.resolve()]);
          const message = `${name} failed on ${entrant.subject} ${entrant.mode ?? ''}: ${String(cause)}`;
          if (!entrant.mode) throw new Error(message, { cause });
          watch.onFailure(message);
        });
        if (!sample) this.#samples.delete(entrant);
        else watch.onRun(name, rowOf(entrant, [(samples[samples.length] = sample)]));
      }
    } finally {
      removeScratch(local);
    }
    const { rows } = this;
    for (const [index, entrant] of [...this.#samples.keys()].entries()) {
      const beaten = rows.some(({ subject, seconds }) => subject === entrant.subject && seconds < rows[index]!.seconds);
      if (beaten) this.#samples.delete(entrant);
    }
  }

  async #run(lake: Lake, entrant: Entrant, local: string, { interrupted }: Watch): Promise<Figures> {
    const steps = this.workload.steps(lake, local);
    await steps.seed();
    const mounted = await entrant.mount(lake, this.workload.writes === 'back');
    if (this.workload.bulk) await touchMemory(this.workload.bulk);
    const late = sleep(this.patienceMs, undefined, { ref: false }).then(() =>
      Promise.reject(new Error('It takes too long.')),
    );
    return Promise.race([timed(lake, steps, mounted), late, interrupted]).finally(() => mounted.stop());
  }
}
