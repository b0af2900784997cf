/**
 * The listings of many folders from one listing with no delimiter, which is read as a depth-first walk needs it.
 *
 * Both kinds of account list all that is below a folder in one run, so a folder is whole once the listing has left it. One
 * with more than a page below it is not kept, and neither is much that the walk has not come for, which bounds the memory.
 */
import { LRUCache } from 'lru-cache';
import { StoreError } from '../store-error.js';
import type { Container } from './container.js';
import type { ListedBlob } from './listing-xml.js';
import { mayFollow, PAGE_SIZE } from './listing.js';
import { isFolder } from './properties.js';

/** For one folder. So passing over a huge one costs no more than this. */
const MOST_REQUESTS = 2;

interface Run {
  /** As a delimited listing would give them. Undefined once there has been too much below it. */
  items: ListedBlob[] | undefined;
  /** When the request left that first showed it, and how many blobs had come before. */
  readonly at: number;
  readonly after: number;
}

export class TreeListing {
  readonly #container: Container;
  readonly #top: string;
  readonly #now: () => number;
  /** Both by prefix. */
  readonly #open = new Map<string, Run>();
  readonly #whole = new LRUCache<string, Run>({
    maxSize: 6 * PAGE_SIZE,
    sizeCalculation: ({ items }) => 1 + (items?.length ?? 0),
  });
  #next: { readonly marker: string | undefined } | undefined = { marker: undefined };
  #last: string | undefined;
  #count = 0;

  constructor(container: Container, prefix: string, now: () => number) {
    this.#container = container;
    this.#top = prefix;
    this.#now = now;
  }

  /** Each folder is given once. Undefined if it must be listed by itself. */
  async take(prefix: string): Promise<{ items: ListedBlob[]; at: number } | undefined> {
    for (let made = 0; made < MOST_REQUESTS && this.#next && this.#mayCome(prefix); made++) {
      await this.#read(this.#next.marker);
    }
    const run = this.#whole.get(prefix);
    this.#whole.delete(prefix);
    return run?.items && { items: run.items, at: run.at };
  }

  #mayCome(prefix: string): boolean {
    const run = this.#open.get(prefix);
    if (run) return run.items !== undefined;
    // A hierarchical account sorts the slash first.
    const key = (name: string): string => (this.#container.account.hierarchical ? name.replaceAll('/', '\0') : name);
    return !this.#whole.has(prefix) && (this.#last === undefined || key(this.#last) < key(prefix));
  }

  async #read(marker: string | undefined): Promise<void> {
    const at = this.#now();
    this.#next = undefined;
    const page = await this.#container
      .list({ prefix: this.#top, limit: PAGE_SIZE, marker }, { probe: true })
      .catch((error: unknown) => {
        // An ACL on any one folder refuses the whole. The listing of that folder will tell.
        if (!(error instanceof StoreError) || error.transient) throw error;
      });
    if (!page) return;
    for (const item of page.items) if (item.name.startsWith(this.#top)) this.#add(item, at);
    if (page.marker !== undefined) this.#next = { marker: page.marker };
    for (const [prefix, run] of this.#open) {
      if (!this.#next || (prefix !== this.#top && !mayFollow(prefix.slice(0, -1), this.#last ?? ''))) {
        this.#open.delete(prefix);
        this.#whole.set(prefix, run);
      } else if (this.#count - run.after >= PAGE_SIZE) {
        run.items = undefined;
      }
    }
  }

  #add(item: ListedBlob, at: number): void {
    const { name, properties } = item;
    this.#runOf(name.slice(0, name.lastIndexOf('/') + 1), at).items?.push(item);
    if (properties && isFolder(properties) && !name.endsWith('/') && !this.#open.has(`${name}/`))
      this.#open.set(`${name}/`, { items: [], at, after: this.#count });
    this.#last = name;
    this.#count++;
  }

  #runOf(prefix: string, at: number): Run {
    let run = this.#open.get(prefix);
    if (run) return run;
    this.#open.set(prefix, (run = { items: [], at, after: this.#count }));
    const parent = prefix.slice(0, prefix.slice(0, -1).lastIndexOf('/') + 1);
    if (prefix !== this.#top) this.#runOf(parent, at).items?.push({ name: prefix, properties: undefined });
    return run;
  }
}
