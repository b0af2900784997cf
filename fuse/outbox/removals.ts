import { LRUCache } from 'lru-cache';
import type { Action } from './change.js';

const REMEMBERED = 20_000;

/** The names that queued deletes and renames take away. The store shows them until then, and so may an answer that is older. */
export class Removals {
  readonly #pending = new Map<string, number>();
  #doneAt: LRUCache<string, number> | undefined;
  #lastDoneAt = -Infinity;
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  track({ kind, path }: Action, done: Promise<void>): void {
    if (kind !== 'delete' && kind !== 'rename') return;
    this.#pending.set(path, (this.#pending.get(path) ?? 0) + 1);
    const ended = (): void => {
      const left = (this.#pending.get(path) ?? 1) - 1;
      if (left > 0) this.#pending.set(path, left);
      else this.#pending.delete(path);
    };
    done.then(() => {
      ended();
      (this.#doneAt ??= new LRUCache({ max: REMEMBERED })).set(path, (this.#lastDoneAt = this.#now()));
    }, ended);
  }

  /** Whether what the store says of the path, in answer to a request that left at `at`, may be from before its removal. */
  outdates(path: () => string, at: number): boolean {
    if (this.#pending.size === 0 && this.#lastDoneAt <= at) return false;
    return this.#pending.has(path()) || (this.#doneAt?.get(path()) ?? -Infinity) > at;
  }
}
