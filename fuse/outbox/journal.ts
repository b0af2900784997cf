/**
 * The changes that must outlive a crash: those acknowledged before the store had them, renames that take several
 * requests, and whatever could not be stored.
 *
 * A write's staged bytes are in its row, or else on disk before it and deleted after it. A change's row goes in the same
 * transaction that records the ETag it led to, on which the file's next change is conditional.
 */
import Sqlite from 'better-sqlite3';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { DatabaseError, openDatabase, type Database } from '../../base/database.js';
import { messageOf } from '../../base/thrown.js';
import { FsError } from '../errors.js';
import type { Action, Change } from './change.js';
import { GroupSync } from './group-sync.js';
import { journalSchema, parseAction, serializeAction } from './journal-format.js';
import { StoredFile, type Stored } from './stored-file.js';
import { StagingArea, StagingFile } from '../staging/staging-file.js';

const DATABASE = 'journal.db';
const STAGING = 'staging';
const TIDY_AFTER_MS = 100;

interface ChangeRow {
  id: number;
  mount: string;
  store: string;
  token: string;
  since: number;
  file: number;
  target: number | null;
  action: string;
  failure: string | null;
  bytes: Buffer | null;
  superseded: number;
}

/** How many files have changes that the store lacks. Changes nothing, and needs no daemon. */
export function countUnsaved(stateDir: string): number {
  const file = join(stateDir, DATABASE);
  if (!existsSync(file)) return 0;
  const database = new Sqlite(file, { readonly: true });
  try {
    return database.prepare<[], number>('SELECT count(DISTINCT file) FROM changes').pluck().get() ?? 0;
  } finally {
    database.close();
  }
}

/** A journal that cannot be read is moved aside whole, with its staged bytes, so that the daemon can start. */
function openOrSetAside(dir: string, log: Logger): Database {
  try {
    return openDatabase(join(dir, DATABASE), [journalSchema]);
  } catch (error) {
    if (!(error instanceof DatabaseError) || error.reason !== 'damaged') throw error;
    const aside = join(dir, `damaged-journal-${Date.now()}`);
    mkdirSync(aside);
    for (const name of readdirSync(dir)) {
      if (name === STAGING || name.startsWith(DATABASE)) renameSync(join(dir, name), join(aside, name));
    }
    log.error({ keptIn: aside }, 'The journal is damaged, so its uploads cannot be finished; their bytes are kept');
    return openDatabase(join(dir, DATABASE), [journalSchema]);
  }
}

function filesOf({ file, action }: Change): Stored[] {
  return action.kind === 'rename' ? [file, action.target] : [file];
}

export class Journal {
  readonly staging: StagingArea;
  readonly #database: Database;
  readonly #statements = new Map<string, Sqlite.Statement>();
  /** Every unfinished change in order, with whether it has a row. */
  readonly #changes = new Map<Change, boolean>();
  /** The files that rows refer to, and how many rows do. */
  readonly #files = new Map<Stored, { id: number; rows: number }>();
  readonly #folderRenames = new Set<Change>();
  readonly #transaction: (work: () => void) => void;
  readonly #log: Logger;
  readonly #wal: GroupSync;
  /** Staged bytes whose rows are struck, but perhaps not on disk yet. */
  readonly #spent: StagingFile[] = [];
  #lastId: number;

  /** One that is `handedOver` stays empty until `restore`, and leaves the other process's staging files alone. */
  constructor(dir: string, log: Logger, handedOver = false) {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    this.#database = openOrSetAside(dir, log);
    this.staging = new StagingArea(join(dir, STAGING));
    mkdirSync(this.staging.dir, { recursive: true, mode: 0o700 });
    this.#log = log;
    this.#transaction = this.#database.transaction((work: () => void) => work());
    // SQLite would sync each commit on the event loop. A commit is as durable once its WAL has been synced by anyone.
    this.#database.pragma('synchronous = NORMAL');
    this.#wal = new GroupSync(join(dir, `${DATABASE}-wal`));
    const highest = 'SELECT max(id) FROM (SELECT id FROM changes UNION ALL SELECT id FROM files)';
    this.#lastId = this.#database.prepare<[], number | null>(highest).pluck().get() ?? 0;
    if (!handedOver) this.#load();
  }

  /** The id of the file's row, if it has one. */
  rowOf(file: Stored): number | undefined {
    return this.#files.get(file)?.id;
  }

  isSaved(change: Change): boolean {
    return this.#changes.get(change) === true;
  }

  /** Takes over a change of an earlier process. `rowOf` is set if the change has a row, and gives those of its files. */
  restore(change: Change, rowOf: ((file: Stored) => number | undefined) | undefined): void {
    this.#track(change, rowOf !== undefined);
    this.#lastId = Math.max(this.#lastId, change.id);
    for (const file of filesOf(change)) {
      const id = rowOf?.(file);
      if (id === undefined) continue;
      this.#files.set(file, { id, rows: (this.#files.get(file)?.rows ?? 0) + 1 });
    }
  }

  /** Syncs the rows that the earlier process has struck, and then deletes their staged bytes. */
  tidyAfterRestart(spent: readonly StagingFile[]): void {
    for (const staging of spent) staging.hold();
    this.#spent.push(...spent);
    this.#wal.changed();
    void this.#tidy();
  }

  get spent(): readonly StagingFile[] {
    return this.#spent;
  }

  /** The failed renames of folders, whoever owns them. */
  get halfDone(): Change[] {
    return [...this.#folderRenames].filter(({ failure }) => failure);
  }

  changes(): Change[] {
    return [...this.#changes.keys()];
  }

  /** A new change, as yet only in memory. */
  begin(mount: string, store: string, file: StoredFile, action: Action, token: string = randomUUID()): Change {
    const made = { id: ++this.#lastId, token, since: Date.now() };
    const change = { ...made, mount, store, file, action, failure: undefined, reason: undefined, uncertain: false };
    this.#track(change, false);
    return change;
  }

  has(change: Change): boolean {
    return this.#changes.has(change);
  }

  /** Records a change, or its failure, which is durable once `synced`. A write's staging file must have been synced. */
  save(change: Change): void {
    const failure = change.failure ? (change.reason ?? '') : null;
    const superseded = Number(change.failure?.superseded ?? false);
    if (this.isSaved(change)) {
      const sql = 'UPDATE changes SET failure = ?, superseded = ? WHERE id = ?';
      return this.#transact(() => this.#run(sql, failure, superseded, change.id));
    }
    const files = filesOf(change).map((file) => ({
      file,
      row: this.#files.get(file) ?? { id: ++this.#lastId, rows: 0 },
    }));
    this.#transact(() => {
      for (const { file, row } of files) this.#writeFile(row.id, file);
      const { id, mount, store, token, since, action } = change;
      const values = [
        id,
        mount,
        store,
        token,
        since,
        files[0]?.row.id,
        files[1]?.row.id,
        serializeAction(action),
        failure,
      ];
      const bytes = action.kind === 'write' ? action.snapshot.inline : undefined;
      this.#run('INSERT INTO changes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)', ...values, bytes, superseded);
    });
    for (const { file, row } of files) this.#files.set(file, { id: row.id, rows: row.rows + 1 });
    this.#changes.set(change, true);
  }

  /** Puts a step with the same bytes, if any, in place of a saved one, at the end of the order. A crash leaves one of the two. */
  supersede(old: Change, action: Action): Change {
    const change = { ...old, id: ++this.#lastId, action };
    const sql = 'UPDATE changes SET id = ?, action = ? WHERE id = ?';
    this.#transact(() => this.#run(sql, change.id, serializeAction(action), old.id));
    this.#changes.delete(old);
    this.#changes.set(change, true);
    return change;
  }

  /** The change is done, or given up. If its row cannot be struck, its bytes stay, and a replay finds that it was done. */
  end(change: Change): void {
    const saved = this.#changes.get(change);
    if (!this.#changes.delete(change)) return;
    this.#folderRenames.delete(change);
    try {
      if (saved || this.#files.has(change.file)) this.#transact(() => this.#strike(change, saved === true));
      if (change.action.kind !== 'write') return;
      const { staging, inline } = change.action.snapshot;
      if (!saved || inline) staging.release();
      else if (this.#spent.push(staging) === 1) setTimeout(() => void this.#tidy(), TIDY_AFTER_MS).unref();
    } catch (error) {
      this.#log.error({ err: error }, 'A finished change could not be struck from the journal');
    }
  }

  synced(): Promise<void> {
    return this.#wal.synced();
  }

  async close(): Promise<void> {
    await this.#tidy();
    await this.#wal.close();
    this.#database.close();
  }

  async #tidy(): Promise<void> {
    const spent = this.#spent.splice(0);
    try {
      await this.synced();
      for (const staging of spent) staging.release();
    } catch (error) {
      this.#log.error({ err: error }, 'Staged bytes that have been stored stay on disk until the next start');
    }
  }

  #track(change: Change, saved: boolean): void {
    this.#changes.set(change, saved);
    if (change.action.kind === 'rename-folder') this.#folderRenames.add(change);
    if (change.action.kind === 'write') change.action.snapshot.staging.hold();
  }

  #strike(change: Change, saved: boolean): void {
    this.#run('DELETE FROM changes WHERE id = ?', change.id);
    for (const file of filesOf(change)) {
      const row = this.#files.get(file);
      if (!row) continue;
      if (saved) row.rows--;
      if (row.rows > 0) this.#writeFile(row.id, file);
      else if (this.#files.delete(file)) this.#run('DELETE FROM files WHERE id = ?', row.id);
    }
  }

  #transact(work: () => void): void {
    try {
      this.#transaction(work);
      this.#wal.changed();
    } catch (error) {
      const full = error instanceof Sqlite.SqliteError && error.code === 'SQLITE_FULL';
      throw new FsError(full ? 'ENOSPC' : 'EIO', `The journal could not be written: ${messageOf(error)}.`);
    }
  }

  #writeFile(id: number, { etag, size }: Stored): void {
    this.#run('INSERT OR REPLACE INTO files VALUES (?, ?, ?)', id, etag, size);
  }

  #run(sql: string, ...values: unknown[]): void {
    const statement = this.#statements.get(sql) ?? this.#database.prepare(sql);
    this.#statements.set(sql, statement);
    statement.run(...values);
  }

  #load(): void {
    const files = new Map<number | null, StoredFile>();
    const rows = new Map<Stored, number>();
    const fileRows = this.#database.prepare<[], { id: number; etag: string | null; size: number }>(
      'SELECT * FROM files',
    );
    for (const { id, etag, size } of fileRows.all()) {
      const file = new StoredFile(etag === null ? undefined : { etag, size });
      files.set(id, file);
      rows.set(file, id);
    }
    const staged = new Map<string, StagingFile>();
    const stagingFile = (name: string): StagingFile => {
      const file = staged.get(name) ?? new StagingFile(this.staging, name, true);
      staged.set(name, file);
      return file;
    };
    const torn = new Set<number>();
    for (const row of this.#database.prepare<[], ChangeRow>('SELECT * FROM changes ORDER BY id').all()) {
      try {
        const file = files.get(row.file);
        if (!file) throw new Error('Its file is missing.');
        const action = parseAction(row.action, files.get(row.target), (name) =>
          row.bytes
            ? { staging: new StagingFile(this.staging), inline: row.bytes }
            : { staging: stagingFile(name), inline: undefined },
        );
        const orphaned = row.mount === '' ? 'A crash has interrupted it.' : undefined;
        const reason = row.failure ?? (torn.has(row.file) ? 'An earlier change to it is unreadable.' : orphaned);
        const { id, mount, store, token, since } = row;
        const state = { acknowledged: false, reported: true, superseded: row.superseded === 1 };
        const failure = reason === undefined ? undefined : { error: new FsError('EIO', reason), ...state };
        const change = { id, mount, store, token, since, file, action, failure, reason, uncertain: true };
        this.restore(change, (referred) => rows.get(referred));
      } catch (error) {
        torn.add(row.file);
        this.#log.error(
          { row: row.id, err: error },
          'A journal entry is unreadable and is skipped; staged bytes are kept',
        );
      }
    }
    if (torn.size > 0) return;
    for (const name of readdirSync(this.staging.dir)) {
      if (!staged.has(name)) rmSync(join(this.staging.dir, name), { force: true, recursive: true });
    }
  }
}
