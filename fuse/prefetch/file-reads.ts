/** What one mount fetches of a file before its readers ask. */
import { LRUCache } from 'lru-cache';
import type { ByteRange } from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import type { FileInode, FolderInode, Reader } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import { firstRanges } from './first-ranges.js';
import { Readahead, type ReadPattern } from './readahead.js';

const MOST_FOLDERS = 1024;

export class FileReads {
  readonly #mount: Mount;
  readonly #taken = new LRUCache<number, ReadPattern>({ max: MOST_FOLDERS });
  #lastTaken: ReadPattern | undefined;

  constructor(mount: Mount) {
    this.#mount = mount;
  }

  /** What is worth fetching as the file is opened. */
  firstRanges({ parent }: FileInode, version: Version): ByteRange[] {
    return firstRanges(version, parent && this.#taken.get(parent.id));
  }

  /** What is worth fetching of a file in this folder that nobody has opened yet. */
  rangesAhead(folder: FolderInode | undefined, version: Version): ByteRange[] {
    return firstRanges(version, (folder && this.#taken.get(folder.id)) ?? this.#lastTaken);
  }

  reader({ parent }: FileInode): Reader {
    return new Readahead(this.#mount.cache, (taken) => parent && this.#taken.set(parent.id, (this.#lastTaken = taken)));
  }
}

export function lengthOf(ranges: readonly ByteRange[]): number {
  return ranges.reduce((sum, { length }) => sum + length, 0);
}
