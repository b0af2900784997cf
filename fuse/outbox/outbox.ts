/**
 * The one way by which a file's changes reach a store, whether or not the caller waits.
 *
 * A change that the caller waits for is tried once. One in the background is in the journal first, and is tried until the
 * store gives an answer. When a change fails, it and the file's later changes stay in the journal for `dbfs uploads`.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { baseName, overlap, parentPath } from '../../mounts/stores/paths.js';
import { hasCode, StoreError } from '../../mounts/stores/store-error.js';
import type { Leaving, Store } from '../../mounts/stores/store.js';
import { messageOf, toError } from '../../base/thrown.js';
import { FsError, ignore } from '../errors.js';
import { Burst } from './burst.js';
import { pathsOf, perform, StoredFile, type Action, type Change, type ReadVersion } from './change.js';
import { FailedChanges } from './failed-changes.js';
import { JobQueue, type Job, type Origin } from './job-queue.js';
import type { Journal } from './journal.js';
import { Lingering } from './lingering.js';
import { merged } from './merging.js';

const LONGEST_QUEUE = 10_000;
const PAUSE_BETWEEN_ROUNDS_MS = 1_000;
const RUN_MS = 1_000;
/** They must fit one page of a listing. */
const MOST_LEAVING = 1_000;

interface OutboxOptions {
  readonly mount: string;
  readonly store: Store;
  readonly journal: Journal;
  readonly log: Logger;
  readonly readBase: ReadVersion;
  readonly onChanged: (path: string) => void;
  /** The store has changed, or failed to, in a way that cached metadata does not show. */
  readonly onSurprise: () => void;
}

/** By the ids of the changes, which the journal hands over. */
interface Handed {
  readonly jobs: ReadonlyMap<number, Origin>;
  readonly untold: ReadonlyMap<number, Error>;
  readonly refusedAt: number | undefined;
}

const isTransient = (error: unknown): boolean => error instanceof StoreError && error.transient;

export class Outbox {
  readonly #options: OutboxOptions;
  readonly #jobs = new JobQueue();
  readonly #failed: FailedChanges;
  readonly #lingering = new Lingering(() => this.#pump());
  readonly #burst = new Burst(() => this.#pump());
  /** When the store last took a step of each kind. */
  readonly #takenAt = new Map<Action['kind'], number>();
  #stopped = false;
  /** When the store last refused the credential for a write, by the wall clock, unless it has taken one since. */
  refusedAt: number | undefined;

  constructor(options: OutboxOptions) {
    this.#options = options;
    this.#failed = new FailedChanges(options.journal, options.log);
    this.takeOver(undefined);
    queueMicrotask(() => this.#pump());
  }

  handOver(): Handed {
    const origin = ({ change, background, replayed }: Job): [number, Origin] => [change.id, { background, replayed }];
    const jobs = new Map(this.#jobs.where(() => true).map(origin));
    return { jobs, untold: this.#failed.untold, refusedAt: this.refusedAt };
  }

  /** Takes this mount's changes from the journal, and starts none before `resume`. */
  takeOver(handed: Handed | undefined): Job[] {
    const { journal, mount, store } = this.#options;
    const own = journal.changes().filter((change) => change.mount === mount && change.store === store.id);
    const left = new Map(own.map((change) => [change.id, change]));
    for (const [id, origin] of handed?.jobs ?? []) {
      const change = left.get(id);
      if (change && left.delete(id)) this.#jobs.add(change, { ...origin, handedOver: true });
    }
    for (const change of left.values()) {
      if (change.failed || this.#failed.has(change.file)) this.#failed.restore(change, handed?.untold.get(change.id));
      else this.#jobs.add(change, { background: true, replayed: true });
    }
    this.refusedAt = handed?.refusedAt;
    return this.#jobs.where(() => true);
  }

  resume(): void {
    this.#pump();
  }

  get recordingFailure(): boolean {
    return this.#failed.recording > 0;
  }

  /** Whether a call of this process waits for the store to take a write of the file. */
  isWriting(file: StoredFile): boolean {
    const awaited = ({ change, background, handedOver }: Job): boolean =>
      change.file === file && change.action.kind === 'write' && !background && !handedOver;
    return this.#jobs.where(awaited).length > 0;
  }

  get idle(): boolean {
    return this.#jobs.size === 0;
  }

  /** The store has just taken such a step, so more are likely to come, and to work. */
  justTook(kind: Action['kind']): boolean {
    return performance.now() - (this.#takenAt.get(kind) ?? -Infinity) < RUN_MS;
  }

  noteTaken(kind: Action['kind']): void {
    this.#takenAt.set(kind, performance.now());
  }

  get replaying(): boolean {
    return this.#jobs.replaying;
  }

  /** The changes that wait for the user. */
  failures(): Iterable<Change> {
    return this.#failed.all();
  }

  hasFailed(file: StoredFile): boolean {
    return this.#failed.has(file);
  }

  /** Resolves when the store has taken the step. */
  async run(file: StoredFile, action: Action): Promise<void> {
    const severalRequests = 'to' in action && !(await this.#options.store.renamesAtomically());
    const { journal } = this.#options;
    const change = this.#begin(file, action, severalRequests);
    // Also for rows just struck, which a power cut must not bring back to undo this step. It is worth trying without.
    await journal.synced().catch(ignore);
    if (!this.#stopped) return this.#submit(change, false);
    if (action.kind === 'write') await this.#failed.add(change, this.#unmounted(), false);
    else journal.end(change);
    throw this.#unmounted();
  }

  /**
   * Puts the step in the journal, or throws. `safe` resolves when that is on disk or the store has taken the step, and
   * `done` when the store has. A write's bytes must have been synced.
   */
  queue(file: StoredFile, action: Action): { safe: Promise<void>; done: Promise<void> } {
    this.#lingering.note(file, action);
    this.#burst.note();
    const done = this.#merge(file, action) ?? this.#submit(this.#begin(file, action, true), true);
    return { safe: this.#options.journal.synced().catch(() => done), done };
  }

  /** A caller is about to wait for the store, so what only lingers for its next call may as well leave. */
  goAlong(): void {
    if (this.#lingering.endAttributes()) this.#burst.end();
  }

  /** Keeps a write for `dbfs uploads` without trying it. */
  hold(file: StoredFile, action: Action, why: Error): Promise<void> {
    return this.#failed.add(this.#begin(file, action, false), why, false);
  }

  /** Tries a file's failed changes again. */
  async retry(file: StoredFile): Promise<void> {
    if (this.#stopped) throw this.#unmounted();
    for (const change of this.#failed.take(file)) this.#jobs.add(change, { background: false, replayed: true });
    this.#pump();
    await this.stored(file);
  }

  /** The file stays failed, so whoever has it open is never told that it was stored. */
  discard(file: StoredFile): void {
    const { failure } = file;
    for (const change of this.#failed.take(file)) this.#options.journal.end(change);
    file.failure = failure;
  }

  /** Makes writers wait while the queue is full. */
  room(): Promise<void> {
    return this.#jobs.shorterThan(LONGEST_QUEUE);
  }

  /** Waits for a file's changes, and throws if one has failed. */
  async stored(file: StoredFile): Promise<void> {
    if (file.queued > 0) await this.#ended((job) => job.change.file === file);
    if (file.failure) throw file.failure;
  }

  /** Waits for the changes below a folder, and throws, once, if one to its entries has failed with no caller to tell. */
  async entriesStored(folder: string): Promise<void> {
    await this.settled(folder);
    const failure = this.#failed.untoldIn(folder);
    if (failure) throw failure;
  }

  /** Waits for every change, and throws, once, if one has failed with no caller to tell. */
  async allStored(): Promise<void> {
    await this.settled('');
    const failure = this.#failed.untoldIn(undefined);
    if (failure) throw failure;
  }

  /** Waits for the request about this file that is under way, if there is one. */
  quiet(file: StoredFile): Promise<void> {
    return this.#jobs.ended(this.#jobs.where((job) => job.started && job.change.file === file));
  }

  /** Waits until the changes at, above or below a path have been stored or have failed. */
  settled(path: string, which: 'all' | 'replayed' = 'all'): Promise<void> {
    const near = ({ change }: Job): boolean => pathsOf(change.action).some((changed) => overlap(changed, path));
    return this.#ended((job) => (which === 'all' || job.replayed) && near(job));
  }

  /** For a folder that is about to be removed, if deletes of its own files are all that is queued for it. */
  leaving(folder: string): Leaving | undefined {
    const jobs = this.#jobs.where(({ change }) => pathsOf(change.action).some((path) => overlap(path, folder)));
    const names = new Set<string>();
    for (const { change, started } of jobs) {
      const { action } = change;
      if (action.kind !== 'delete' || parentPath(action.path) !== folder || jobs.length > MOST_LEAVING)
        return undefined;
      if (action.keepsFolder && started) return undefined;
      action.keepsFolder = undefined;
      names.add(baseName(action.path));
    }
    const gone = this.settled(folder).then(() => {
      if (jobs.some(({ change }) => change.failed)) throw new FsError('ENOTEMPTY', `${folder} is not empty.`);
    });
    gone.catch(ignore);
    return { names, gone };
  }

  /** Starts nothing more. What is queued stays in the journal, for the next outbox of this mount. */
  stop(): void {
    this.#stopped = true;
    for (const job of this.#jobs.where(({ started }) => !started)) this.#abandon(job);
  }

  #ended(matches: (job: Job) => boolean): Promise<void> {
    const awaited = this.#jobs.where(matches);
    for (const { change } of awaited) this.#lingering.end(change.file);
    if (awaited.length > 0) this.#burst.end();
    return this.#jobs.ended(awaited);
  }

  /** Undefined unless the file's last change and this one have become one. */
  #merge(file: StoredFile, action: Action): Promise<void> | undefined {
    const first = this.#stopped ? undefined : this.#jobs.unstarted(file);
    const both = first && merged(first.change, action);
    if (!both) return undefined;
    const change = this.#options.journal.supersede(first.change, both);
    this.#jobs.remove(first);
    const { done } = this.#jobs.add(change, { background: true, replayed: first.replayed });
    done.promise.then(first.done.resolve, first.done.reject);
    this.#pump();
    return done.promise;
  }

  #unmounted(): FsError {
    return new FsError('EIO', `${this.#options.mount} has been unmounted.`);
  }

  #begin(file: StoredFile, action: Action, durable: boolean): Change {
    const { journal, mount, store } = this.#options;
    if (this.#stopped) throw this.#unmounted();
    const change = journal.begin(mount, store.id, file, action);
    try {
      if (durable) journal.save(change);
    } catch (error) {
      journal.end(change);
      throw error;
    }
    return change;
  }

  /** A file's new change comes after its failed ones. An earlier write that it covers, and that never left, is dropped. */
  #submit(change: Change, background: boolean): Promise<void> {
    const { journal } = this.#options;
    const { file, action } = change;
    const failed = action.kind === 'delete' ? [] : this.#failed.take(file);
    const origin: Origin = { background, replayed: false };
    if (action.kind === 'write') {
      file.failure = undefined;
      const last = failed.at(-1);
      if (last?.action.kind === 'write' && !last.uncertain) failed.splice(-1).forEach((old) => journal.end(old));
    }
    for (const earlier of failed) this.#jobs.add(earlier, origin);
    const covered = action.kind === 'write' ? this.#jobs.unstarted(file) : undefined;
    const { done } = this.#jobs.add(change, origin);
    // An empty file's place in the order is not given up.
    if (covered?.change.action.kind === 'write' && covered.change.action.snapshot.size > 0) {
      this.#jobs.remove(covered);
      journal.end(covered.change);
      done.promise.then(covered.done.resolve, covered.done.reject);
    }
    if (action.kind === 'rename') file.path ??= action.path;
    this.#pump();
    return done.promise;
  }

  #pump(): void {
    if (this.#stopped) return;
    const isHeld = ({ change, background }: Job): boolean =>
      (background && this.#burst.holding) || this.#lingering.has(change.file);
    for (const job of this.#jobs.start(isHeld)) void this.#carryOut(job).finally(() => this.#pump());
  }

  async #carryOut(job: Job): Promise<void> {
    const { change } = job;
    const { store, journal, readBase } = this.#options;
    // The outbox of this mount before a forced unmount may still be at it.
    if (change.attempt) await change.attempt.catch(ignore);
    while (journal.has(change)) {
      try {
        await (change.attempt = perform(change, store, readBase, job.background));
        journal.end(change);
      } catch (error) {
        change.uncertain ||= isTransient(error);
        if (!job.background || !isTransient(error)) return this.#fail(job, toError(error));
        change.reason = messageOf(error);
        this.#jobs.reportOutage(toError(error));
        if (!this.#stopped) await sleep(PAUSE_BETWEEN_ROUNDS_MS, undefined, { ref: false });
        if (this.#stopped) return this.#abandon(job);
      }
    }
    this.#succeed(job);
  }

  #succeed(job: Job): void {
    const { file, action } = job.change;
    this.#jobs.remove(job);
    if (action.kind === 'rename') {
      const renamesAgain = ({ change }: Job): boolean => change.file === file && change.action.kind === 'rename';
      file.path = file.queued > 0 && this.#jobs.where(renamesAgain).length > 0 ? action.to : undefined;
    }
    if (action.kind === 'write') this.refusedAt = undefined;
    if (action.kind === 'delete') this.#failed.dropAttributesAt(action.path);
    this.noteTaken(action.kind);
    pathsOf(action).forEach(this.#options.onChanged);
    if (job.replayed) this.#options.onSurprise();
    // The caller's next step would otherwise wait for this row to be struck on disk.
    if (!job.background) this.#options.journal.synced().catch(ignore);
    job.done.resolve();
  }

  async #fail(first: Job, error: Error): Promise<void> {
    const { file } = first.change;
    this.#takenAt.delete(first.change.action.kind);
    if (first.change.action.kind === 'write' && hasCode(error, 'EACCES')) this.refusedAt = Date.now();
    if (first.background || first.replayed) this.#options.onSurprise();
    const jobs = this.#jobs.where((job) => job.change.file === file);
    const keeping = jobs.map(async (job) => {
      const { change } = job;
      const { action } = change;
      this.#jobs.remove(job);
      // The caller of any other change hears of its failure, and no bytes hang on it.
      if (job.background || job.replayed || change.reason !== undefined || action.kind === 'write')
        return this.#failed.add(change, error, job.background);
      if (action.kind === 'rename' && file.path === action.path) file.path = undefined;
      if (job === first && error instanceof StoreError && error.halfDone) await this.#keepHalfDone(change, error);
      this.#options.journal.end(change);
    });
    await Promise.all(keeping);
    for (const job of jobs) job.done.reject(error);
  }

  /** Apart from its inode, which keeps its old name, and whose next change must not finish the rename first. */
  #keepHalfDone({ mount, store, file, action, token }: Change, error: Error): Promise<void> {
    const apart = ({ etag, size }: StoredFile): StoredFile => new StoredFile(etag, size);
    const rest = action.kind === 'rename' ? { ...action, target: apart(action.target) } : action;
    const change = this.#options.journal.begin(mount, store, apart(file), rest, token);
    change.uncertain = true;
    return this.#failed.add(change, error, false);
  }

  #abandon(job: Job): void {
    this.#jobs.remove(job);
    job.change.uncertain = true;
    job.done.reject(this.#unmounted());
  }
}
