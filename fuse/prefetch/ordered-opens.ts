/**
 * Fetches the start of the next files while files are being opened in the order of a listing, or of a walk through folders.
 *
 * Nothing is fetched before the third file in a row, and the number fetched ahead doubles with each further one. A reader
 * that stops has wasted at most the start of 48 files, and a quarter of the cache.
 */
import { LRUCache } from 'lru-cache';
import type { FileInode, FolderInode } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import { lengthOf, type FileReads } from './file-reads.js';
import type { ListAhead } from './list-ahead.js';
import { filesAfter } from './walk-order.js';

const OPENS_TO_DETECT = 3;
const MOST_AHEAD = 48;
const CACHE_SHARE = 1 / 4;
/** A pattern such as *.csv leaves some files out, and threads that share a list keep its order only roughly. */
const LONGEST_SKIP = 3;
const MOST_EXPECTED = 64;

/** Files opened in a row. */
interface Run {
  readonly opens: number;
  /** How many bytes have been asked for of each file ahead. */
  readonly fetched: ReadonlyMap<string, number>;
}

export class OrderedOpens {
  readonly #mount: Mount;
  readonly #listAhead: ListAhead;
  readonly #reads: FileReads;
  /** The paths that would continue a run. */
  readonly #expected = new LRUCache<string, Run>({ max: MOST_EXPECTED });

  constructor(mount: Mount, listAhead: ListAhead, reads: FileReads) {
    this.#reads = reads;
    this.#mount = mount;
    this.#listAhead = listAhead;
  }

  /** True if the files after it are being fetched. */
  opening(file: FileInode, folder: FolderInode): boolean {
    const { cache, machinery } = this.#mount;
    const before = this.#expected.get(file.path);
    const opens = (before?.opens ?? 0) + 1;
    const fetched = new Map<string, number>();
    const run = { opens, fetched };
    const ahead = opens < OPENS_TO_DETECT || file.wasRead ? 0 : Math.min(MOST_AHEAD, 2 ** (opens - 1));
    let [count, room] = [0, cache.capacity * CACHE_SHARE];
    for (const { path, version } of filesAfter(file, this.#listAhead)) {
      if (++count <= LONGEST_SKIP) this.#expected.set(path, run);
      else if (count > ahead || room < 0) break;
      if (!version || ahead === 0) continue;
      const ranges = this.#reads.rangesAhead(folder, version);
      const length = lengthOf(ranges);
      if ((room -= length) < 0) continue;
      fetched.set(path, length);
      if (length <= (before?.fetched.get(path) ?? 0)) continue;
      for (const range of ranges) cache.prefetch(version, range, { at: machinery.now() });
    }
    return opens >= OPENS_TO_DETECT;
  }
}
