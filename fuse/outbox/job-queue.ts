/** One mount's unfinished changes, and which of them may start. order.ts has the rule. */
import { AsyncResource } from 'node:async_hooks';
import { Deferred } from '../../base/deferred.js';
import { pathsOf, type Change } from './change.js';
import { mayPass, rankOf, type Rank } from './order.js';
import type { Stored } from './stored-file.js';

const MOST_AT_ONCE = 32;
/** How far past the first unfinished change to look, which bounds the cost of a long queue. */
const HORIZON = 512;

export interface Origin {
  /** Its caller has been answered already. */
  readonly background: boolean;
  /** No inode may stand for it: it comes from before a restart, or from a retry. */
  readonly replayed: boolean;
  /** Another process began it, so no call here waits for it. */
  readonly handedOver?: boolean;
}

export interface Job extends Origin {
  readonly change: Change;
  readonly done: Deferred;
  /** That of the call which added it, so that a trace charges its requests to that call and not to the one before. */
  readonly context: AsyncResource;
  started: boolean;
}

/** The others have waited for their turn before they were added, and no caller has been told of them. */
export const isOrdered = ({ background, replayed }: Origin): boolean => background || replayed;

export class JobQueue {
  readonly #jobs = new Set<Job>();
  /** Each file's last change, if it is of bytes or attributes, and nothing queued since depends on it. */
  readonly #mergeable = new Map<Stored, Job>();
  readonly #waiters = new Set<Deferred>();
  #replayed = 0;

  get size(): number {
    return this.#jobs.size;
  }

  get replaying(): boolean {
    return this.#replayed > 0;
  }

  add(change: Change, origin: Origin): Job {
    const job = { change, ...origin, done: new Deferred(), context: new AsyncResource('dbfs.job'), started: false };
    this.#jobs.add(job);
    change.file.queued++;
    if (job.replayed) this.#replayed++;
    const { action } = change;
    if (rankOf(action) !== 'upload') this.#mergeable.clear();
    const mayMerge = action.kind === 'attributes' || (action.kind === 'write' && !action.renamed);
    if (mayMerge && job.background && !change.uncertain) this.#mergeable.set(change.file, job);
    else this.#mergeable.delete(change.file);
    return job;
  }

  remove(job: Job): void {
    const { file } = job.change;
    this.#jobs.delete(job);
    file.queued--;
    if (job.replayed) this.#replayed--;
    if (this.#mergeable.get(file) === job) this.#mergeable.delete(file);
  }

  where(matches: (job: Job) => boolean): Job[] {
    return [...this.#jobs].filter(matches);
  }

  /** The change that a later one of the same file may be merged with. */
  unstarted(file: Stored): Job | undefined {
    const job = this.#mergeable.get(file);
    return job?.started ? undefined : job;
  }

  /** Marks the jobs whose turn has come as started, and returns them. */
  start(isHeld: (job: Job) => boolean): Job[] {
    const ready: Job[] = [];
    const busy = new Set<string>();
    const ranks = new Set<Rank>();
    let running = 0;
    let seen = 0;
    for (const job of this.#jobs) {
      const ordered = isOrdered(job);
      if (ordered && ++seen > HORIZON) continue;
      const paths = pathsOf(job.change.action);
      const rank = rankOf(job.change.action);
      const free = !job.started && !isHeld(job) && !paths.some((path) => busy.has(path));
      if (free && (!ordered || (running < MOST_AT_ONCE && [...ranks].every((earlier) => mayPass(rank, earlier))))) {
        job.started = true;
        ready.push(job);
      }
      for (const path of paths) busy.add(path);
      if (!ordered) continue;
      if (job.started) running++;
      ranks.add(rank);
    }
    return ready;
  }

  async shorterThan(size: number): Promise<void> {
    for (const oldest of this.#jobs) {
      if (this.#jobs.size < size) return;
      await this.ended([oldest]);
    }
  }

  /** A job in the background has used up a round of tries. */
  reportOutage(error: Error): void {
    for (const waiter of this.#waiters) waiter.reject(error);
  }

  /** Waits until the jobs have ended, well or badly. Rejects at an outage, so that nobody waits for ever. */
  async ended(jobs: Job[]): Promise<void> {
    if (jobs.length === 0) return;
    const outage = new Deferred();
    this.#waiters.add(outage);
    try {
      await Promise.race([outage.promise, Promise.allSettled(jobs.map((job) => job.done.promise))]);
    } finally {
      this.#waiters.delete(outage);
    }
  }
}
