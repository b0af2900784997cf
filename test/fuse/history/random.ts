import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

/** Choices that follow from a name. Each program has its own, so that they do not depend on who runs first. */
export class Random {
  #drawn = 0;

  constructor(readonly name: string) {}

  below(limit: number) {
    return createHash('sha256').update(`${this.name} ${this.#drawn++}`).digest().readUInt32BE() % limit;
  }

  oneIn = (count: number) => this.below(count) === 0;
  pick = <T>(items: readonly T[]) => items[this.below(items.length)];
  /** The pauses are the test's input: they vary which calls meet. */
  pause = (longestMs: number) => sleep(this.below(longestMs));
}
