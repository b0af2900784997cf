import { errorCode, ignore } from '../errors.js';
import type { FileInode, FolderInode } from '../tree/inode.js';
import { listPageOf } from '../tree/listing.js';
import { ask } from '../tree/lookup.js';
import { NEVER } from '../tree/mount.js';
import type { Version } from '../cache/block-cache.js';
import { firstRanges, habitIn } from './file-habits.js';

/** A listing is billed like a dozen questions about one file, and each hundred entries take about the time of another. */
const QUESTIONS_TO_LIST = 12;
const ENTRIES_PER_QUESTION = 100;
const ONE_PAGE = 5000;

const questions = new WeakMap<FolderInode, { since: number; count: number }>();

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
  if (!absent && !mustAsk && file.mount.isFresh('open', file.confirmedAt)) return;
  if (!absent && willRead && file.parent) countQuestion(file.parent, file.name);
  file.confirming = request(file, absent).finally(() => (file.confirming = undefined));
  await file.confirming;
}

async function request(file: FileInode, toRead: Version | undefined): Promise<void> {
  const { cache, now } = file.shared;
  if (toRead) {
    const at = now();
    try {
      for (const range of firstRanges(toRead, habitIn(file.parent))) cache.prefetch(toRead, range, { at });
      if (await cache.arriving(toRead, 0)) return void (file.confirmedAt = Math.max(file.confirmedAt, at));
    } catch (error) {
      if (errorCode(error) !== 'ESTALE') throw error;
    }
  }
  if (file.parent && file.state === 'live') await ask(file.parent, file.name);
}

/** Where cached files are opened in quick succession, one listing confirms them all for as long as an answer lasts. */
function countQuestion(folder: FolderInode, name: string): void {
  const { size } = folder.children;
  if (folder.listedAt === NEVER || folder.listedAt < folder.droppedAt || size > ONE_PAGE) return;
  let asked = questions.get(folder);
  if (!asked || !folder.mount.isFresh('open', asked.since)) {
    questions.set(folder, (asked = { since: folder.shared.now(), count: 0 }));
  }
  if (++asked.count !== QUESTIONS_TO_LIST + Math.floor(size / ENTRIES_PER_QUESTION)) return;
  listPageOf(folder, name).catch(ignore);
}
