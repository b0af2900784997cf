/**
 * Hears what one mount is asked to list, open and read, and fetches what will probably be asked next.
 *
 * It fills the block cache and starts listings, and does nothing else: every call gives the same result without it. It
 * starts only once a pattern has shown itself, and each rule states how much a wrong guess can waste.
 */
import { LRUCache } from 'lru-cache';
import pTimeout from 'p-timeout';
import type { ByteRange, TimedPage } from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import { ignore } from '../errors.js';
import type { FileInode, FolderInode, Planner, Reader } from '../tree/inode.js';
import { listPageOf } from '../tree/listing.js';
import type { Mount } from '../tree/mount.js';
import { FileReads } from './file-reads.js';
import { ListAhead } from './list-ahead.js';
import { OrderedOpens } from './ordered-opens.js';
import { ScatteredOpens } from './scattered-opens.js';

const MOST_FOLDERS = 1024;
const ONE_PAGE = 5000;
/** Half of the time that its answers last by default. */
const WAIT_FOR_A_PAGE_MS = 5000;
/** A page is worth so many requests for one name, and one more for so many entries. It answers an `open` only briefly. */
const PAGE_COST = { stat: { misses: 8, entries: 500 }, open: { misses: 12, entries: 100 } } as const;

export class MountPlanner implements Planner {
  readonly #mount: Mount;
  readonly #listAhead: ListAhead;
  readonly #ordered: OrderedOpens;
  #scattered: ScatteredOpens | undefined;
  readonly #reads: FileReads;
  readonly #misses = new LRUCache<string, { readonly since: number; count: number }>({ max: MOST_FOLDERS });
  readonly #pagesUnderWay = new Map<FolderInode, Promise<void>>();

  constructor(mount: Mount) {
    this.#mount = mount;
    this.#listAhead = new ListAhead(mount.store, mount.machinery.now);
    this.#reads = new FileReads(mount);
    this.#ordered = new OrderedOpens(mount, this.#listAhead, this.#reads);
    mount.watchers.add((path) => this.#listAhead.changed(path));
  }

  firstPage(path: string, walker: number): Promise<TimedPage> {
    return this.#listAhead.firstPage(path, walker);
  }

  /** Once single names have cost as much as a page within the time that an answer lasts, their page is listed. */
  missed(folder: FolderInode, name: string, question: 'stat' | 'open'): void {
    if (this.#pagesUnderWay.has(folder)) return;
    const key = `${folder.id} ${question}`;
    let misses = this.#misses.get(key);
    if (!misses || misses.since < folder.listedAt || !this.#mount.isFresh(question, misses.since)) {
      this.#misses.set(key, (misses = { since: folder.shared.now(), count: 0 }));
    }
    const cost = PAGE_COST[question];
    const entries = Math.min(folder.children.size, ONE_PAGE);
    if (++misses.count < cost.misses + Math.floor(entries / cost.entries)) return;
    this.#misses.delete(key);
    const listed = listPageOf(folder, name)
      .catch(ignore)
      .then(() => void this.#pagesUnderWay.delete(folder));
    this.#pagesUnderWay.set(folder, pTimeout(listed, { milliseconds: WAIT_FOR_A_PAGE_MS, fallback: ignore }));
  }

  pageUnderWay(folder: FolderInode): Promise<void> | undefined {
    return this.#pagesUnderWay.get(folder);
  }

  opening(file: FileInode): void {
    const { parent } = file;
    if (!parent?.pages) return;
    const isInOrder = this.#ordered.opening(file, parent);
    if (!this.#scattered?.isActive)
      this.#scattered = isInOrder ? undefined : new ScatteredOpens(this.#mount, this.#reads);
    this.#scattered?.opening(file, parent, isInOrder);
  }

  firstRanges(file: FileInode, version: Version): ByteRange[] {
    return this.#reads.firstRanges(file, version);
  }

  reader(file: FileInode): Reader {
    return this.#reads.reader(file);
  }
}

/** Gives each mount its planner, which lasts as long as the mount. */
export function planners(): (mount: Mount) => Planner {
  const known = new WeakMap<Mount, Planner>();
  return (mount) => {
    let planner = known.get(mount);
    if (!planner) known.set(mount, (planner = new MountPlanner(mount)));
    return planner;
  };
}
