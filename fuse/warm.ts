/** Fills the cache with files and trees. They are counted first, so that nothing is fetched unless all of it fits. */
import { each } from '../base/each.js';
import { messageOf } from '../base/thrown.js';
import { BLOCK_SIZE, type Version } from './cache/block-cache.js';
import type { Caller } from './calls/caller.js';
import { errorCode, FsError } from './errors.js';
import { resolve, whileStale } from './resolve.js';
import type { FolderInode, Inode } from './tree/inode.js';
import { ask } from './tree/lookup.js';
import { Walk } from './tree/walk.js';
import type { Vfs } from './vfs.js';

const PARTS_AT_ONCE = 64;
const LARGEST_PART = 8 * 1024 * 1024;

export interface Warming {
  readonly counts: { plannedFiles: number; plannedBytes: number; stored: number; bytes: number };
  readonly signal: AbortSignal;
  /** The refusal of files that take `needed` bytes of a cache that has `capacity`. */
  tooLarge(needed: number, capacity: number, cache: 'disk' | 'memory'): Error;
}

interface Part {
  readonly file: { readonly version: Version; partsLeft: number; failed: boolean };
  readonly offset: number;
}

export async function warm(vfs: Vfs, caller: Caller, paths: readonly string[], warming: Warming): Promise<void> {
  const { counts, signal } = warming;
  const { cache } = vfs.root.shared;
  const found = (): AsyncIterable<Version> => filesIn(vfs, caller, paths, signal);
  let needed = 0;
  for await (const version of found()) {
    counts.plannedFiles++;
    counts.plannedBytes += version.size;
    needed += cache.footprint(version.size);
  }
  const capacity = await (cache.disk?.capacity() ?? cache.capacity);
  if (needed > capacity) throw warming.tooLarge(needed, capacity, cache.disk ? 'disk' : 'memory');

  // The parts under way take at most half of the memory cache.
  const step = Math.min(LARGEST_PART, Math.ceil(cache.capacity / 2 / PARTS_AT_ONCE / BLOCK_SIZE) * BLOCK_SIZE);
  async function* parts(): AsyncIterable<Part> {
    for await (const version of found()) {
      const file = { version, partsLeft: Math.max(1, Math.ceil(version.size / step)), failed: false };
      for (let offset = 0; !file.failed && offset < Math.max(1, version.size); offset += step) yield { file, offset };
    }
  }
  let [failures, first]: [number, unknown] = [0, undefined];
  await each(parts(), PARTS_AT_ONCE, async ({ file, offset }) => {
    const length = Math.min(step, file.version.size - offset);
    try {
      if (length > 0) await cache.warm(file.version, { offset, length }, signal);
      counts.bytes += length;
      if (--file.partsLeft === 0) counts.stored++;
    } catch (error) {
      // A file that was replaced, archived or closed to us says nothing of the others.
      if (errorCode(error) === 'EIO') throw error;
      if (!file.failed) failures++;
      [file.failed, first] = [true, first ?? error];
    }
  });
  if (failures === 0) return;
  const message = `${counts.stored} files are in the cache, and ${failures} could not be fetched: ${messageOf(first)}`;
  throw new FsError(errorCode(first), message);
}

/** What a store has of them. Files on this machine's own disk need no cache, and symlinks in a tree are not followed. */
async function* filesIn(
  vfs: Vfs,
  caller: Caller,
  paths: readonly string[],
  signal: AbortSignal,
): AsyncIterable<Version> {
  async function* within(walk: Walk, inode: Inode | undefined): AsyncIterable<Version> {
    signal.throwIfAborted();
    if (inode?.kind === 'folder') yield* below(walk, inode);
    const version = inode?.kind === 'file' ? inode.bytes.version : undefined;
    if (!inode || !version?.remote) return;
    vfs.checkAccess(inode, { read: true }, caller);
    yield version;
  }
  async function* below(walk: Walk, folder: FolderInode): AsyncIterable<Version> {
    for await (const batch of walk.list(folder)) {
      for (const entry of batch) {
        yield* within(walk, entry.inode.kind === 'folder' ? await walk.enter(folder, entry) : entry.inode);
      }
    }
  }
  for (const path of paths) {
    const { inode } = await whileStale(() => resolve(vfs, vfs.root, path, { follow: true, caller }));
    if (!inode) throw new FsError('ENOENT', `${path} does not exist.`);
    const present = inode.kind === 'file' && inode.parent ? await ask(inode.parent, inode.name) : inode;
    const walk = new Walk((folder) => vfs.checkAccess(folder, { read: true, execute: true }, caller));
    try {
      yield* within(walk, present);
    } finally {
      walk.close();
    }
  }
}
