import type { Logger } from 'pino';
import { parentPath } from '../../mounts/stores/paths.js';
import { errorCode } from '../errors.js';
import { pathsOf, type Change, type StoredFile } from './change.js';
import type { Journal } from './journal.js';

/** One mount's changes that could not be stored, by file and in order. They wait in the journal for `dbfs uploads`. */
export class FailedChanges {
  readonly #byFile = new Map<StoredFile, Change[]>();
  /** Those whose callers had been answered already. */
  readonly #untold = new Map<Change, Error>();
  readonly #journal: Journal;
  readonly #log: Logger;
  /** How many are not on disk yet. */
  recording = 0;

  constructor(journal: Journal, log: Logger) {
    this.#journal = journal;
    this.#log = log;
  }

  has(file: StoredFile): boolean {
    return this.#byFile.has(file);
  }

  *all(): Iterable<Change> {
    for (const changes of this.#byFile.values()) yield* changes;
  }

  /** By the change's id. */
  get untold(): Map<number, Error> {
    return new Map([...this.#untold].map(([{ id }, error]) => [id, error]));
  }

  /** For a change whose failure the journal has already. */
  restore(change: Change, untold?: Error): void {
    if (untold) this.#untold.set(change, untold);
    change.failed = true;
    this.#byFile.set(change.file, [...(this.#byFile.get(change.file) ?? []), change]);
  }

  /** Takes effect at once, and resolves when it is on disk too. */
  async add(change: Change, error: Error, untold: boolean): Promise<void> {
    const { action, file, mount } = change;
    const lostRace = action.kind === 'write' && ['ESTALE', 'EEXIST'].includes(errorCode(error));
    change.reason = `${lostRace ? 'Another writer got there first, and their version stays. ' : ''}${error.message}`;
    file.failure = error;
    this.restore(change, untold ? error : undefined);
    const about = { mount, path: action.path, action: action.kind };
    this.#log.error({ ...about, reason: change.reason }, 'Not stored; see dbfs uploads');
    this.recording++;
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
      this.recording--;
    }
  }

  /** Hands a file's changes back, to be tried again or ended. */
  take(file: StoredFile): Change[] {
    const changes = this.#byFile.get(file) ?? [];
    if (this.#byFile.delete(file)) file.failure = undefined;
    for (const change of changes) {
      change.failed = false;
      this.#untold.delete(change);
    }
    return changes;
  }

  /** The file at this path has been deleted, so attributes that it never got matter no more. */
  dropAttributesAt(path: string): void {
    for (const [file, changes] of this.#byFile) {
      if (!changes.every(({ action }) => action.kind === 'attributes' && action.path === path)) continue;
      for (const change of this.take(file)) this.#journal.end(change);
    }
  }

  /** Why a change to an entry of the folder, or of any, failed, if nobody has asked since. */
  untoldIn(folder: string | undefined): Error | undefined {
    let first: Error | undefined;
    for (const [change, error] of this.#untold) {
      if (folder !== undefined && !pathsOf(change.action).some((path) => parentPath(path) === folder)) continue;
      this.#untold.delete(change);
      first ??= error;
    }
    return first;
  }
}
