/** What must hold before a file is opened. */
import { LRUCache } from 'lru-cache';
import { lineageOf } from '../../base/processes.js';
import { errorCode, FsError } from '../errors.js';
import type { OpenMode } from '../file/state.js';
import type { Locks } from '../locks/locks.js';
import type { FileInode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { assertWaiting, type Caller } from './caller.js';
import { confirm } from './confirm.js';
import { assertEditable } from './guards.js';
import { assertMay } from './permissions.js';

/**
 * After ESTALE the kernel looks the name up and opens it again, but only once. That `open` takes the version which has just
 * been found, or a file that other machines keep changing could never be opened.
 */
export class RefusedOpens {
  readonly #byThread = new LRUCache<number, { path: string; askedAt: number }>({ max: 256, ttl: 1_000 });

  /** Whether an `open` of this file is about to be repeated, or is being repeated. */
  awaitsRepeat({ location }: FileInode): boolean {
    return this.#byThread.find(({ path }) => path === location) !== undefined;
  }

  /** `prepare` is told whether the store has been asked about this file since the thread's last `open` of it began. */
  async attempt(thread = NaN, file: FileInode, prepare: (isConfirmed: boolean) => Promise<void>): Promise<void> {
    const [last, path, askedAt] = [this.#byThread.get(thread), file.location, file.shared.now()];
    const isRepeat = last?.path === path;
    let willRepeat = false;
    try {
      await prepare(isRepeat && file.confirmedAt >= last.askedAt);
    } catch (error) {
      willRepeat = errorCode(error) === 'ESTALE' && !isRepeat && !Number.isNaN(thread);
      throw error;
    } finally {
      if (willRepeat) this.#byThread.set(thread, { path, askedAt });
      else this.#byThread.delete(thread);
    }
  }
}

export function notWritable({ location, appendable }: FileInode): FsError {
  const what = appendable ? 'an append blob, which can only be added to' : 'a page blob, which is read-only';
  return new FsError('EPERM', `${location} is ${what}.`);
}

export function unchangeable({ location, unchangeable: why }: FileInode): FsError {
  const what = why === 'sealed' ? 'a sealed append blob' : 'archived; move it to the Hot or Cool tier to change it';
  return new FsError('EPERM', `${location} is ${what}.`);
}

/** Makes sure of the version that will be pinned. ESTALE means that the name must be looked up again. */
export async function prepareToOpen(
  locks: Locks,
  file: FileInode,
  access: OpenMode,
  truncate: boolean,
  caller: Caller | undefined,
  isConfirmed: boolean,
): Promise<void> {
  const { mount, bytes } = file;
  const { read, execute } = access;
  const write = access.write || truncate;
  if (write) mount.assertWritable();
  assertMay(file, { read: read && !execute, write, execute }, caller);
  if (write && !file.writable && !(file.appendable && access.append && !truncate)) throw notWritable(file);
  if (!write) file.planner?.opening(file);
  if (file.state !== 'unlinked' || !bytes.isOpen()) {
    // A writer's question also serves the `open` that follows its refusal.
    if (!write) file.assertLive();
    const names = file.links.length;
    const isHolder = (): boolean => locks.of(mount).isHolder(() => new Set(lineageOf(caller?.process)));
    if (write) await prepareToWrite(file, access, truncate, isConfirmed);
    else await confirm(file, read, mount.ttl('edit') === 0 && isHolder());
    // Only those who had it open before keep its bytes, so a latecomer gets whatever takes its name.
    while (bytes.removal) await bytes.removal;
    // The kernel does not say by which name it came, and that may be one which has just been replaced.
    if (file.state !== 'live' || file.links.length < names)
      throw new FsError('ESTALE', `${file.location} has just changed.`);
    if (write && file.unchangeable && !file.local) throw unchangeable(file);
  }
  assertWaiting(caller);
  if (truncate) mount.assertWritable();
  if (truncate) bytes.assertEditable();
}

/** An older version would lose its commit at `close`, where a shell's `>>` does not look. So the store is asked each time. */
async function prepareToWrite(
  file: FileInode,
  { append }: OpenMode,
  truncate: boolean,
  isConfirmed: boolean,
): Promise<void> {
  const { mount, stored } = file;
  if (!truncate) assertEditable(file);
  const isFresh = mount.isFresh('edit', file.confirmedAt) && !file.unchangeable && file.links.length === 0;
  const names = file.local || isConfirmed || isFresh ? [] : file.names;
  if (append && !truncate && names.length > 0 && file.writable && stored.etag !== undefined) {
    mount.store.expectAppend?.(file.path, stored.etag, stored.size);
  }
  await Promise.all([
    ...names.map(async ({ parent, name }) => parent && ask(parent, name)),
    mount.outbox.checkWritable(file.path, stored.exists ? 'replace' : 'create'),
  ]);
}
