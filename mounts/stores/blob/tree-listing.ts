/**
 * The listings of many folders from one listing with no delimiter, which is read as a walk needs it.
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

/** Where a page begins, and the last name before it. */
interface Start {
  readonly marker: string | undefined;
  readonly after: string | undefined;
}

interface Whole {
  readonly prefix: string;
  readonly items: ListedBlob[];
  readonly at: number;
}

const FIRST: Start = { marker: undefined, after: undefined };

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
  #starts = [FIRST];
  /** The page that the listing began with, or went back to. */
  #from = FIRST;
  #next: Start | undefined = FIRST;
  #last: string | undefined;
  #count = 0;

  constructor(container: Container, prefix: string, now: () => number) {
    this.#container = container;
    this.#top = prefix;
    this.#now = now;
  }

  /** Each folder is given once. Undefined if it must be listed by itself. */
  async take(prefix: string): Promise<Whole | undefined> {
    for (let made = 0; made < MOST_REQUESTS && this.#next && this.#mayCome(prefix); made++) {
      await this.#read(this.#next.marker);
    }
    const run = this.#whole.get(prefix);
    this.#whole.delete(prefix);
    return run?.items && { prefix, items: run.items, at: run.at };
  }

  /** Reads one page, going back if the folder has been passed, and gives up all folders that are whole by then. */
  async around(prefix: string): Promise<{ whole: Whole[]; count: number }> {
    if (!this.#next || !(this.#open.has(prefix) || this.#precedes(this.#last, prefix))) {
      this.#starts = this.#starts.filter(({ after }) => this.#precedes(after, prefix));
      this.#next = this.#from = this.#starts.at(-1) ?? FIRST;
      this.#last = this.#from.after;
      this.#open.clear();
    }
    const before = this.#count;
    await this.#read(this.#next.marker);
    const whole = [...this.#whole].flatMap(([prefix, { items, at }]) => (items ? [{ prefix, items, at }] : []));
    this.#whole.clear();
    return { whole: whole.sort((a, b) => a.prefix.length - b.prefix.length), count: this.#count - before };
  }

  #mayCome(prefix: string): boolean {
    const run = this.#open.get(prefix);
    return run ? run.items !== undefined : !this.#whole.has(prefix) && this.#precedes(this.#last, prefix);
  }

  #precedes(name: string | undefined, prefix: string): boolean {
    // A hierarchical account sorts the slash first.
    const key = (text: string): string => (this.#container.account.hierarchical ? text.replaceAll('/', '\0') : text);
    return name === undefined || key(name) < key(prefix);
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
    if (page.marker !== undefined) this.#starts.push((this.#next = { marker: page.marker, after: this.#last }));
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
    const hasBegun = this.#from.after?.startsWith(prefix);
    this.#open.set(prefix, (run = { items: hasBegun ? undefined : [], at, after: this.#count }));
    const parent = prefix.slice(0, prefix.slice(0, -1).lastIndexOf('/') + 1);
    if (prefix !== this.#top) this.#runOf(parent, at).items?.push({ name: prefix, properties: undefined });
    return run;
  }
}
