/** One workload's runs, and their medians. */
import { execFile } from 'node:child_process';
import { freemem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { removeScratch, scratchDir } from '../support/daemon.js';
import type { Lake } from './lake.js';
import { cpuSeconds, peakBytes, residentBytes, type Entrant, type Started, type Subject } from './mounts.js';
import type { Steps, Ways, Workload } from './workload.js';

const GIVE_UP_AFTER_MS = 120_000;

export interface Figures {
  readonly seconds: number;
  readonly requests: number;
  readonly bytes: number;
  /** Of the processes that serve the mount. */
  readonly cpuSeconds: number;
  readonly peakBytes: number;
  readonly residentBytes: number;
}

export interface Row extends Figures {
  readonly subject: Subject;
  readonly mode?: string | undefined;
  readonly runs: number;
}

export interface Result extends Pick<Workload, 'name' | 'summary' | 'weighs'> {
  readonly rows: Row[];
  /** Those that have failed in every mode. */
  readonly failed: Subject[];
}

/** Less is better. */
export const scoreOf = ({ weighs }: Pick<Workload, 'weighs'>, figures: Figures): number =>
  weighs ? figures.residentBytes : figures.seconds;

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

const after = (ms: number) => sleep(ms, undefined, { ref: false });

/** Undefined if it has been given up for taking longer than `toBeatMs`. */
async function measure(lake: Lake, steps: Steps, started: Started, toBeatMs: number): Promise<Figures | undefined> {
  const { pid } = started;
  const ways = started as Required<Ways>;
  await steps.warmUp?.(ways);
  const before = await lake.traffic();
  const cpuBefore = pid ? cpuSeconds(pid) : 0;
  const start = performance.now();
  if (!(await Promise.race([steps.timed(ways).then(() => true), after(toBeatMs)]))) return undefined;
  const seconds = (performance.now() - start) / 1000;
  const { requests, bytes } = await lake.traffic();
  const usage = {
    cpuSeconds: pid ? cpuSeconds(pid) - cpuBefore : 0,
    peakBytes: pid ? peakBytes(pid) : 0,
    residentBytes: pid ? residentBytes(pid) : 0,
  };
  await steps.check?.(ways);
  return { seconds, requests: requests - before.requests, bytes: bytes - before.bytes, ...usage };
}

function rowOf({ subject, mode }: Entrant, samples: Figures[]): Row {
  const keys = Object.keys(samples[0]!) as (keyof Figures)[];
  const medians = Object.fromEntries(keys.map((key) => [key, median(samples.map((sample) => sample[key]))]));
  return { ...samples[0]!, ...medians, subject, mode, runs: samples.length };
}

export class Contest {
  readonly #subjects: Set<Subject>;
  readonly #samples: Map<Entrant, Figures[]>;

  constructor(
    readonly workload: Workload,
    entrants: Entrant[],
    readonly patienceMs = GIVE_UP_AFTER_MS,
  ) {
    const entered = entrants.filter((entrant) => entrant.enters(workload));
    this.#subjects = new Set(entered.map(({ subject }) => subject));
    this.#samples = new Map(entered.map((entrant) => [entrant, []]));
  }

  /** After a round. */
  get result(): Result {
    const { name, summary, weighs = false } = this.workload;
    const rows = [...this.#samples].map(([entrant, samples]) => rowOf(entrant, samples));
    const failed = [...this.#subjects].filter((subject) => !rows.some((row) => row.subject === subject));
    return { name, summary, weighs, rows, failed };
  }

  /** Runs each entrant once more. A peer goes on in the better of its modes, and nobody goes on after a failure. */
  async round(lake: Lake, watch: Watch): Promise<void> {
    const { workload } = this;
    const local = scratchDir();
    const best = new Map<Subject, { entrant: Entrant; sample: Figures }>();
    try {
      await workload.prepare?.(local);
      for (const [entrant, samples] of this.#samples) {
        const rival = best.get(entrant.subject);
        const toBeatMs = rival && !workload.weighs ? 1000 * rival.sample.seconds : 2 * this.patienceMs;
        const sample = await this.#run(lake, entrant, local, toBeatMs, watch).catch(async (cause: unknown) => {
          await Promise.race([watch.interrupted, Promise.resolve()]);
          watch.onFailure(`${workload.name} failed on ${entrant.subject} ${entrant.mode ?? ''}: ${String(cause)}`);
        });
        if (!sample || (rival && scoreOf(workload, sample) >= scoreOf(workload, rival.sample))) {
          this.#samples.delete(entrant);
          continue;
        }
        if (rival) this.#samples.delete(rival.entrant);
        best.set(entrant.subject, { entrant, sample });
        samples.push(sample);
        watch.onRun(workload.name, rowOf(entrant, [sample]));
      }
    } finally {
      removeScratch(local);
    }
  }

  async #run(lake: Lake, entrant: Entrant, local: string, toBeatMs: number, { interrupted }: Watch) {
    const steps = this.workload.steps(lake, local);
    // A run that was given up may have requests under way.
    await lake.traffic();
    await steps.seed();
    const started = await entrant.start(lake, this.workload);
    if (this.workload.bulk) await touchMemory(this.workload.bulk);
    const late = after(this.patienceMs).then(() => Promise.reject(new Error('It takes too long.')));
    return Promise.race([measure(lake, steps, started, toBeatMs), late, interrupted]).finally(() => started.stop());
  }
}
