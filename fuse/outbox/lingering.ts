/**
 * Holds a queued change back for a moment, where the caller's next call may save requests.
 *
 * A new file lingers only while new files have lately been followed by a rename or by attributes, so that other programs'
 * uploads leave at once. New attributes wait for further ones until the mount asks the store anything, and so share that round
 * trip. Nothing lingers once somebody waits for it.
 */
import type { Action, StoredFile } from './change.js';
import { mayBeRedirected } from './merging.js';

const LINGER_MS = 200;
const ATTRIBUTES_LINGER_MS = 20;
const HABIT_MS = 5_000;

export class Lingering {
  readonly #timers = new Map<StoredFile, NodeJS.Timeout>();
  /** Those among them whose change is of attributes. */
  readonly #touched = new Set<StoredFile>();
  readonly #onEnd: () => void;
  #followedAt = -Infinity;

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd;
  }

  has(file: StoredFile): boolean {
    return this.#timers.has(file);
  }

  /** For each change, before it is queued. A file's later changes never prolong its wait. */
  note(file: StoredFile, action: Action): void {
    const isFollowUp = action.kind === 'attributes' || action.kind === 'rename';
    if (isFollowUp && file.etag === undefined) this.#followedAt = performance.now();
    if (file.queued > 0) {
      if (action.kind === 'rename' || action.kind === 'delete') this.end(file);
      return;
    }
    const mayBeFollowed = performance.now() - this.#followedAt < HABIT_MS && mayBeRedirected({ file, action });
    const touches = action.kind === 'attributes';
    if (!mayBeFollowed && !touches && !(action.kind === 'delete' && action.keepsFolder)) return;
    if (touches) this.#touched.add(file);
    clearTimeout(this.#timers.get(file));
    this.#timers.set(
      file,
      setTimeout(() => this.end(file), touches ? ATTRIBUTES_LINGER_MS : LINGER_MS),
    );
  }

  /** False if none were waiting. */
  endAttributes(): boolean {
    const any = this.#touched.size > 0;
    for (const file of this.#touched) this.end(file);
    return any;
  }

  /** The change starts only after the present call, which may yet replace it. */
  end(file: StoredFile): void {
    clearTimeout(this.#timers.get(file));
    this.#touched.delete(file);
    if (this.#timers.delete(file)) queueMicrotask(this.#onEnd);
  }
}
