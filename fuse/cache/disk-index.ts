/**
 * Which blocks the disk cache has, and in what order they were used. It is made anew from the files at each start, and beyond
 * a few MiB it lies in a file that has no name, so its memory does not grow with the cache.
 */
import { randomUUID } from 'node:crypto';
import { unlinkSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';

const SCHEMA = `
  PRAGMA journal_mode = MEMORY;
  PRAGMA locking_mode = EXCLUSIVE;
  BEGIN;
  CREATE TABLE blocks (id INTEGER PRIMARY KEY, size INTEGER, used_at REAL);
  CREATE INDEX by_use ON blocks (used_at);`;

export class DiskIndex {
  bytes = 0;
  readonly #has;
  readonly #add;
  readonly #use;
  readonly #remove;
  readonly #oldest;

  constructor(dir: string, memory = 8 * 1024 * 1024) {
    const path = join(dir, `index-${randomUUID()}`);
    const database = new Database(path);
    try {
      database.exec(`PRAGMA cache_size = -${memory / 1024}; ${SCHEMA}`);
    } finally {
      unlinkSync(path);
    }
    this.#has = database.prepare<[number]>('SELECT 1 FROM blocks WHERE id = ?').pluck();
    this.#add = database.prepare<[number, number, number]>('INSERT OR IGNORE INTO blocks VALUES (?, ?, ?)');
    this.#use = database.prepare<[number, number]>('UPDATE blocks SET used_at = ? WHERE id = ?');
    this.#remove = database.prepare<[number], number>('DELETE FROM blocks WHERE id = ? RETURNING size').pluck();
    this.#oldest = database.prepare<[], number>('SELECT id FROM blocks ORDER BY used_at LIMIT 1').pluck();
  }

  has(id: number): boolean {
    return this.#has.get(id) !== undefined;
  }

  add(id: number, size: number, usedAt: number): void {
    this.bytes += size * this.#add.run(id, size, usedAt).changes;
  }

  /** False if it has no such block. */
  use(id: number, at: number): boolean {
    return this.#use.run(at, id).changes > 0;
  }

  remove(id: number): void {
    this.bytes -= this.#remove.get(id) ?? 0;
  }

  oldest(): number | undefined {
    return this.#oldest.get();
  }
}
