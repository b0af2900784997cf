/**
 * A small table that outlives a crash of the process, as a file to which each change is appended. Nothing is synced, so it
 * is only for what ends with the machine anyway.
 */
import { closeSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { z } from 'zod';

const SPARE_LINES = 10_000;
const TRY_AGAIN_MS = 10_000;

export class Ledger<Row> {
  readonly #file: string;
  readonly #onFailure: (error: unknown) => void;
  /** The last line of each key. */
  readonly #rows = new Map<number, string>();
  #fd: number | undefined;
  #pending: string[] = [];
  #lines = 0;
  #tryAt = 0;

  /** Its first `flush` replaces the file. */
  constructor(file: string, onFailure: (error: unknown) => void) {
    this.#file = file;
    this.#onFailure = onFailure;
    this.#pending.push('');
  }

  /** Throws if the file is missing or damaged. */
  static read<Row>(file: string, row: z.ZodType<Row>): Map<number, Row> {
    const line = z.tuple([z.number(), row.nullable()]);
    const rows = new Map<number, Row>();
    // What follows the last newline was cut short, and nobody has been told of it.
    for (const text of readFileSync(file, 'utf8').split('\n').slice(0, -1)) {
      const [key, value] = line.parse(JSON.parse(text));
      if (value === null) rows.delete(key);
      else rows.set(key, value);
    }
    return rows;
  }

  has(key: number): boolean {
    return this.#rows.has(key);
  }

  /** Null deletes the row. It is written at the next `flush`, or at the end of this tick. */
  set(key: number, row: Row | null): void {
    const line = `${JSON.stringify([key, row])}\n`;
    if (row === null ? !this.#rows.delete(key) : this.#rows.get(key) === line) return;
    if (row !== null) this.#rows.set(key, line);
    if (this.#pending.push(line) === 1) queueMicrotask(() => this.flush());
  }

  flush(): void {
    const pending = this.#pending.splice(0);
    if (pending.length === 0 || performance.now() < this.#tryAt) return;
    try {
      this.#lines += pending.length;
      if (this.#fd === undefined || this.#lines > 2 * this.#rows.size + SPARE_LINES) this.#rewrite();
      else writeFileSync(this.#fd, pending.join(''));
    } catch (error) {
      // A ledger that has missed a change would mislead, so none is better.
      this.#onFailure(error);
      this.remove(TRY_AGAIN_MS);
    }
  }

  remove(forMs = Infinity): void {
    this.#tryAt = performance.now() + forMs;
    this.#close();
    try {
      rmSync(this.#file, { force: true });
    } catch (error) {
      this.#onFailure(error);
    }
  }

  #rewrite(): void {
    this.#close();
    this.#fd = openSync(`${this.#file}.new`, 'w', 0o600);
    writeFileSync(this.#fd, [...this.#rows.values()].join(''));
    renameSync(`${this.#file}.new`, this.#file);
    this.#lines = this.#rows.size;
  }

  #close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
