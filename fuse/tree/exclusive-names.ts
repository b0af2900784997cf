/**
 * The names that were lately made here with O_EXCL.
 *
 * Programs write such a file and then publish it by a rename or a link, and many never look at what `close` returned. So
 * that second call must fail if another machine has replaced the file since.
 */
import { LRUCache } from 'lru-cache';
import { isWithin } from '../../mounts/stores/paths.js';
import type { Stored } from '../outbox/stored-file.js';

const MOST_NAMES = 10_000;
/** Publishing follows writing at once. Much later, a rename means whatever has the name. */
const REMEMBERED_MS = 10 * 60_000;

interface Made {
  readonly stored: Stored;
  readonly process: number | undefined;
}

export class ExclusiveNames {
  readonly #made = new LRUCache<string, Made>({ maxSize: MOST_NAMES, sizeCalculation: () => 1, ttl: REMEMBERED_MS });

  get all(): [string, Made][] {
    return [...this.#made.rentries()] as [string, Made][];
  }

  add(path: string, stored: Stored, process: number | undefined): void {
    this.#made.set(path, { stored, process });
  }

  /** The name now holds what this machine wrote to `stored`, or nothing that it could be wrong about. */
  clear(path: string, stored?: Stored): void {
    if (this.#made.peek(path)?.stored !== stored) this.#made.delete(path);
  }

  clearBelow(folder: string): void {
    for (const path of [...this.#made.keys()]) if (isWithin(path, folder)) this.#made.delete(path);
  }

  /** Whether the process made the name, and `present` is another writer's file. */
  wasTaken(path: string, present: Stored, process: number | undefined): boolean {
    const made = this.#made.peek(path);
    if (!made || made.stored === present || made.stored.etag === present.etag) return false;
    return made.process === undefined || process === undefined || made.process === process;
  }
}
