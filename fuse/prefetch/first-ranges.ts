import type { ByteRange } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, FIRST_READ, type Version } from '../cache/block-cache.js';
import type { ReadPattern } from './readahead.js';

const MIB = 1024 * 1024;
/** From here on, the file's own readahead takes over. */
const LONGEST_START = 8 * MIB;
const LARGEST_REQUEST = 2 * MIB;

/** The requests that a reader with this pattern would begin with. */
export function firstRanges({ size }: Version, pattern: ReadPattern | undefined): ByteRange[] {
  if (size <= FIRST_READ || pattern === undefined) return [{ offset: 0, length: Math.min(size, FIRST_READ) }];
  const head = { offset: 0, length: BLOCK_SIZE };
  if (pattern === 'footer') return [head, { offset: size - BLOCK_SIZE / 2, length: BLOCK_SIZE / 2 }];
  if (pattern === 'head') return [head];
  const end = Math.min(size, LONGEST_START);
  const ranges: ByteRange[] = [];
  for (let offset = 0; offset < end; offset += LARGEST_REQUEST) {
    ranges.push({ offset, length: Math.min(LARGEST_REQUEST, end - offset) });
  }
  return ranges;
}
