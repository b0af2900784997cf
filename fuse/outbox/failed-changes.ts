import type { Logger } from 'pino';
import { isWithin, parentPath } from '../../mounts/stores/paths.js';
import { errorCode } from '../errors.js';
import { destinationOf, pathsOf, type Change, type Failure } from './change.js';
import type { Journal } from './journal.js';
import type { Stored, StoredFile } from './stored-file.js';

/** A name that does not hold what was last written to it. */
export interface Unstored extends Pick<Failure, 'error' | 'acknowledged'> {
  readonly path: string;
  /** Undefined if its bytes could not even be staged, so that `dbfs uploads` does not have them. */
  readonly change?: Change;
}

/** One mount's changes that could not be stored, by file and in order. They wait in the journal for `dbfs uploads`. */
export class FailedChanges {
  readonly #byFile = new Map<Stored, Change[]>();
  readonly #lost = new Map<string, Error>();
  readonly #journal: Journal;
  readonly #log: Logger;
  #recording = 0;

  constructor(journal: Journal, log: Logger) {
    this.#journal = journal;
    this.#log = log;
  }

  /** Some are not on disk yet. */
  get recording(): boolean {
    return this.#recording > 0;
  }

  get lost(): ReadonlyMap<string, Error> {
    return this.#lost;
  }

  has(file: Stored): boolean {
    return this.#byFile.has(file);
  }

  /** For a change whose failure the journal has already. */
  restore(change: Change, failure: Failure): void {
    change.failure = failure;
    this.#byFile.set(change.file, [...(this.#byFile.get(change.file) ?? []), change]);
  }

  /** Takes effect at once, and resolves when it is on disk too. */
  async add(change: Change, error: Error, { acknowledged = false, superseded = false } = {}): Promise<void> {
    const { action, file, mount } = change;
    const lostRace = action.kind === 'write' && ['ESTALE', 'EEXIST'].includes(errorCode(error));
    change.reason = `${lostRace ? 'Another writer got there first, and their version stays. ' : ''}${error.message}`;
    file.failure = error;
    this.restore(change, { error, acknowledged, superseded, reported: !acknowledged });
    const about = { mount, path: action.path, action: action.kind };
    this.#log.error({ ...about, reason: change.reason }, 'Not stored; see dbfs uploads');
    this.#recording++;
    try {
      if (action.kind === 'write') {
        if (action.snapshot.staging.gone.length === 0) action.upload = undefined;
        await action.snapshot.staging.sync();
      }
      if (this.#journal.has(change)) this.#journal.save(change);
      await this.#journal.synced();
    } catch (cause) {
      this.#log.error({ ...about, err: cause }, 'A failed upload could not be journaled, so a restart loses it');
    } finally {
      this.#recording--;
    }
  }

  /** What was written to the path could not be staged, and is gone. */
  addLost(path: string, error: Error): void {
    this.#lost.set(path, error);
  }

  /** Hands a file's changes back, to be tried again or ended. */
  take(file: StoredFile): Change[] {
    const changes = this.#byFile.get(file) ?? [];
    if (this.#byFile.delete(file)) file.failure = undefined;
    for (const change of changes) change.failure = undefined;
    return changes;
  }

  /** The name has been written anew or removed. Its failed changes stay for the user, and hold nothing back any more. */
  supersede(path: string): void {
    this.#lost.delete(path);
    for (const changes of this.#byFile.values()) {
      const last = changes.at(-1);
      if (!last?.failure || last.failure.superseded || destinationOf(last.action) !== path) continue;
      last.failure.superseded = true;
      this.#resave(last);
      // Attributes that it never got matter no more.
      if (changes.every(({ action }) => action.kind === 'attributes'))
        this.take(last.file).forEach((each) => this.#journal.end(each));
    }
  }

  /** Those at the path or below it. */
  *within(folder: string): Generator<Unstored, undefined> {
    for (const [path, error] of this.#lost) if (isWithin(path, folder)) yield { path, error, acknowledged: false };
    for (const changes of this.#byFile.values()) {
      const [first, last] = [changes[0], changes.at(-1)];
      if (!first || !last?.failure || last.failure.superseded) continue;
      const path = destinationOf(last.action);
      if (isWithin(path, folder)) yield { ...last.failure, path, change: first };
    }
  }

  /** Why a change to an entry of the folder, or of any, failed, if nobody has been told yet. */
  report(folder: string | undefined): Error | undefined {
    let first: Error | undefined;
    for (const { action, failure } of [...this.#byFile.values()].flat()) {
      if (!failure || failure.reported) continue;
      if (folder !== undefined && !pathsOf(action).some((path) => parentPath(path) === folder)) continue;
      failure.reported = true;
      first ??= failure.error;
    }
    return first;
  }

  #resave(change: Change): void {
    try {
      if (this.#journal.isSaved(change)) this.#journal.save(change);
    } catch (error) {
      this.#log.warn({ err: error }, 'After a restart, a failed upload will hold its name back again');
    }
  }
}
