import { open, type FileHandle } from 'node:fs/promises';
import { ignore } from '../errors.js';

/** Syncs one file off the event loop. Changes made while a sync is under way share the next one. */
export class GroupSync {
  readonly #path: string;
  #file: FileHandle | undefined;
  #latest: Promise<void> = Promise.resolve();
  #changed = false;
  #queued = false;

  constructor(path: string) {
    this.#path = path;
  }

  changed(): void {
    this.#changed = true;
  }

  /** Resolves when all changes so far are on disk. */
  synced(): Promise<void> {
    if (this.#changed && !this.#queued) {
      this.#queued = true;
      this.#latest = this.#latest.catch(ignore).then(() => this.#sync());
    }
    return this.#latest;
  }

  async close(): Promise<void> {
    await this.synced().catch(ignore);
    await this.#file?.close();
  }

  async #sync(): Promise<void> {
    this.#changed = this.#queued = false;
    try {
      this.#file ??= await open(this.#path, 'r');
      await this.#file.datasync();
    } catch (error) {
      this.#changed = true;
      throw error;
    }
  }
}
