/**
 * The names that may not hold what their writer on this machine thinks they do.
 *
 * Programs write a file under a scratch name and then publish it by a rename or a link, and many never look at what `close`
 * returned. So that second call must fail if the commit did, or if another machine has since replaced a file that was
 * made with O_EXCL.
 */
import { LRUCache } from 'lru-cache';
import { baseName, isWithin } from '../../mounts/stores/paths.js';
import type { StoredFile } from '../outbox/change.js';

const MOST_NAMES = 10_000;
/** Publishing follows writing at once. Much later, a rename means whatever has the name. */
const EXCLUSIVE_MS = 10 * 60_000;
const MOST_PUBLISHERS = 256;
/** Short, since a process's number is given out again. */
const PUBLISHER_MS = 10_000;

export interface Failure {
  readonly stored: StoredFile;
  readonly error: Error;
  /** Its bytes are with `dbfs uploads`, and it holds for as long as they are. */
  readonly kept: boolean;
  /** Its writer had been told that the bytes were safe. */
  readonly acknowledged: boolean;
}

interface Exclusive {
  readonly stored: StoredFile;
  readonly process: number | undefined;
}

interface Handed {
  readonly failures: ReadonlyMap<string, Failure>;
  readonly exclusive: [string, LRUCache.Entry<Exclusive>][];
}

export class Authorship {
  readonly #failures = new Map<string, Failure>();
  readonly #exclusive = new LRUCache<string, Exclusive>({
    maxSize: MOST_NAMES,
    sizeCalculation: () => 1,
    ttl: EXCLUSIVE_MS,
  });
  /** The processes that have lately renamed a scratch file of their own. */
  readonly #publishers = new LRUCache<number, true>({ max: MOST_PUBLISHERS, ttl: PUBLISHER_MS });
  readonly #isKept: (stored: StoredFile) => boolean;

  constructor(isKept: (stored: StoredFile) => boolean) {
    this.#isKept = isKept;
  }

  handOver(): Handed {
    return { failures: this.#failures, exclusive: this.#exclusive.dump() };
  }

  takeOver({ failures, exclusive }: Handed): void {
    for (const [path, failure] of failures) this.#failures.set(path, failure);
    this.#exclusive.load(exclusive);
  }

  madeExclusively(path: string, stored: StoredFile, process: number | undefined): void {
    this.#exclusive.set(path, { stored, process });
  }

  /** Before the old name is `cleared`. */
  renamed(path: string, stored: StoredFile, process: number | undefined): void {
    if (process !== undefined && this.#isScratch(path, stored, process)) this.#publishers.set(process, true);
  }

  /** Whether this is a scratch file of the process, which has renamed its last one. */
  willBeRenamed(path: string, stored: StoredFile, process: number | undefined): boolean {
    return process !== undefined && this.#publishers.has(process) && this.#isScratch(path, stored, process);
  }

  failed(path: string, failure: Failure): void {
    this.#failures.set(path, failure);
  }

  /** The name now holds what this machine wrote to `stored`, or nothing that it could be wrong about. */
  cleared(path: string, stored?: StoredFile): void {
    this.#failures.delete(path);
    if (this.#exclusive.peek(path)?.stored !== stored) this.#exclusive.delete(path);
  }

  /** Nothing below the folder is what was made under its name. */
  folderLeft(folder: string): void {
    for (const path of [...this.#exclusive.keys()]) if (isWithin(path, folder)) this.#exclusive.delete(path);
  }

  /** The first failed commit at the path or below it. */
  failureWithin(folder: string): { path: string; failure: Failure } | undefined {
    for (const [path, failure] of this.#failures) {
      if (failure.kept && !this.#isKept(failure.stored)) this.#failures.delete(path);
      else if (isWithin(path, folder)) return { path, failure };
    }
    return undefined;
  }

  /** Whether the process made the name with O_EXCL, and `present` is another writer's file. */
  wasTaken(path: string, present: StoredFile, process: number | undefined): boolean {
    const made = this.#exclusive.peek(path);
    if (!made || made.stored === present || made.stored.etag === present.etag) return false;
    return made.process === undefined || process === undefined || made.process === process;
  }

  /** A hidden name that the process made with O_EXCL, as `mkstemp` does. */
  #isScratch(path: string, stored: StoredFile, process: number): boolean {
    const made = this.#exclusive.peek(path);
    return made?.stored === stored && made.process === process && baseName(path).startsWith('.');
  }
}
