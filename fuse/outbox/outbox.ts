/**
 * The one way by which a mount's changes reach its store, and the one place that decides whether their callers wait.
 *
 * A change whose caller does not wait is in the journal first. A live change has one owner: an outbox takes from the
 * journal only when it is told to `adopt`, which one that serves a caller's own credential never is.
 */
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import type { Logger } from 'pino';
import { baseName, overlap, parentPath } from '../../mounts/stores/paths.js';
import { hasCode } from '../../mounts/stores/store-error.js';
import type { Leaving, Store, WriteUse } from '../../mounts/stores/store.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { destinationOf, pathsOf, perform } from './change.js';
import type { Action, Attempt, Change, ReadVersion, Step, Write } from './change.js';
import { Dispatcher } from './dispatcher.js';
import { FailedChanges } from './failed-changes.js';
import { isOrdered, type Job, type Origin } from './job-queue.js';
import type { Journal } from './journal.js';
import { mayPass, rankOf } from './order.js';
import { Removals } from './removals.js';
import type { Stored, StoredFile } from './stored-file.js';

const LONGEST_QUEUE = 10_000;
const RUN_MS = 1_000;
/** They must fit one page of a listing. */
const MOST_LEAVING = 1_000;
/** A refusal can be about one path only, so the doubt that it casts on the credential does not last. */
const DOUBT_MS = 10 * 60_000;

interface OutboxOptions {
  readonly mount: string;
  readonly store: Store;
  readonly journal: Journal;
  readonly log: Logger;
  readonly now: () => number;
  readonly writeBack: () => boolean;
  readonly readVersion: ReadVersion;
  readonly onChanged: (path: string) => void;
  /** The store has changed, or failed to, in a way that cached metadata does not show. */
  readonly onSurprise: () => void;
}

/** What a caller needs before it goes on. `safe` is the store or, with write-back, the journal. */
export type Durability = 'stored' | 'safe' | 'journaled';

/** For a change that is only queued. The caller updates the tree, and then waits for `safe` before it answers. */
export interface Queued {
  readonly safe: Promise<void>;
  readonly done: Promise<void>;
}

/** The right to change paths, which is lent to whoever holds their lock. */
export interface WriteLock {
  /** Resolves when the store has the change, or else to its place in the queue. A write that fails is kept for the user. */
  submit(file: Stored, action: Action, needs: Durability): Promise<Queued | undefined>;
  /** For a step whose caller waits, and loses nothing if it fails. It never enters the journal. */
  run(file: Stored, step: Step): Promise<void>;
}

export class Outbox {
  readonly failed: FailedChanges;
  readonly removals: Removals;
  readonly #options: OutboxOptions;
  readonly #dispatcher: Dispatcher;
  /** When the store last took a step of each kind. */
  readonly #takenAt = new Map<Step['kind'], number>();
  /** When the store last refused the credential for a write, by the wall clock, unless it has taken one since. */
  #refusedAt: number | undefined;

  /** `lend` gets the only way to submit changes. */
  constructor(options: OutboxOptions, lend: (lock: WriteLock) => void) {
    const { journal, log, onSurprise } = (this.#options = options);
    this.failed = new FailedChanges(journal, log);
    this.removals = new Removals(options.now);
    const attempt = ({ change, background }: Job): Promise<void> => this.#attempt(change, background, change.id);
    const unmounted = (): FsError => this.#unmounted();
    this.#dispatcher = new Dispatcher({ journal, failed: this.failed, attempt, onSurprise, unmounted });
    lend({
      submit: (file, action, needs) => this.#submit(file, action, needs),
      run: (file, step) => this.#run(file, step),
    });
  }

  get jobs(): readonly Job[] {
    return this.#dispatcher.jobs.where(() => true);
  }

  get refusedAt(): number | undefined {
    return this.#refusedAt;
  }

  get idle(): boolean {
    return this.#dispatcher.jobs.size === 0;
  }

  get replaying(): boolean {
    return this.#dispatcher.jobs.replaying;
  }

  /** Takes this mount's changes from the journal, and starts none before `resume`. `origins` has those of a restart, by id. */
  adopt(origins = new Map<number, Origin>(), refusedAt?: number): void {
    this.#refusedAt = refusedAt;
    const { journal, mount, store } = this.#options;
    const own = journal.changes().filter((change) => change.mount === mount && change.store === store.id);
    const left = new Map(own.map((change) => [change.id, change]));
    for (const [id, origin] of origins) {
      const change = left.get(id);
      if (!change || !left.delete(id)) continue;
      this.removals.track(change.action, this.#dispatcher.jobs.add(change, origin).done.promise);
    }
    const failures = new Map<Stored, Change['failure']>();
    for (const change of left.values()) {
      const failure = change.failure ?? failures.get(change.file);
      failures.set(change.file, failure);
      if (failure) this.failed.restore(change, { ...failure });
      else this.#dispatcher.jobs.add(change, { background: true, replayed: true });
    }
  }

  resume(): void {
    this.#dispatcher.pump();
  }

  stop(): void {
    this.#dispatcher.stop();
  }

  /** Refuses early what the credential is known not to be allowed. */
  checkWritable(path: string, use: WriteUse): Promise<void> {
    return this.#options.store.checkWritable(path, use, Date.now() - (this.#refusedAt ?? 0) < DOUBT_MS);
  }

  /** Keeps a write for `dbfs uploads` without trying it. */
  hold(file: Stored, write: Write, why: Error): Promise<void> {
    return this.failed.add(this.#begin(file, write, false), why);
  }

  /** Tries a file's failed changes again. */
  async retry(file: Stored): Promise<void> {
    if (this.#dispatcher.stopped) throw this.#unmounted();
    const origin = { background: false, replayed: true };
    for (const change of this.failed.take(file)) this.#dispatcher.jobs.add(change, origin);
    this.#dispatcher.pump();
    await this.stored(file);
  }

  /** The file stays failed, so whoever has it open is never told that it was stored. */
  discard(file: StoredFile): void {
    const { failure } = file;
    for (const change of this.failed.take(file)) this.#options.journal.end(change);
    file.failure = failure;
  }

  /** Waits for a file's changes, and throws if one has failed. A later write takes a failed one along, and then that counts. */
  async stored(file: Stored): Promise<void> {
    while (file.queued > 0) {
      const jobs = this.#dispatcher.jobs.where((job) => job.change.file === file);
      await this.#dispatcher.ended((job) => job.change.file === file);
      const results = await Promise.allSettled(jobs.map(({ done }) => done.promise));
      if (results.every(({ status }) => status === 'fulfilled')) break;
      if (this.#dispatcher.stopped) throw this.#unmounted();
    }
    if (file.failure) throw file.failure;
  }

  /** Waits for a file's changes unless the journal is enough. */
  async reached(file: Stored, needs: Durability): Promise<void> {
    const isAwaited = (job: Job): boolean => job.change.file === file && !job.background;
    const mayQueue = needs === 'journaled' || (needs === 'safe' && this.#options.writeBack());
    if (!mayQueue || (file.queued > 0 && this.#dispatcher.jobs.where(isAwaited).length > 0)) await this.stored(file);
  }

  /** Waits for the changes below a folder, or for all, and throws, once, if one to its entries has failed unreported. */
  async entriesStored(folder: string | undefined): Promise<void> {
    await this.settled(folder ?? '');
    const failure = this.failed.report(folder);
    if (failure) throw failure;
  }

  /** Waits for the request about this file that is under way, if there is one. */
  quiet(file: Stored): Promise<void> {
    const { jobs } = this.#dispatcher;
    return jobs.ended(jobs.where((job) => job.started && job.change.file === file));
  }

  /** Waits until the changes at, above or below a path have been stored or have failed. */
  settled(path: string, which: 'all' | 'replayed' = 'all'): Promise<void> {
    return this.#dispatcher.ended((job) => (which === 'all' || job.replayed) && touches(job, path));
  }

  async #submit(file: Stored, action: Action, needs: Durability): Promise<Queued | undefined> {
    const { journal, store, log, mount } = this.#options;
    if (this.#mayQueue(action, needs)) {
      try {
        // A queue that an outage has filled takes the change all the same.
        await this.#dispatcher.jobs.shorterThan(LONGEST_QUEUE).catch(ignore);
        if (action.kind === 'write') await action.snapshot.staging.sync();
        return this.#queue(file, action);
      } catch (error) {
        log.warn({ mount, path: action.path, code: errorCode(error) }, 'The journal failed; storing at once');
      }
    }
    await this.#turnOf(action);
    const severalRequests = 'to' in action && !(await store.renamesAtomically());
    const change = this.#begin(file, action, severalRequests);
    // Also for rows just struck, which a power cut must not bring back to undo this step. It is worth trying without.
    await journal.synced().catch(ignore);
    if (!this.#dispatcher.stopped) return void (await this.#dispatcher.add(change, false));
    if (action.kind === 'write') await this.failed.add(change, this.#unmounted());
    else journal.end(change);
    throw this.#unmounted();
  }

  /** With write-back, the first of a run of changes other than writes goes straight to the store, so that a refusal is heard. */
  #mayQueue(action: Action, needs: Durability): boolean {
    if (needs !== 'safe') return needs === 'journaled';
    if (!this.#options.writeBack() || this.#heldBack(action, Infinity)) return false;
    const inRun = performance.now() - (this.#takenAt.get(action.kind) ?? -Infinity) < RUN_MS;
    const comesInRuns = action.kind === 'delete' || action.kind === 'folder-attributes';
    return action.kind === 'write' || !this.idle || (comesInRuns && inRun);
  }

  #queue(file: Stored, action: Action): Queued {
    const dispatcher = this.#dispatcher;
    dispatcher.lingering.note(file, action);
    const done = dispatcher.merge(file, action) ?? dispatcher.add(this.#begin(file, action, true), true);
    this.removals.track(action, done);
    return { safe: this.#options.journal.synced().catch(() => done), done };
  }

  async #run(file: StoredFile, step: Step): Promise<void> {
    const leaving = step.kind === 'remove-folder' ? this.#leaving(step.path) : undefined;
    await this.#turnOf(step, leaving !== undefined);
    if (this.#dispatcher.stopped) throw this.#unmounted();
    const action = step.kind === 'remove-folder' ? { ...step, leaving } : step;
    file.queued++;
    await this.#attempt({ token: randomUUID(), file, action, uncertain: false }, false, Infinity).finally(
      () => file.queued--,
    );
  }

  /** For a change that is waited for. Whatever is queued is safe only in its order, so this waits as it would in the queue. */
  #turnOf(step: Step, passesNeighbours = step.kind === 'mark-folder'): Promise<void> {
    const rank = rankOf(step);
    const isNear = (job: Job): boolean => !passesNeighbours && pathsOf(step).some((path) => touches(job, path));
    return this.#dispatcher.ended(
      (job) => isNear(job) || (isOrdered(job) && !mayPass(rank, rankOf(job.change.action))),
    );
  }

  /** With write-back, nothing is published behind an earlier change that has failed in its folder or below. */
  #heldBack(step: Step, id: number, file?: Stored): FsError | undefined {
    if (!this.#options.writeBack() || rankOf(step) !== 'publish') return undefined;
    const destination = destinationOf(step);
    for (const { path, change } of this.failed.within(parentPath(destination))) {
      if (path === destination || (change && (change.id > id || change.file === file))) continue;
      const where = posix.join(this.#options.mount, path);
      const fix = change ? 'see "dbfs uploads"' : 'write it again or remove it';
      return new FsError('EIO', `It is held back, because an earlier change to ${where} was not stored; ${fix}.`);
    }
    return undefined;
  }

  async #attempt(attempt: Attempt, patient: boolean, id: number): Promise<void> {
    const { store, readVersion, onChanged } = this.#options;
    const { action, file } = attempt;
    const refusal = this.#heldBack(action, id, file);
    if (refusal) throw refusal;
    try {
      await perform(attempt, store, readVersion, patient);
    } catch (error) {
      this.#takenAt.delete(action.kind);
      if (action.kind === 'write' && hasCode(error, 'EACCES')) this.#refusedAt = Date.now();
      throw error;
    }
    this.#takenAt.set(action.kind, performance.now());
    if (action.kind === 'write') this.#refusedAt = undefined;
    if (!action.kind.endsWith('attributes') && action.kind !== 'mark-folder')
      this.failed.supersede(destinationOf(action));
    pathsOf(action).forEach(onChanged);
  }

  /** For a folder that is about to be removed, if deletes of its own files are all that is queued for it. */
  #leaving(folder: string): Leaving | undefined {
    const jobs = this.#dispatcher.jobs.where((job) => touches(job, folder));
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
      if (jobs.some(({ change }) => change.failure)) throw new FsError('ENOTEMPTY', `${folder} is not empty.`);
    });
    gone.catch(ignore);
    return { names, gone };
  }

  #unmounted(): FsError {
    return new FsError('EIO', `${this.#options.mount} has been unmounted.`);
  }

  #begin(file: Stored, action: Action, durable: boolean): Change {
    const { journal, mount, store } = this.#options;
    if (this.#dispatcher.stopped) throw this.#unmounted();
    const change = journal.begin(mount, store.id, file, action);
    try {
      if (durable) journal.save(change);
    } catch (error) {
      journal.end(change);
      throw error;
    }
    return change;
  }
}

function touches({ change }: Job, path: string): boolean {
  return pathsOf(change.action).some((changed) => overlap(changed, path));
}
