/**
 * The one retry policy. It counts time without progress, not attempts: a slow transfer may take as long as it needs,
 * and a call that gets nowhere ends after `giveUpMs`.
 */

export interface RetryTimings {
  /** The pause before the first retry. Each further one doubles, up to `longestPauseMs`. */
  readonly firstPauseMs: number;
  readonly longestPauseMs: number;
  /** An attempt that moves no byte for this long is dropped. The next gets twice as long. */
  readonly stallMs: number;
  readonly giveUpMs: number;
}

export const DEFAULT_TIMINGS: RetryTimings = {
  firstPauseMs: 40,
  longestPauseMs: 4000,
  stallMs: 20_000,
  giveUpMs: 60_000,
};

export function isRetriable(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 501 && status !== 505);
}

/** How long one call may still go on, over all its attempts. */
export class RetryBudget {
  readonly #timings: RetryTimings;
  #deadline: number;
  #failures = 0;
  #stalls = 0;
  #furthest = 0;

  constructor(timings: RetryTimings) {
    this.#timings = timings;
    this.#deadline = performance.now() + timings.giveUpMs;
  }

  /** Only getting further than every attempt before is progress, or a body that is always refused would go on forever. */
  progressed(bytes: number): void {
    if (bytes <= this.#furthest) return;
    this.#furthest = bytes;
    this.#failures = 0;
    this.#deadline = performance.now() + this.#timings.giveUpMs;
  }

  /** For time that was not spent waiting for Azure. */
  extend(ms: number): void {
    this.#deadline += ms;
  }

  stalled(): void {
    this.#stalls++;
  }

  leftAt(time: number): number {
    return this.#deadline - time;
  }

  get spent(): boolean {
    return performance.now() >= this.#deadline;
  }

  /** How long in all an attempt may stay silent, of which `soFar` has passed. The last one still gets a chance. */
  silenceMs(soFar: number): number {
    const { stallMs } = this.#timings;
    return Math.min(stallMs * 2 ** this.#stalls, Math.max(this.#deadline - performance.now() + soFar, stallMs / 10));
  }

  /** How long to wait before the next attempt, or undefined to give up. */
  pauseMs(retryAfter?: string): number | undefined {
    const left = this.#deadline - performance.now();
    const asked = retryAfterMs(retryAfter);
    if (left <= 0 || asked > left) return undefined;
    const ceiling = Math.min(this.#timings.firstPauseMs * 2 ** this.#failures++, this.#timings.longestPauseMs);
    return Math.min(asked + ceiling * (0.5 + Math.random() / 2), left);
  }
}

/** `Retry-After` is a number of seconds or a date. */
function retryAfterMs(value: string | undefined): number {
  if (value === undefined) return 0;
  const ms = /^\d+(\.\d+)?$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return ms > 0 ? ms : 0;
}
