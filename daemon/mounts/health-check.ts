import type { Logger } from 'pino';
import { StoreError } from '../../mounts/stores/store-error.js';
import { messageOf } from '../../base/thrown.js';
import type { Traffic } from '../metrics/traffic.js';

const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_IN_OUTAGE_MS = 30_000;
/** Repeating a refused password can lock its account. */
const LONGEST_WAIT_WHEN_REFUSED_MS = 300_000;

/** Keeps trying a mount that is not known to work. A healthy one costs no request. */
export class HealthCheck {
  readonly #check: () => Promise<void>;
  readonly #traffic: Traffic;
  readonly #log: Logger;
  #wait = FIRST_WAIT_MS;
  #due = 0;
  #running = false;

  constructor(check: () => Promise<void>, traffic: Traffic, log: Logger) {
    this.#check = check;
    this.#traffic = traffic;
    this.#log = log;
  }

  runIfDue(): void {
    if (this.#traffic.health !== 'ok' && !this.#running && performance.now() >= this.#due) void this.#run();
  }

  /** Something has changed that may have mended the mount. */
  runNow(): void {
    this.#wait = FIRST_WAIT_MS;
    this.#due = 0;
    this.runIfDue();
  }

  async #run(): Promise<void> {
    this.#running = true;
    this.#due = performance.now() + this.#wait;
    try {
      await this.#check();
      this.#traffic.health = 'ok';
      this.#wait = FIRST_WAIT_MS;
    } catch (error) {
      const outage = error instanceof StoreError && error.transient;
      this.#wait = Math.min(2 * this.#wait, outage ? LONGEST_WAIT_IN_OUTAGE_MS : LONGEST_WAIT_WHEN_REFUSED_MS);
      this.#traffic.failure(error);
      this.#log.warn({ cause: messageOf(error) }, 'mount is failing, and will be tried again');
    } finally {
      this.#running = false;
    }
  }
}
