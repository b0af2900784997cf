/** When and how an inode's changes are handed to its mount's outbox. */
import { toError } from '../../base/thrown.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { resolveCopy } from './copies.js';
import { copyBase, recallCopies, storedVersion } from './read-file.js';
import { wallClockNs, type FileInode } from '../tree/inode.js';
import { baseReader, pathsOf, type Action, type Write } from '../outbox/change.js';
import { OFFER_EVERY, type Draft } from '../staging/draft.js';
import { contentOf, readSnapshot, type Snapshot } from '../staging/snapshot.js';
import { makeRoom } from '../staging/room.js';
import { draftOf, settle } from './drafts.js';
import { pathsOfAllNames, spreadBytes } from './linked-changes.js';

const MIB = 1024 * 1024;
/** A file up to this size is copied whole when it is edited, so that a lost race leaves all of the edit to save. */
const COPIED_WHOLE = 4 * MIB;
/** A file in more pieces than this is being written at random, and its blocks would be sent again anyway. */
const MOST_PIECES_TO_OFFER = 1024;
const LATE_COMMIT_NS = 1_000_000_000n;

export interface Sent {
  /** Set if the change is only queued yet. The caller updates the tree, and then waits for `safe` before it answers. */
  readonly queued?: Promise<void>;
  readonly safe?: Promise<void>;
}

/** Applies a change to the file's bytes. */
export function edit(file: FileInode, change: (draft: Draft) => void): void {
  file.mount.assertWritable();
  const draft = draftOf(file);
  file.edits++;
  change(draft);
  file.mtimeNs = file.ctimeNs = wallClockNs();
  if (!draft.filling && file.writable && file.stored.size <= COPIED_WHOLE) {
    draft.filling = copyBase(file, draft, () => file.draft === draft).catch(ignore);
  }
}

/** After a write up to `end`: lets the store begin on a file that is written in sequence. The writer waits for the result, if any. */
export function offer(file: FileInode, end: number): Promise<void> | undefined {
  const { draft, stored, mount } = file;
  if (!draft || (end !== draft.size && end !== draft.filledTo) || end - draft.offeredAt < OFFER_EVERY) return undefined;
  if (file.copyOf || !file.writable || draft.pieceCount > MOST_PIECES_TO_OFFER) return undefined;
  // A commit that is queued would throw the blocks away.
  if (file.state !== 'live' || stored.queued > 0 || stored.failure || file.parent?.leaving?.has(file.name))
    return undefined;
  draft.offeredAt = end;
  const { path } = file;
  const content = contentOf({ ...draft.snapshot(), size: end }, baseReader(path, stored, mount.readVersion));
  const upload = draft.uploadTo(mount.store, path);
  upload.offer(content, stored.etag);
  const isAlone = (): boolean =>
    file.draft === draft &&
    draft.dirty &&
    draft.keepers === 0 &&
    stored.queued === 0 &&
    !stored.failure &&
    file.state === 'live' &&
    file.path === path;
  return makeRoom(draft, upload, isAlone);
}

/** Hands over a change other than a write. With write-back it queues behind earlier ones. The caller holds the lock. */
export async function send(file: FileInode, action: Action): Promise<Sent> {
  const { outbox, settings } = file.mount;
  const isBusy = !outbox.idle || (action.kind === 'delete' && outbox.justTook('delete'));
  if (settings.writeBack && isBusy && !file.links) return sendLater(file, action);
  await Promise.all(pathsOf(action).map((path) => outbox.settled(path)));
  const carry = carryingCache(file, action);
  await follow(file, outbox.run(file.stored, action));
  carry();
  return {};
}

/** Queues a change other than a write, whatever the mount's settings. The caller holds the lock. */
export async function sendLater(file: FileInode, action: Action): Promise<Sent> {
  const { outbox } = file.mount;
  await outbox.room();
  const carry = carryingCache(file, action);
  const { edits } = file;
  const { safe, done } = outbox.queue(file.stored, action);
  done.then(() => file.edits === edits && carry(), ignore);
  return { safe, queued: follow(file, done, true) };
}

/** For a change that leaves the bytes alone. Once it is done, the result files the cached ones under the new version. */
function carryingCache(file: FileInode, action: Action): () => void {
  const before = file.local || file.stored.failure ? undefined : storedVersion(file);
  return () => {
    const after = storedVersion(file);
    if (before && after) file.shared.cache.carry(before, { ...after, path: 'to' in action ? action.to : action.path });
  };
}

/**
 * Makes the file's present bytes safe: in the store, or only in the journal. Throws if they, or earlier ones, are not.
 * With `isDue`, nothing happens unless that holds at the moment when the bytes are taken.
 */
export async function commit(file: FileInode, until: 'stored' | 'journaled', isDue?: () => boolean): Promise<void> {
  const { mount, stored } = file;
  const { outbox } = mount;
  await file.draft?.filling;
  if (file.copyOf) await resolveCopy(file);
  if (file.copies && file.draft?.dirty) await recallCopies(file);
  if (file.lineage && file.draft) await fence(file, file.lineage);
  await mount.changing(
    () => pathsOfAllNames(file),
    async () => {
      await handOn(file, until, isDue);
      if (!file.unspread || stored.queued > 0 || stored.failure) return;
      file.unspread = false;
      await spreadBytes(file);
    },
  );
  if (until === 'stored' && file.state !== 'unlinked') await outbox.stored(stored);
}

async function handOn(
  file: FileInode,
  until: 'stored' | 'journaled',
  isDue: (() => boolean) | undefined,
): Promise<void> {
  const { mount, stored } = file;
  const { outbox } = mount;
  // The journal has no copy of bytes that were given up, and does not know of links.
  const queues = (): boolean =>
    (until === 'journaled' || mount.settings.writeBack) && !file.links && !file.draft?.givenUp.length;
  if (!queues()) await outbox.settled(file.path);
  const { draft, fenced } = file;
  if (file.state === 'unlinked' || isDue?.() === false) return;
  if (draft?.incomplete) throw draft.incomplete;
  if (fenced) return follow(file, refuse(file, fenced));
  if (!draft?.dirty) return stored.failure ? follow(file, outbox.retry(stored)) : undefined;
  const write = takeWrite(file, draft);
  mount.authorship.cleared(file.path, stored);
  // Between here and the outbox the draft is clean, but its bytes are nowhere else.
  draft.keepers++;
  write.snapshot.staging.hold();
  try {
    if (queues() && (await queue(file, write))) return;
    await follow(file, outbox.run(stored, write));
    await cache(file, write.snapshot);
  } finally {
    write.snapshot.staging.release();
    draft.keepers--;
    settle(file);
  }
}

async function fence(file: FileInode, lineage: ReadonlySet<number | undefined>): Promise<void> {
  await file.mount.tenures?.assertHeld(lineage).catch((error: unknown) => (file.fenced ??= toError(error)));
}

/** Its bytes are kept for `dbfs uploads`. */
async function refuse(file: FileInode, why: Error): Promise<never> {
  if (file.draft?.dirty) await file.mount.outbox.hold(file.stored, takeWrite(file, file.draft), why);
  throw why;
}

export function takeWrite(file: FileInode, draft: Draft): Write {
  const { path, kind, attributes, mount } = file;
  if (file.copyOf) throw new FsError('EIO', `${file.location} was being copied into while it was committed.`);
  draft.dirty = draft.wanted = false;
  file.unspread = file.links !== undefined;
  // A backup that ran while the file was open must see a change. One just after a quick close must see none.
  if (wallClockNs() - file.ctimeNs > LATE_COMMIT_NS) {
    file.noteChange();
    if (file.kernelRefs > 0) file.shared.inodes.kernel?.expireAttributes(file);
  }
  const upload = draft.uploadTo(mount.store, path);
  return {
    kind: 'write',
    path,
    fileKind: kind,
    attributes,
    snapshot: draft.snapshot(),
    upload,
    onlyAdds: draft.onlyAdds,
  };
}

/** False if the local disk cannot take the journal entry. The store may still take the file. */
async function queue(file: FileInode, write: Write): Promise<boolean> {
  let queued;
  try {
    await write.snapshot.staging.sync();
    queued = file.mount.outbox.queue(file.stored, write);
  } catch (error) {
    file.shared.log.warn({ path: file.location, code: errorCode(error) }, 'The journal failed; storing at once');
    return false;
  }
  void follow(file, queued.done, true);
  await queued.safe;
  return true;
}

/** The next edit of a small file needs all of it again. */
async function cache(file: FileInode, snapshot: Snapshot): Promise<void> {
  const { etag, size } = file.stored;
  if (etag === undefined || size > COPIED_WHOLE || size !== snapshot.size) return;
  const version = file.mount.version(file.path, etag, size);
  const [first] = snapshot.pieces;
  if (snapshot.inline && first?.at === 0 && first.length === size)
    return file.shared.cache.keep(version, snapshot.inline);
  const noBase = (): Promise<never> => Promise.reject(new FsError('ESTALE', 'That version has been replaced.'));
  const parts = await readSnapshot(snapshot, { offset: 0, length: size }, noBase).catch(ignore);
  if (parts) file.shared.cache.keep(version, Buffer.concat(parts));
}

/** Brings the inode up to date when a change of it has ended, before anyone else hears of that. */
export function follow(file: FileInode, done: Promise<void>, acknowledged = false): Promise<void> {
  done.then(
    () => {
      file.confirmedAt = file.shared.now();
      settle(file);
    },
    (error: unknown) => {
      const { mount, stored, state, path } = file;
      if (state !== 'unlinked' && mount.outbox.hasFailed(stored)) {
        mount.authorship.failed(path, { stored, error: toError(error), kept: true, acknowledged });
      }
      settle(file);
    },
  );
  return done;
}
