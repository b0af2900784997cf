/**
 * Fetches the other files of a folder whose files are being opened, however they were found.
 *
 * An open that finds nothing fetched has the nearest known files fetched, on the side to which the opens have moved. That
 * reaches as far as the highest folder in which they have moved, so the files of a partitioned table are neighbours too. Each
 * open pays for a few more, which bounds the waste, and what waits for a reader stays within three quarters of the cache.
 */
import { LRUCache } from 'lru-cache';
import { isWithin, listingKey } from '../../mounts/stores/paths.js';
import { ignore } from '../errors.js';
import { foldersAbove, type FileInode, type FolderInode, type Inode } from '../tree/inode.js';
import { listedBeside } from '../tree/listing.js';
import type { Mount } from '../tree/mount.js';
import { lengthOf, type FileReads } from './file-reads.js';

const OPENS_TO_DETECT = 3;
/** How many files an open pays for: if it was fetched ahead, if it was not, and if little of its folder has been opened. */
const FILES_PER = { hit: 6, miss: 8, rareMiss: 0.5 } as const;
const RARE = 1 / 64;
const CACHE_SHARE = 3 / 4;
const MOST_WAITING = 4096;
/** Leaves most of a store's connections to those who are waiting. */
const FILES_AT_ONCE = 48;
/** A reader that takes a file so near the front has left out those before it. */
const LONGEST_SKIP = 8;
const MOST_PASSED_OVER = 2048;
/** After this long with no open, the readers have gone. */
const PAUSE_MS = 10_000;

/** The opens at and below one folder. */
interface Run {
  opens: number;
  lastPath: string;
  lastAt: number;
  paidFor: number;
  next?: Iterator<Inode, void>;
}

export class Neighbours {
  readonly #mount: Mount;
  readonly #reads: FileReads;
  readonly #runs = new LRUCache<number, Run>({ max: 2048 });
  /** What was fetched and not opened yet, by path, the oldest first. */
  readonly #waiting = new Map<string, { readonly run: Run; readonly bytes: number }>();
  #waitingBytes = 0;
  #inFlight = 0;

  constructor(mount: Mount, reads: FileReads) {
    this.#mount = mount;
    this.#reads = reads;
  }

  opening(file: FileInode): void {
    const { path } = file;
    const fetchedBy = this.#waiting.get(path)?.run;
    if (!fetchedBy && !this.#isMissing(file)) return;
    const now = this.#mount.machinery.now();
    const runs = foldersAbove(file).map((folder) => {
      const known = this.#runs.get(folder.id);
      const run: Run =
        known && now - known.lastAt < PAUSE_MS ? known : { opens: 0, lastPath: path, lastAt: now, paidFor: 0 };
      const { lastPath } = run;
      this.#runs.set(folder.id, Object.assign(run, { opens: run.opens + 1, lastPath: path, lastAt: now }));
      return { folder, run, lastPath };
    });
    if (fetchedBy) {
      this.#take(path, fetchedBy);
      fetchedBy.paidFor += FILES_PER.hit;
      return this.#fetch(fetchedBy);
    }
    const busy = runs.filter(({ run }) => run.opens >= OPENS_TO_DETECT);
    const lowest = busy.at(-1);
    if (!lowest) return;
    const { folder, run, lastPath } = lowest;
    const top = busy.find((each, depth) => !isWithin(each.lastPath, runs[depth + 1]?.folder.path ?? path)) ?? lowest;
    run.paidFor += run.opens < folder.children.size * RARE ? FILES_PER.rareMiss : FILES_PER.miss;
    run.next = around(file, top.folder, path < lastPath ? -1 : 1);
    this.#fetch(run, file);
  }

  #isMissing(file: FileInode): boolean {
    const version = file.kind !== 'file' || file.local || file.wasRead ? undefined : file.bytes.version;
    return version !== undefined && version.size > 0 && !this.#mount.cache.has(version, 0);
  }

  #take(path: string, run: Run): void {
    const skipped: string[] = [];
    for (const each of this.#waiting.keys()) {
      if (each === path) for (const one of skipped) if (this.#waiting.get(one)?.run === run) this.#writeOff(one);
      if (each === path || skipped.push(each) > LONGEST_SKIP) break;
    }
    this.#writeOff(path);
  }

  #writeOff(path: string): void {
    this.#waitingBytes -= this.#waiting.get(path)?.bytes ?? 0;
    this.#waiting.delete(path);
  }

  /** `opened` fetches its own bytes. */
  #fetch(run: Run, opened?: FileInode): void {
    const { cache, now } = this.#mount.machinery;
    for (const [path, { run: its }] of this.#waiting) {
      if (now() - its.lastAt < PAUSE_MS) break;
      this.#writeOff(path);
    }
    const hasRoom = (): boolean =>
      this.#inFlight < FILES_AT_ONCE &&
      this.#waiting.size < MOST_WAITING &&
      this.#waitingBytes < cache.capacity * CACHE_SHARE;
    run.paidFor = Math.min(run.paidFor, MOST_WAITING);
    for (let seen = 0; seen < MOST_PASSED_OVER && run.paidFor >= 1 && !this.#mount.closed && hasRoom(); seen++) {
      const file = run.next?.next().value;
      if (!file) return;
      const version = file.kind !== 'folder' && file !== opened && this.#isMissing(file) && file.bytes.version;
      if (!version || file.unchangeable === 'archived') continue;
      const ranges = this.#reads.rangesAhead(file.parent, version);
      for (const range of ranges) cache.prefetch(version, range, { at: now() });
      this.#writeOff(version.path);
      this.#waiting.set(version.path, { run, bytes: lengthOf(ranges) });
      this.#waitingBytes += lengthOf(ranges);
      run.paidFor--;
      this.#inFlight++;
      void Promise.resolve(cache.arriving(version, 0))
        .catch(ignore)
        .then((arrived) => {
          this.#inFlight--;
          if (arrived) this.#fetch(run);
        });
    }
  }
}

/** What listings have shown below `top`: from the file to one end, and then to the other. It makes no request. */
function* around(file: FileInode, top: FolderInode, step: 1 | -1): Generator<Inode, void> {
  for (const side of [step, step === 1 ? -1 : 1] as const) {
    for (let at: Inode = file; at !== top && at.parent; at = at.parent) yield* below(at.parent, side, listingKey(at));
  }
}

function* below(folder: FolderInode, step: 1 | -1, key?: string): Generator<Inode, void> {
  for (const child of listedBeside(folder, step, key)) {
    yield child;
    if (child.kind === 'folder' && child.role === 'plain') yield* below(child, step);
  }
}
