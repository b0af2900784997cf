/**
 * A folder between `opendir` and `closedir`.
 *
 * Java, glob and many others take an error from `readdir` for the folder's end. So the store is asked at `opendir`, and
 * for more than the first page.
 */
import type { FolderInode } from '../tree/inode.js';
import { listFolder, type Listed } from '../tree/listing.js';

const MOST_HELD_BY_ONE = 60_000;
const MOST_HELD_BY_ALL = 120_000;
/** A descriptor may be opened long before it is read. */
const VALID_MS = 1_000;

interface Held {
  readonly pages: Listed[][];
  readonly rest: AsyncGenerator<Listed[], void>;
  readonly revision: number;
  readonly at: number;
}

export class OpenFolder {
  static #entriesHeld = 0;
  #held: Held | undefined;

  /** `caller` tells one tree walk from another. */
  constructor(
    readonly folder: FolderInode,
    readonly caller: number | undefined,
  ) {}

  /** Lists the folder for the next call of `pages`. */
  async list(): Promise<void> {
    const { revision } = this.folder;
    const rest = listFolder(
      this.folder,
      this.caller,
      Math.min(MOST_HELD_BY_ONE, MOST_HELD_BY_ALL - OpenFolder.#entriesHeld),
    );
    const pages: Listed[][] = [];
    try {
      for (let count = 0; count < MOST_HELD_BY_ONE && (count === 0 || OpenFolder.#entriesHeld < MOST_HELD_BY_ALL);) {
        const page = await rest.next();
        if (page.done) break;
        pages.push(page.value);
        count += page.value.length;
        OpenFolder.#entriesHeld += page.value.length;
      }
    } catch (error) {
      OpenFolder.#letGo(pages);
      throw error;
    }
    this.close();
    this.#held = { pages, rest, revision, at: this.folder.shared.now() };
  }

  /** The entries from the start. Each later call lists anew, as `rewinddir` should. */
  async *pages(): AsyncGenerator<Listed[], void> {
    const unchanged = (): boolean => this.#held?.revision === this.folder.revision;
    if (!this.#held) return yield* listFolder(this.folder, this.caller);
    if (!unchanged() || this.folder.shared.now() - this.#held.at > VALID_MS) {
      await this.list().catch((error: unknown) => {
        // What the folder held at `opendir` is a true answer too.
        if (!unchanged()) throw error;
      });
    }
    const held = this.#held;
    this.close();
    yield* held.pages;
    yield* held.rest;
  }

  close(): void {
    OpenFolder.#letGo(this.#held?.pages ?? []);
    this.#held = undefined;
  }

  static #letGo(pages: readonly Listed[][]): void {
    for (const page of pages) OpenFolder.#entriesHeld -= page.length;
  }
}
