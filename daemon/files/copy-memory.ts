/**
 * What copies have learnt about blobs with no MD5: the digest of a version, and that two versions have the same bytes. A
 * version is named by its path and ETag, so no fact ever stops being true.
 *
 * Only a digest of each fact is kept. Whatever happens to the file can therefore lose facts, which costs a download, but
 * cannot make one up. So it is never synced, and one that fails is begun anew.
 */
import { createHash } from 'node:crypto';
import { closeSync, openSync, rmSync } from 'node:fs';
import Database from 'better-sqlite3';

/** About 100 MB. The oldest go first. */
const MOST_FACTS = 2_000_000;

const SCHEMA = `
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = OFF;
  CREATE TABLE IF NOT EXISTS facts (digest BLOB UNIQUE);
  CREATE TRIGGER IF NOT EXISTS forget AFTER INSERT ON facts
    BEGIN DELETE FROM facts WHERE rowid <= NEW.rowid - ${MOST_FACTS}; END;`;

interface Opened {
  readonly db: Database.Database;
  readonly find: Database.Statement<[Buffer]>;
  readonly insert: Database.Statement<[Buffer]>;
}

const digestOf = (fact: readonly string[]): Buffer =>
  createHash('sha256').update(JSON.stringify(fact)).digest().subarray(0, 16);

export class CopyMemory {
  readonly #file: string;
  #opened: Opened | undefined;

  constructor(file: string) {
    this.#file = file;
  }

  has(...fact: string[]): boolean {
    return this.#use(({ find }) => find.get(digestOf(fact))) !== undefined;
  }

  add(...fact: string[]): void {
    this.#use(({ insert }) => insert.run(digestOf(fact)));
  }

  close(): void {
    this.#opened?.db.close();
    this.#opened = undefined;
  }

  #use<T>(work: (opened: Opened) => T): T | undefined {
    let db = this.#opened?.db;
    try {
      if (!db) closeSync(openSync(this.#file, 'a', 0o600));
      db ??= new Database(this.#file, { timeout: 0 });
      this.#opened ??= {
        db: db.exec(SCHEMA),
        find: db.prepare('SELECT 1 FROM facts WHERE digest = ?'),
        insert: db.prepare('INSERT OR IGNORE INTO facts VALUES (?)'),
      };
      return work(this.#opened);
    } catch (error) {
      db?.close();
      this.#opened = undefined;
      const isDamaged = error instanceof Database.SqliteError && /^SQLITE_(CORRUPT|NOTADB)/.test(error.code);
      if (isDamaged) for (const suffix of ['', '-wal', '-shm']) rmSync(this.#file + suffix, { force: true });
      return undefined;
    }
  }
}
