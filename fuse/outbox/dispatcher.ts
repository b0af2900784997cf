/**
 * Carries out the changes that the outbox has accepted, each in its turn.
 *
 * A change that its caller waits for is tried once. One in the background is tried until the store gives an answer. When a
 * change fails, it and the file's later changes go to the failed ones.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, toError } from '../../base/thrown.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { FsError, ignore } from '../errors.js';
import type { Change } from './change.js';
import type { FailedChanges } from './failed-changes.js';
import { isOrdered, JobQueue, type Job, type Origin } from './job-queue.js';
import type { Journal } from './journal.js';
import { Lingering } from './lingering.js';
import { merged } from './merging.js';
import { StoredFile, type Stored } from './stored-file.js';

const PAUSE_BETWEEN_ROUNDS_MS = 1_000;

interface DispatcherOptions {
  readonly journal: Journal;
  readonly failed: FailedChanges;
  /** One round of tries. */
  readonly attempt: (job: Job) => Promise<void>;
  /** A job that no caller waits for has ended in a way that cached metadata does not show. */
  readonly onSurprise: () => void;
  readonly unmounted: () => FsError;
}

const isTransient = (error: unknown): boolean => error instanceof StoreError && error.transient;

export class Dispatcher {
  readonly jobs = new JobQueue();
  readonly lingering = new Lingering(() => this.pump());
  readonly #options: DispatcherOptions;
  #stopped = false;

  constructor(options: DispatcherOptions) {
    this.#options = options;
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** A file's new change comes after its failed ones. An earlier write that it covers, and that never left, is dropped. */
  add(change: Change, background: boolean): Promise<void> {
    const { journal, failed } = this.#options;
    const { file, action } = change;
    const earlier = action.kind === 'delete' ? [] : failed.take(file);
    const origin: Origin = { background, replayed: false };
    if (action.kind === 'write') {
      file.failure = undefined;
      const last = earlier.at(-1);
      if (last?.action.kind === 'write' && !last.uncertain) earlier.splice(-1).forEach((old) => journal.end(old));
    }
    for (const each of earlier) this.jobs.add(each, origin);
    const covered = action.kind === 'write' ? this.jobs.unstarted(file) : undefined;
    const { done } = this.jobs.add(change, origin);
    // An empty file's place in the order is not given up.
    if (covered?.change.action.kind === 'write' && covered.change.action.snapshot.size > 0) {
      this.jobs.remove(covered);
      journal.end(covered.change);
      done.promise.then(covered.done.resolve, covered.done.reject);
    }
    if (action.kind === 'rename') file.path ??= action.path;
    this.pump();
    return done.promise;
  }

  /** Undefined unless the file's last change and this one have become one. */
  merge(file: Stored, action: Change['action']): Promise<void> | undefined {
    const first = this.#stopped ? undefined : this.jobs.unstarted(file);
    const both = first && merged(first.change, action);
    if (!both) return undefined;
    const change = this.#options.journal.supersede(first.change, both);
    this.jobs.remove(first);
    const { done } = this.jobs.add(change, { background: true, replayed: first.replayed });
    done.promise.then(first.done.resolve, first.done.reject);
    this.pump();
    return done.promise;
  }

  /** Waits until these jobs have ended, well or badly. Rejects at an outage. */
  ended(matches: (job: Job) => boolean): Promise<void> {
    const awaited = this.jobs.where(matches);
    for (const { change } of awaited) this.lingering.end(change.file);
    return this.jobs.ended(awaited);
  }

  pump(): void {
    if (this.#stopped) return;
    const ready = this.jobs.start(({ change }) => this.lingering.has(change.file));
    for (const job of ready) void job.context.runInAsyncScope(() => this.#carryOut(job)).finally(() => this.pump());
  }

  /** Starts nothing more. What is queued stays in the journal, for the next outbox of this mount. */
  stop(): void {
    this.#stopped = true;
    for (const job of this.jobs.where(({ started }) => !started)) this.#abandon(job);
  }

  async #carryOut(job: Job): Promise<void> {
    const { change } = job;
    const { journal, attempt } = this.#options;
    // The outbox of this mount before a forced unmount may still be at it.
    if (change.attempt) await change.attempt.catch(ignore);
    while (journal.has(change)) {
      try {
        await (change.attempt = attempt(job));
        journal.end(change);
      } catch (error) {
        change.uncertain ||= isTransient(error);
        if (!job.background || !isTransient(error)) return this.#fail(job, toError(error));
        change.reason = messageOf(error);
        this.jobs.reportOutage(toError(error));
        if (!this.#stopped) await sleep(PAUSE_BETWEEN_ROUNDS_MS, undefined, { ref: false });
        if (this.#stopped) return this.#abandon(job);
      }
    }
    this.#succeed(job);
  }

  #succeed(job: Job): void {
    const { file, action } = job.change;
    this.jobs.remove(job);
    if (action.kind === 'rename') {
      const renamesAgain = ({ change }: Job): boolean => change.file === file && change.action.kind === 'rename';
      file.path = file.queued > 0 && this.jobs.where(renamesAgain).length > 0 ? action.to : undefined;
    }
    if (job.replayed) this.#options.onSurprise();
    // The caller's next step would otherwise wait for this row to be struck on disk.
    if (!job.background) this.#options.journal.synced().catch(ignore);
    job.done.resolve();
  }

  async #fail(first: Job, error: Error): Promise<void> {
    const { journal, failed, onSurprise } = this.#options;
    const { file } = first.change;
    if (isOrdered(first)) onSurprise();
    const jobs = this.jobs.where((job) => job.change.file === file);
    const keeping = jobs.map(async (job) => {
      const { change } = job;
      const { action } = change;
      this.jobs.remove(job);
      // The caller of any other change hears of its failure, and no bytes hang on it.
      if (isOrdered(job) || change.reason !== undefined || action.kind === 'write')
        return failed.add(change, error, { acknowledged: job.background });
      if (action.kind === 'rename' && file.path === action.path) file.path = undefined;
      if (job === first && error instanceof StoreError && error.halfDone) await this.#keepHalfDone(change, error);
      journal.end(change);
    });
    await Promise.all(keeping);
    for (const job of jobs) job.done.reject(error);
  }

  /** Apart from its inode, which keeps its old name, and whose next change must not finish the rename first. */
  #keepHalfDone({ mount, store, file, action, token }: Change, error: Error): Promise<void> {
    const rest = action.kind === 'rename' ? { ...action, target: new StoredFile(action.target.version) } : action;
    const change = this.#options.journal.begin(mount, store, new StoredFile(file.version), rest, token);
    change.uncertain = true;
    return this.#options.failed.add(change, error, { superseded: true });
  }

  #abandon(job: Job): void {
    this.jobs.remove(job);
    job.change.uncertain = true;
    job.done.reject(this.#options.unmounted());
  }
}
