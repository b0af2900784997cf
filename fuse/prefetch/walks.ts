/**
 * Tree walks, which are the one exception to "a listing and a missing name ask the store".
 *
 * A walk is a process that has listed a folder and gone into two of the folders that it found, in any order. From then on,
 * a folder below that is new to it may be answered by a listing that was requested since, at most 2 s ago, unless something at,
 * above or below the folder has been changed through this mount. Once the thread has turned to another folder, or lingered,
 * the walk has passed. Coming back asks the store, and nothing older than that answers below the folder either.
 */
import { LRUCache } from 'lru-cache';
import type { Changes } from '../tree/changes.js';
import { foldersAbove, type FolderInode, type Walker } from '../tree/inode.js';
import { isComplete } from '../tree/listing.js';
import { NEVER, type Mount } from '../tree/mount.js';
import type { ListAhead } from './list-ahead.js';

const VALID_MS = 2_000;
const STEPS_TO_DETECT = 2;
/** Enough to list a folder again and to look for a few names in it. Whoever waits for a name there asks the store. */
const STAY_MS = 100;
const IDLE_MS = 60_000;
/** Single folders can be listed side by side, so a page must spare this many times as many requests. */
const SIDE_BY_SIDE = 4;
/** For all walks together, since each folder may turn out to fill a page. */
const MOST_BESIDE = { folders: 16, names: 10_000 } as const;

interface Walk {
  readonly top: string;
  readonly beganAt: number;
  steps: number;
  steppedAt: number;
  /** When it was detected, or went on after a pause. */
  since: number;
  /** How many steps it has made since the last folder that was not listed ahead, and how many names the latest had. */
  hits: number;
  names: number;
}

interface Visit {
  readonly walk: Walk;
  isListed: boolean;
  backAt: number;
}

export class Walks {
  readonly #mount: Mount;
  readonly #changes: Changes;
  readonly #ahead: ListAhead;
  /** By process and path. */
  readonly #visits = new LRUCache<string, Visit>({ maxSize: 50_000, sizeCalculation: () => 1 });
  /** Where each thread is, since when, and whether that folder was listed ahead of it. */
  readonly #stays = new LRUCache<number, { readonly visit: Visit; at: number; isAhead: boolean }>({ max: 256 });

  constructor(mount: Mount, changes: Changes, ahead: ListAhead) {
    this.#mount = mount;
    this.#changes = changes;
    this.#ahead = ahead;
  }

  /** Whether the folder's known children may answer this question. It lists ahead where that pays. */
  async answers(
    folder: FolderInode,
    { thread, process = thread }: Walker,
    question: 'list' | 'missing',
  ): Promise<boolean> {
    if (thread === undefined) return false;
    const { now } = this.#mount.machinery;
    const visitOf = ({ path }: FolderInode): Visit | undefined => this.#visits.get(`${process} ${path}`);
    const above = foldersAbove(folder);
    const visits = above.map(visitOf);
    const walk = visits.reduce(laterWalk, undefined);
    const own = visitOf(folder);
    const stay = this.#stays.get(thread);
    const stays = own !== undefined && stay?.visit === own && now() - stay.at < STAY_MS;
    const isNew = walk && now() - walk.steppedAt < IDLE_MS && laterWalk(walk, own) === walk && own?.walk !== walk;
    if (!stays && !isNew && question === 'missing') {
      if (own) own.backAt = now();
      this.#stays.delete(thread);
      return false;
    }
    const visit = stays ? own : { walk: isNew ? walk : this.#begin(folder), isListed: false, backAt: NEVER };
    visit.isListed ||= question === 'list';
    this.#visits.set(`${process} ${folder.path}`, visit);
    const here = stays ? stay : { visit, at: now(), isAhead: false };
    this.#stays.set(thread, here);
    // Who makes folders is writing a tree, and would outdate whatever was listed.
    if (visit.walk !== walk || this.#changes.lastOf(folder.path) > walk.beganAt) return false;

    const isAnswered = (each: FolderInode): boolean =>
      each.listedAt >= Math.max(walk.since, visit.backAt, ...visits.map((other) => other?.backAt ?? NEVER)) &&
      each.listedAt > Math.max(now() - VALID_MS, each.droppedAt, this.#changes.lastAround(each.path));
    if (stays) return here.isAhead && isAnswered(folder);

    const within = above.filter(({ path }) => path.length >= walk.top.length);
    const hasPaused = now() - walk.steppedAt >= VALID_MS;
    walk.steppedAt = now();
    this.#ahead.pay(within, folder, 1, VALID_MS);
    if (visits.at(-1)?.isListed) walk.steps++;
    if (walk.steps < STEPS_TO_DETECT || isComplete(folder, question)) return false;
    walk.since = hasPaused ? now() : Math.min(walk.since, now());

    if (!isAnswered(folder)) await this.#ahead.underWay(folder);
    const top = isAnswered(folder) ? undefined : this.#ahead.dueAmong(within, SIDE_BY_SIDE);
    if (top) await this.#ahead.listTree(top, folder, VALID_MS);
    walk.hits++;
    if (!isAnswered(folder)) {
      if (!hasPaused) this.#listBeside(folder, walk, (each) => visitOf(each)?.walk !== walk && !isAnswered(each));
      if (this.#ahead.hasSmallTree(folder)) await this.#ahead.listTree(folder, folder, VALID_MS);
      walk.hits = 0;
    }
    const answered = isAnswered(folder);
    if (answered) walk.names = folder.children.size;
    // The wait was ours, and no lingering.
    Object.assign(here, { at: now(), isAhead: answered });
    return answered;
  }

  #begin({ path }: FolderInode): Walk {
    const now = this.#mount.machinery.now();
    return {
      top: path,
      beganAt: now,
      steps: 0,
      steppedAt: now,
      since: Infinity,
      hits: 0,
      names: 0,
    };
  }

  /** Where a tree is too large to list, or is refused, the nearest folders are listed side by side: twice as many as were used. */
  #listBeside(folder: FolderInode, { hits, names }: Walk, isWanted: (folder: FolderInode) => boolean): void {
    const siblings = [...(folder.parent?.children.values() ?? [])].filter((each) => each.kind === 'folder');
    const at = siblings.indexOf(folder);
    let left = Math.min(2 * hits - 1, MOST_BESIDE.folders - this.#ahead.countUnderWay, MOST_BESIDE.names / names);
    for (let turn = 2; turn < 2 * siblings.length && left >= 1; turn++) {
      const sibling = siblings[turn % 2 === 0 ? at + turn / 2 : at - (turn - 1) / 2];
      if (sibling?.role !== 'plain' || !isWanted(sibling)) continue;
      if (this.#ahead.hasSmallTree(sibling)) void this.#ahead.listTree(sibling, sibling, VALID_MS);
      else this.#ahead.listPage(sibling, '');
      left--;
    }
  }
}

/** Coming back to list a folder begins a new walk there, which takes over below it. */
function laterWalk(walk: Walk | undefined, visit: Visit | undefined): Walk | undefined {
  return visit && visit.walk.beganAt > (walk?.beganAt ?? NEVER) ? visit.walk : walk;
}
