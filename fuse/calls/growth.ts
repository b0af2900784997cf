/**
 * Moving the readers of a file on to a newer version, which takes proof that it starts with all the bytes of theirs. Either
 * the store has one, or the cache holds all of the older version to compare.
 */
import pTimeout from 'p-timeout';
import type { ByteRange, FileEntry } from '../../mounts/stores/store.js';
import { BLOCK_SIZE, type BlockCache, type Version } from '../cache/block-cache.js';
import { errorCode, ignore } from '../errors.js';
import type { FileInode } from '../tree/inode.js';

const MOST_TO_COMPARE = 16 * 1024 * 1024;
const COMPARED_AT_ONCE = 8 * BLOCK_SIZE;
/** The newer version can itself be replaced while it is looked at. */
const TRIES = 5;
/** `fstat` does not hang with the store. The answer is there for the next one. */
const LONGEST_WAIT_MS = 2_000;

/** A writer's offsets are those of the version that it opened, and a linked file's other names keep theirs. */
export function mayFollow({ bytes, links, state, local, diverged, mount }: FileInode): boolean {
  const isOnlyRead = bytes.isOpen('read') && !bytes.isOpen('write');
  return (
    isOnlyRead && links.length === 0 && state !== 'unlinked' && !local && !diverged && !bytes.failure && !mount.closed
  );
}

/** For `fstat` of an open file. It asks the store no more often than `stat` would, or than `open` if the file is known to grow. */
export async function lookForGrowth(file: FileInode): Promise<void> {
  if (!mayFollow(file) || file.mount.isFresh(file.grows ? 'open' : 'stat', file.confirmedAt)) return;
  await pTimeout(followGrowth(file).catch(ignore), { milliseconds: LONGEST_WAIT_MS, message: false });
}

export function followGrowth(file: FileInode): Promise<void> {
  return (file.following ??= tryToFollow(file).finally(() => (file.following = undefined)));
}

async function tryToFollow(file: FileInode): Promise<void> {
  const { mount, stored, shared } = file;
  for (let tries = 0; tries < TRIES && mayFollow(file); tries++) {
    const { etag } = stored;
    const { path } = file;
    const at = shared.now();
    const unchanged = (): boolean => mayFollow(file) && stored.etag === etag && file.path === path;
    try {
      const entry = await mount.withReadLock(
        () => path,
        () => mount.store.stat(path, 'file'),
      );
      if (etag === undefined || !unchanged()) return;
      if (entry?.kind !== 'folder' && entry?.etag === etag) return void (file.confirmedAt = at);
      const keeps = entry?.kind === 'file' && (await startsWithStored(file, entry));
      if (!unchanged()) return;
      if (keeps) return file.advance(entry, at, true);
      file.diverged = true;
    } catch (error) {
      if (errorCode(error) !== 'ESTALE') throw error;
    }
  }
}

/**
 * Before a file that has moved on is written or locked. A kernel appends at the size that it last heard of, even if its
 * attributes have expired, and the only notice that raises that size is one with bytes in it.
 */
export async function updateKernel(file: FileInode): Promise<void> {
  const { bytes, shared } = file;
  const { kernel } = shared.inodes;
  while (kernel && file.outdatedFrom !== undefined) {
    const { edits, size } = bytes;
    const [last] = size > 0 ? ((await bytes.read({ offset: size - 1, length: 1 }).catch(ignore)) ?? []) : [];
    await kernel.expirePages(file, file.outdatedFrom ?? size);
    if (last && edits === bytes.edits) await kernel.storePages(file, size - 1, last);
    const hasMovedAgain = size !== bytes.size && !bytes.local;
    if (!hasMovedAgain) file.outdatedFrom = undefined;
    // That byte may have been overwritten meanwhile.
    if (edits !== bytes.edits) await kernel.expirePages(file, 0);
  }
}

/** Whether there is proof that this version starts with all the bytes of the file's. */
export async function startsWithStored({ bytes, shared }: FileInode, entry: FileEntry): Promise<boolean> {
  const [old, stored] = [bytes.version, bytes.stored.version];
  if (!old || !stored || entry.size < old.size) return false;
  const { cache } = shared;
  const newer = { ...old, etag: entry.etag, size: entry.size };
  const blockAt = (offset: number): ByteRange => ({ offset, length: Math.min(BLOCK_SIZE, old.size - offset) });
  const last = Math.floor((old.size - 1) / BLOCK_SIZE) * BLOCK_SIZE;
  if (old.size === 0) return true;
  if (await old.store.keepsBytes?.(old.path, stored, entry.etag)) {
    // An append blob is known by the second in which it was made, which its replacement can share.
    const sample = [last, 0].find((offset) => cache.has(old, offset));
    return sample === undefined || isEqual(cache, old, newer, blockAt(sample));
  }
  if (old.size > MOST_TO_COMPARE) return false;
  for (let offset = 0; offset <= last; offset += BLOCK_SIZE) if (!cache.has(old, offset)) return false;
  for (let offset = 0; offset < old.size; offset += COMPARED_AT_ONCE) {
    if (!(await isEqual(cache, old, newer, { offset, length: Math.min(COMPARED_AT_ONCE, old.size - offset) })))
      return false;
  }
  return true;
}

async function isEqual(cache: BlockCache, old: Version, newer: Version, range: ByteRange): Promise<boolean> {
  const before = Buffer.concat(await cache.read(old, range));
  return before.equals(Buffer.concat(await cache.read(newer, range)));
}
