/**
 * Fetches the other files of folders whose files are being opened in no order, as in an epoch of training.
 *
 * It begins with the twelfth such open, and only in a listed folder of which a fair share has been opened. What has been
 * fetched and not opened stays within eight files for each that was, and within three quarters of the cache.
 */
import type { Entry } from '../../mounts/stores/store.js';
import { ignore } from '../errors.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { listedAfter } from '../tree/listing.js';
import { NEVER, type Mount } from '../tree/mount.js';
import { lengthOf, type FileReads } from './file-reads.js';
import { upcoming } from './walk-order.js';

const OPENS_TO_DETECT = 12;
const AHEAD_PER_OPEN = 8;
/** A folder is taken on once two of its files, and one in this many, have been opened. */
const FILES_PER_OPEN = 64;
const CACHE_SHARE = 3 / 4;
/** Leaves most of a store's connections to those who are waiting. */
const FILES_AT_ONCE = 32;
const MOST_FOLDERS = 4096;
/** After this long with no open, the reader has gone. */
const PAUSE_MS = 10_000;

export class ScatteredOpens {
  readonly #mount: Mount;
  readonly #reads: FileReads;
  #lastOpenAt = NEVER;
  #opens = 0;
  readonly #opensIn = new Map<number, number>();
  /** What is left of each folder that was taken on. */
  readonly #left: { readonly folder: FolderInode; readonly files: Iterator<Inode | Entry, void> }[] = [];
  /** The paths that were fetched and not opened yet, with the number of bytes. */
  readonly #waiting = new Map<string, number>();
  #waitingBytes = 0;
  #inFlight = 0;

  constructor(mount: Mount, reads: FileReads) {
    this.#mount = mount;
    this.#reads = reads;
  }

  get isActive(): boolean {
    return this.#mount.machinery.now() - this.#lastOpenAt <= PAUSE_MS;
  }

  /** `isInOrder`: the files after it are being fetched already. */
  opening({ path, wasRead }: FileInode, folder: FolderInode, isInOrder: boolean): void {
    this.#waitingBytes -= this.#waiting.get(path) ?? 0;
    this.#waiting.delete(path);
    if (isInOrder || wasRead) return;
    this.#lastOpenAt = this.#mount.machinery.now();
    if (this.#opensIn.size < MOST_FOLDERS || this.#opensIn.has(folder.id)) {
      const opens = (this.#opensIn.get(folder.id) ?? 0) + 1;
      const isDue = opens >= 2 && opens * FILES_PER_OPEN >= folder.children.size;
      if (isDue) this.#left.push({ folder, files: listedAfter(folder, '') });
      this.#opensIn.set(folder.id, isDue ? -Infinity : opens);
    }
    if (++this.#opens >= OPENS_TO_DETECT) this.#fetch();
  }

  #fetch(): void {
    const mount = this.#mount;
    const { cache, now } = mount.machinery;
    const hasRoom = (): boolean =>
      this.#inFlight < FILES_AT_ONCE &&
      this.#waiting.size < this.#opens * AHEAD_PER_OPEN &&
      this.#waitingBytes < cache.capacity * CACHE_SHARE;
    for (let next; (next = this.#left[0]) && !mount.closed && hasRoom();) {
      const file = next.files.next().value;
      if (!file) this.#left.shift();
      const version = file && upcoming(mount, next.folder.path, file).version;
      if (!version || cache.has(version, 0)) continue;
      const ranges = this.#reads.rangesAhead(next.folder, version);
      for (const range of ranges) cache.prefetch(version, range, { at: now() });
      this.#waiting.set(version.path, lengthOf(ranges));
      this.#waitingBytes += lengthOf(ranges);
      this.#inFlight++;
      void Promise.resolve(cache.arriving(version, 0))
        .catch(ignore)
        .then((arrived) => {
          this.#inFlight--;
          if (arrived) this.#fetch();
        });
    }
  }
}
