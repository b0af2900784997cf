/** `--sync-appends`: committing a log that stays open, between two of its writer's calls. */
import type { FileInode } from '../tree/inode.js';
import { commit } from './commit.js';

/** The pieces into which a kernel cuts one write follow each other far sooner than this. */
const QUIET_MS = 500;
const LOOK_AGAIN_MS = 50;

const timers = new WeakMap<FileInode, NodeJS.Timeout>();

/** After a write through a descriptor with O_APPEND. `mayGoOn`: it may be one piece of a longer call. */
export function noteAppend(file: FileInode, mayGoOn: boolean): void {
  if (file.mount.settings.syncAppendsSeconds === undefined) return;
  file.isLog = true;
  file.midWriteAt = mayGoOn ? Date.now() : undefined;
  commitLater(file);
}

export function commitLater(file: FileInode, ms?: number): void {
  const seconds = file.mount.settings.syncAppendsSeconds;
  if (seconds === undefined || !file.isLog || timers.has(file)) return;
  timers.set(file, setTimeout(() => void commitIfDue(file), ms ?? seconds * 1000).unref());
}

async function commitIfDue(file: FileInode): Promise<void> {
  const { mount } = file;
  const isDue = (): boolean =>
    file.writers > 0 && !mount.closed && file.draft?.dirty === true && !file.draft.incomplete;
  let postponed = false;
  const isBetweenWrites = (): boolean => !(postponed = Math.abs(Date.now() - (file.midWriteAt ?? 0)) < QUIET_MS);
  try {
    if (isDue()) await mount.finishing(file.stored, commit(file, 'journaled', isBetweenWrites));
  } catch (error) {
    file.shared.log.error({ path: file.location, err: error }, 'An open log could not be stored');
  }
  timers.delete(file);
  if (isDue() && file.state !== 'unlinked') commitLater(file, postponed ? LOOK_AGAIN_MS : undefined);
}
