/**
 * What one mount fetches of a file before its readers ask: it buys once renting has cost as much.
 *
 * A read that goes to the store costs a round trip on one connection, and in that time all connections together could have
 * brought much more. So much may be fetched ahead, at the speed that the link has shown, and no more. That keeps any order of
 * reads within about twice the time of the better choice, and a glance pays for nothing. runs.ts spends it in front of a
 * reader that goes on, and rent.ts around one that does not.
 */
import { LRUCache } from 'lru-cache';
import type { ByteRange } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, FIRST_READ, type Version } from '../cache/block-cache.js';
import type { FileInode, FolderInode, Reader } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import { Rent } from './rent.js';
import { Runs, wholeBlocks } from './runs.js';

const MIB = 1024 * 1024;
const MOST_FOLDERS = 1024;
const MOST_FILES = 256;
/** From here on, the file's own reads pay for more. */
const LONGEST_START = 8 * MIB;
const FIRST_REQUEST = 2 * MIB;

/** How much a reader has taken of each end of its file, which it will probably take of the next file too. */
interface Ends {
  head: number;
  tail: number;
}

function rangesAt({ size }: Version, { head, tail }: Ends = { head: FIRST_READ, tail: 0 }): ByteRange[] {
  const end = size <= FIRST_READ ? size : Math.min(size, head, LONGEST_START);
  const ranges: ByteRange[] = [];
  for (let offset = 0; offset < end; offset += FIRST_REQUEST) {
    ranges.push({ offset, length: Math.min(FIRST_REQUEST, end - offset) });
  }
  const length = Math.min(tail, size - end, FIRST_REQUEST);
  return length > 0 ? [...ranges, { offset: size - length, length }] : ranges;
}

export function lengthOf(ranges: readonly ByteRange[]): number {
  return ranges.reduce((sum, { length }) => sum + length, 0);
}

export class FileReads {
  readonly #mount: Mount;
  /** Both by the id of an inode. */
  readonly #taken = new LRUCache<number, Ends>({ max: MOST_FOLDERS });
  readonly #rents = new LRUCache<number, Rent>({ max: MOST_FILES });
  #lastTaken: Ends | undefined;

  constructor(mount: Mount) {
    this.#mount = mount;
  }

  /** What is worth fetching as the file is opened. */
  firstRanges({ parent }: FileInode, version: Version): ByteRange[] {
    return rangesAt(version, parent && this.#taken.get(parent.id));
  }

  /** What is worth fetching of a file in this folder that nobody has opened yet. */
  rangesAhead(folder: FolderInode | undefined, version: Version): ByteRange[] {
    return rangesAt(version, (folder && this.#taken.get(folder.id)) ?? this.#lastTaken);
  }

  reader({ id, parent }: FileInode): Reader {
    const runs = new Runs(this.#mount.cache);
    let rent: Rent | undefined;
    let ends: Ends | undefined;
    const showEnds = (): void => {
      if (ends && parent) this.#taken.set(parent.id, (this.#lastTaken = ends));
    };
    return {
      follow: (version, range, missed) => {
        // It came whole with its `open`.
        if (version.size <= FIRST_READ) return;
        const run = runs.follow(version, range, missed);
        const isAtEnd = range.offset + range.length >= version.size;
        ends ??= { head: BLOCK_SIZE, tail: 0 };
        if (run.start === 0) ends.head = Math.max(ends.head, isAtEnd ? LONGEST_START : run.end);
        else if (isAtEnd) ends.tail = Math.max(ends.tail, Math.min(run.bytesRead, version.size - range.offset));
        if (isAtEnd) showEnds();
        if (!missed || !version.remote) return;
        if (!isOf(rent, version)) {
          rent?.leave();
          (rent = this.#rentOf(id, version)).join();
        }
        const offset = wholeBlocks(range.offset);
        rent?.pay(offset, Math.max(run.end, Math.min(run.fetchedTo, run.start + run.expected)) - offset);
      },
      stop() {
        runs.stop();
        rent?.leave();
        showEnds();
      },
    };
  }

  #rentOf(file: number, version: Version): Rent {
    let rent = this.#rents.get(file);
    if (!rent || !isOf(rent, version)) this.#rents.set(file, (rent = new Rent(this.#mount, version)));
    return rent;
  }
}

function isOf(rent: Rent | undefined, { path, etag }: Version): boolean {
  return rent?.version.etag === etag && rent.version.path === path;
}
