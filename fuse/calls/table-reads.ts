/** Which files are being read as tables: their footer first, and then some of their columns. */
import { LRUCache } from 'lru-cache';
import type { ByteRange } from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import { ColumnReadahead, type Projection } from '../cache/column-readahead.js';
import type { Habit } from '../cache/readahead.js';
import { ignore } from '../errors.js';
import type { FileInode, FolderInode } from '../tree/inode.js';

const SMALLEST_TABLE = 2 * 1024 * 1024;
const MOST_TABLES = 32;

/** By inode, since engines open a file for its footer and again for its rows, and the kernel keeps the footer. */
const footerWasRead = new WeakSet<FileInode>();
const tables = new LRUCache<FileInode, ColumnReadahead>({ max: MOST_TABLES });
const projections = new WeakMap<FolderInode, Projection>();

export function followTable(file: FileInode, version: Version, range: ByteRange, habit: Habit | undefined): void {
  const { parent, shared } = file;
  if (!parent || file.local || version.size < SMALLEST_TABLE) return;
  if (!footerWasRead.has(file)) return void (habit === 'footer' && footerWasRead.add(file));
  const projection = projections.get(parent) ?? { columns: new Set(), reach: 0 };
  const table = tables.get(file) ?? new ColumnReadahead(shared.cache, projection);
  projections.set(parent, projection);
  tables.set(file, table);
  table.follow(version, range).catch(ignore);
}
