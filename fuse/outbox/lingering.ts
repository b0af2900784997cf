/**
 * Holds a queued change back for a moment, where the caller's next call may save requests. It changes no order.
 *
 * A new file lingers only while new files have lately been followed by a rename or by attributes, so that other programs'
 * uploads leave at once. Nothing lingers once somebody waits for it.
 */
import type { Action } from './change.js';
import { mayBeRedirected } from './merging.js';
import type { Stored } from './stored-file.js';

const LINGER_MS = 200;
const HABIT_MS = 5_000;

export class Lingering {
  readonly #timers = new Map<Stored, NodeJS.Timeout>();
  readonly #onEnd: () => void;
  #followedAt = -Infinity;

  constructor(onEnd: () => void) {
    this.#onEnd = onEnd;
  }

  has(file: Stored): boolean {
    return this.#timers.has(file);
  }

  /** For each change, before it is queued. A file's later changes never prolong its wait. */
  note(file: Stored, action: Action): void {
    const isFollowUp = action.kind === 'attributes' || action.kind === 'rename';
    if (isFollowUp && file.etag === undefined) this.#followedAt = performance.now();
    if (file.queued > 0) {
      if (action.kind === 'rename' || action.kind === 'delete') this.end(file);
      return;
    }
    const mayBeFollowed = performance.now() - this.#followedAt < HABIT_MS && mayBeRedirected({ file, action });
    if (!mayBeFollowed && !(action.kind === 'delete' && action.keepsFolder)) return;
    clearTimeout(this.#timers.get(file));
    this.#timers.set(
      file,
      setTimeout(() => this.end(file), LINGER_MS),
    );
  }

  /** The change starts only after the present call, which may yet replace it. */
  end(file: Stored): void {
    clearTimeout(this.#timers.get(file));
    if (this.#timers.delete(file)) queueMicrotask(this.#onEnd);
  }
}
