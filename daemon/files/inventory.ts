/** What a listing found in one tree, by path from its top, which is ''. Beyond a few MiB it lies in a temporary file. */
import { setImmediate as breathe } from 'node:timers/promises';
import Database from 'better-sqlite3';
import type { SiteEntry } from './site.js';

const PAGE_ROWS = 500;

const SCHEMA = `
  PRAGMA cache_size = -8192;
  CREATE TABLE entries (path TEXT UNIQUE, folder_depth INTEGER, identity TEXT, looks TEXT, entry TEXT);
  CREATE INDEX by_identity ON entries (identity);
  CREATE INDEX by_looks ON entries (looks);
  BEGIN;`;

/** Two ways to tell that two entries may be one file. Behind another filesystem only `looks` can. */
export const MARKS = {
  identity: ({ version, size }: SiteEntry): string => `${size}:${version}`,
  looks: ({ name, size, mtimeMs }: SiteEntry): string => `${name}/${size}/${Math.floor(mtimeMs / 1000)}`,
};

export type Found = readonly [path: string, entry: SiteEntry];

export class Inventory {
  size = 0;
  folders = 0;
  /** Some file is seen through a FUSE or network filesystem. */
  relayed = false;
  #deepest = 0;
  readonly #db = new Database('').exec(SCHEMA);
  readonly #insert = this.#db.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?)');
  readonly #get = this.#column('SELECT entry FROM entries WHERE path = ?');
  readonly #within = this.#column('SELECT path FROM entries WHERE path > ? AND path < ? LIMIT 1');
  readonly #marked = {
    identity: this.#column('SELECT path FROM entries WHERE identity = ? LIMIT 1'),
    looks: this.#column('SELECT path FROM entries WHERE looks = ? LIMIT 1'),
  };
  readonly #page = this.#db.prepare<object, { id: number; path: string; entry: string }>(
    `SELECT rowid AS id, path, entry FROM entries WHERE rowid > :after AND (:depth IS NULL OR folder_depth = :depth)
     ORDER BY rowid LIMIT ${PAGE_ROWS}`,
  );

  add(path: string, entry: SiteEntry): void {
    const isFolder = entry.kind === 'folder';
    const depth = isFolder ? path.split('/').filter(Boolean).length : null;
    const marks = isFolder ? [null, null] : [MARKS.identity(entry), MARKS.looks(entry)];
    this.#insert.run(path, depth, ...marks, JSON.stringify(entry));
    this.size++;
    if (isFolder) this.folders++;
    this.relayed ||= !isFolder && entry.relayed === true;
    this.#deepest = Math.max(this.#deepest, depth ?? 0);
  }

  get(path: string): SiteEntry | undefined {
    const text = this.size > 0 ? this.#get.get(path) : undefined;
    return text === undefined ? undefined : (JSON.parse(text) as SiteEntry);
  }

  isEmpty(folder: string): boolean {
    return folder === '' ? this.size <= 1 : this.#within.get(`${folder}/`, `${folder}0`) === undefined;
  }

  /** The path of a file that has this entry's mark. */
  twinOf(entry: SiteEntry, mark: keyof typeof MARKS): string | undefined {
    return this.#marked[mark].get(MARKS[mark](entry));
  }

  /** In the order in which they were added. With `depth`, only the folders that lie so deep. */
  async *entries(depth: number | null = null): AsyncGenerator<Found, void> {
    for (let after: number | undefined = 0; after !== undefined; await breathe()) {
      const rows = this.#page.all({ after, depth });
      for (const { path, entry } of rows) yield [path, JSON.parse(entry) as SiteEntry];
      after = rows[PAGE_ROWS - 1]?.id;
    }
  }

  /** The folders level by level, from the deepest to the top. */
  *levels(): Generator<AsyncIterable<Found>, void> {
    for (let depth = this.#deepest; depth >= 0; depth--) yield this.entries(depth);
  }

  close(): void {
    this.#db.close();
  }

  #column(query: string): Database.Statement<string[], string> {
    return this.#db.prepare<string[], string>(query).pluck();
  }
}
