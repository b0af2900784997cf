/** Between a file's draft and the block cache. */
import type { ByteRange } from '../../mounts/stores/store.js';
import type { BlockCache, Version } from '../cache/block-cache.js';
import { FsError, ignore } from '../errors.js';
import type { Draft } from '../staging/draft.js';
import { readSnapshot, type Snapshot } from '../staging/snapshot.js';

const MIB = 1024 * 1024;
/** A file up to this size is copied whole when it is edited, so that a lost race leaves all of the edit to save. */
export const COPIED_WHOLE = 4 * MIB;
const COPIED_AHEAD = 8;

/** Copies what the draft still takes from the store into the draft, for as long as that is `needed`. */
export async function copyBase(
  draft: Draft,
  read: (range: ByteRange) => Promise<Buffer[]>,
  needed: () => boolean,
): Promise<void> {
  const ahead: { offset: number; parts: Promise<Buffer[]> }[] = [];
  for (let next = draft.nextBase(0, MIB); needed();) {
    for (; next && ahead.length < COPIED_AHEAD; next = draft.nextBase(next.offset + next.length, MIB)) {
      const parts = read(next);
      parts.catch(ignore);
      ahead.push({ offset: next.offset, parts });
    }
    const first = ahead.shift();
    if (!first) return;
    const bytes = Buffer.concat(await first.parts);
    if (needed()) draft.adopt(first.offset, bytes);
  }
}

/** The next edit of a small file needs all of it again. */
export async function keepInCache(cache: BlockCache, version: Version, snapshot: Snapshot): Promise<void> {
  const { size } = version;
  if (size > COPIED_WHOLE || size !== snapshot.size) return;
  const noBase = (): Promise<never> => Promise.reject(new FsError('ESTALE', 'That version has been replaced.'));
  const parts = await readSnapshot(snapshot, { offset: 0, length: size }, noBase).catch(ignore);
  if (parts) cache.keep(version, Buffer.concat(parts));
}
