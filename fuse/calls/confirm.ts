import { errorCode, ignore } from '../errors.js';
import { FIRST_READ, type Version } from '../cache/block-cache.js';
import type { FileInode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';

/** The version, unless it is empty or has been read. */
function unread(file: FileInode): Version | undefined {
  const version = file.wasRead ? undefined : file.bytes.version;
  return version && version.size > 0 ? version : undefined;
}

/**
 * Makes sure that the store still has this version; if not, the inode goes stale.
 *
 * A reader's first bytes are fetched here however recent the last answer is. That read is conditional, so it confirms the
 * version for free, and a file that was replaced a moment ago is found out while `open` can still turn to the new one.
 */
export async function confirm(file: FileInode, willRead: boolean, mustAsk: boolean): Promise<void> {
  const { cache } = file.shared;
  const fetchedAhead = willRead ? unread(file) : undefined;
  const arriving = fetchedAhead && cache.arriving(fetchedAhead, 0);
  if (arriving) await arriving.catch(ignore);
  if (file.confirming) await file.confirming.catch(ignore);
  if (file.local || file.state !== 'live') return;
  const version = willRead ? unread(file) : undefined;
  if (version) file.confirmedAt = Math.max(file.confirmedAt, cache.confirmedAt(version));
  const absent = version && !cache.has(version, 0) ? version : undefined;
  const isConfirmed = (): boolean => !absent && !mustAsk && file.mount.isFresh('open', file.confirmedAt);
  if (isConfirmed()) return;
  if (!absent && !mustAsk && willRead && file.parent) {
    file.planner?.missed(file.parent, file.name, 'open');
    await file.planner?.listingUnderWay(file.parent);
    if (isConfirmed() || file.state !== 'live') return;
  }
  file.confirming = request(file, absent).finally(() => (file.confirming = undefined));
  await file.confirming;
}

async function request(file: FileInode, toRead: Version | undefined): Promise<void> {
  const { cache, now } = file.shared;
  if (toRead) {
    const at = now();
    try {
      const ranges = file.planner?.firstRanges(file, toRead) ?? [{ offset: 0, length: FIRST_READ }];
      for (const range of ranges) cache.prefetch(toRead, range, { at });
      if (await cache.arriving(toRead, 0)) return void (file.confirmedAt = Math.max(file.confirmedAt, at));
    } catch (error) {
      if (errorCode(error) !== 'ESTALE') throw error;
    }
  }
  if (file.parent && file.state === 'live') await ask(file.parent, file.name);
}
