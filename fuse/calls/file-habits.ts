/** What the readers of a folder's files take of them, and so what is worth fetching of the next one. */
import type { ByteRange } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, type Version } from '../cache/block-cache.js';
import { Readahead, type Habit } from '../cache/readahead.js';
import type { FileInode, FolderInode } from '../tree/inode.js';

const MIB = 1024 * 1024;
/** Whoever opens a file this small for reading will want all of it. */
const SMALL_FILE = 256 * 1024;
/** What the kernel first asks for on behalf of `cat` and its like. With less, their readahead begins a round trip later. */
const FIRST_READ = 256 * 1024;
/** From here on, the file's own readahead takes over. */
const LONGEST_START = 8 * MIB;
const LARGEST_REQUEST = 2 * MIB;
const READERS_REMEMBERED = 8;

const readers = new WeakMap<FolderInode, Readahead[]>();

/** The readahead for one opening of a file. */
export function readaheadFor({ parent, shared, size }: FileInode): Readahead {
  const readahead = new Readahead(shared.cache);
  if (parent && size > SMALL_FILE) {
    readers.set(parent, [readahead, ...(readers.get(parent) ?? [])].slice(0, READERS_REMEMBERED));
  }
  return readahead;
}

/** That of the latest reader who has shown one. */
export function habitIn(folder: FolderInode | undefined): Habit | undefined {
  return folder && readers.get(folder)?.find(({ habit }) => habit)?.habit;
}

/** The requests that a reader with this habit would begin with. */
export function firstRanges({ size }: Version, habit: Habit | undefined): ByteRange[] {
  if (size === 0) return [];
  if (size <= SMALL_FILE) return [{ offset: 0, length: size }];
  if (habit === undefined) return [{ offset: 0, length: FIRST_READ }];
  const head = { offset: 0, length: BLOCK_SIZE };
  if (habit === 'footer') return [head, { offset: size - BLOCK_SIZE / 2, length: BLOCK_SIZE / 2 }];
  if (habit === 'head') return [head];
  const end = Math.min(size, LONGEST_START);
  const ranges: ByteRange[] = [];
  for (let offset = 0; offset < end; offset += LARGEST_REQUEST) {
    ranges.push({ offset, length: Math.min(LARGEST_REQUEST, end - offset) });
  }
  return ranges;
}

export function lengthOf(ranges: readonly ByteRange[]): number {
  return ranges.reduce((sum, { length }) => sum + length, 0);
}
