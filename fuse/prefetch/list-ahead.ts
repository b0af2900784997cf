/**
 * Lists subfolders before a tree walk asks for them.
 *
 * A walk is one caller that keeps listing subfolders of folders that it has just listed. Nothing is fetched until it has
 * done so twice, and what is fetched ahead grows with the guesses that came true. A listing made ahead serves that caller
 * once, within two seconds, and not at all after a change through this mount at, above or below its folder.
 */
import { LRUCache } from 'lru-cache';
import { childPath, overlap } from '../../mounts/stores/paths.js';
import type { ListPage, Store, TimedPage } from '../../mounts/stores/store.js';
import { ignore } from '../errors.js';

const VALID_MS = 2_000;
const STEPS_TO_DETECT = 2;
const AHEAD_PER_STEP = 8;
const MOST_AHEAD = 128;
const MOST_IN_FLIGHT = 16;
const MOST_ENTRIES_HELD = 10_000;
const MOST_EXPECTED = 10_000;
const MOST_WALKS = 32;

interface Ahead {
  readonly at: number;
  readonly page: Promise<ListPage | undefined>;
  entries: ListPage['entries'] | undefined;
}

class Walk {
  steps = 0;
  inFlight = 0;
  /** Subfolders that the caller may list next. */
  readonly expected = new Set<string>();
  /** Those not yet requested. The last comes first in a depth-first walk. */
  todo: string[] = [];
  readonly ahead = new Map<string, Ahead>();

  /** `at` is the folder that was listed last. */
  constructor(public at: string) {}

  expect(folder: string, page: ListPage): void {
    const found: string[] = [];
    for (const entry of page.entries) {
      if (entry.kind !== 'folder' || this.expected.size >= MOST_EXPECTED) continue;
      const path = childPath(folder, entry.name);
      if (!this.expected.has(path)) found.push(path);
      this.expected.add(path);
    }
    if (found.length > 0) this.todo = [...this.todo, ...found.reverse()].sort((a, b) => (a < b ? 1 : -1));
  }

  get hasRoom(): boolean {
    if (this.steps < STEPS_TO_DETECT || this.inFlight >= MOST_IN_FLIGHT) return false;
    if (this.ahead.size >= Math.min(MOST_AHEAD, this.steps * AHEAD_PER_STEP)) return false;
    let held = 0;
    for (const { entries } of this.ahead.values()) held += entries?.length ?? 0;
    return held < MOST_ENTRIES_HELD;
  }
}

export class ListAhead {
  readonly #walks = new LRUCache<number, Walk>({
    max: MOST_WALKS,
    ttl: VALID_MS,
    ttlAutopurge: true,
    dispose: (walk) => (walk.steps = 0),
  });
  readonly #store: Store;
  readonly #now: () => number;

  constructor(store: Store, now: () => number) {
    this.#store = store;
    this.#now = now;
  }

  /** The first page of a folder. `caller` tells walks apart. */
  async firstPage(folder: string, caller: number): Promise<TimedPage> {
    const walk = this.#step(caller, folder);
    const ahead = walk.ahead.get(folder);
    walk.ahead.delete(folder);
    if (ahead) {
      this.#fill(walk);
      const page = await ahead.page;
      if (page && this.#now() - ahead.at < VALID_MS) return { page, at: ahead.at };
      // The caller is slower than listings keep, so most guesses would be wasted.
      walk.ahead.clear();
      walk.steps = 0;
    }
    const at = this.#now();
    const listing = this.#store.list(folder);
    this.#fill(walk);
    const page = await listing;
    walk.expect(folder, page);
    this.#fill(walk);
    return { page, at };
  }

  /** What a walk will find in a folder that it has not reached yet. Good for a guess, and never for an answer. */
  peek(folder: string): ListPage['entries'] | undefined {
    for (const { ahead } of this.#walks.values()) {
      const entries = ahead.get(folder)?.entries;
      if (entries) return entries;
    }
    return undefined;
  }

  changed(path: string): void {
    for (const { ahead } of this.#walks.values()) {
      for (const folder of ahead.keys()) if (overlap(folder, path)) ahead.delete(folder);
    }
  }

  #step(caller: number, folder: string): Walk {
    let walk = this.#walks.get(caller);
    // `rm -r` lists each folder twice, first to see whether it is empty.
    if (walk?.at === folder) return walk;
    if (walk?.expected.delete(folder)) walk.steps++;
    else walk = new Walk(folder);
    walk.at = folder;
    this.#walks.set(caller, walk);
    return walk;
  }

  #fill(walk: Walk): void {
    while (walk.hasRoom) {
      const folder = walk.todo.pop();
      if (folder === undefined) return;
      if (!walk.expected.has(folder)) continue;
      walk.inFlight++;
      const ahead: Ahead = {
        at: this.#now(),
        entries: undefined,
        page: this.#store
          .list(folder)
          .catch(ignore)
          .then((page) => {
            walk.inFlight--;
            ahead.entries = page?.entries;
            if (page) walk.expect(folder, page);
            this.#fill(walk);
            return page;
          }),
      };
      walk.ahead.set(folder, ahead);
    }
  }
}
