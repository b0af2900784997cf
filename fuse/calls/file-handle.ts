import { unusedId } from '../../base/machine-clock.js';
import { lineageOf } from '../../base/processes.js';
import type { ByteRange } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { confirm } from './confirm.js';
import { readFolderAhead } from './folder-readahead.js';
import { readFile } from './read-file.js';
import type { Loan } from '../cache/block-cache.js';
import type { Readahead } from '../cache/readahead.js';
import { extendCopy, mayCopy } from './copies.js';
import { readaheadFor } from './file-habits.js';
import type { FileInode } from '../tree/inode.js';
import { assertWaiting, type Caller } from './caller.js';
import { assertCredentialWrites, assertEditable } from './guards.js';
import { assertMay } from './permissions.js';
import { dropLocks } from './locks.js';
import { ask } from '../tree/lookup.js';
import { commit, edit, offer } from './commit.js';
import { settle } from './drafts.js';
import { lookForGrowth } from './growth.js';
import { noteAppend } from './sync-appends.js';

const LARGEST_FILE = 4 * 1024 ** 4;
const REPEAT_WITHIN_MS = 1_000;

export interface OpenMode {
  readonly read: boolean;
  readonly write: boolean;
  /** It is read to be run, which takes the `x` bit in place of `r`. */
  readonly execute?: boolean;
  readonly append?: boolean;
}

export function assertFits(size: number): void {
  if (size > LARGEST_FILE) throw new FsError('EFBIG', 'A file may hold at most 4 TiB.');
}

function notWritable({ location, appendable }: FileInode): FsError {
  return new FsError(
    'EPERM',
    `${location} is ${appendable ? 'an append blob, which can only be added to' : 'a page blob, which is read-only'}.`,
  );
}

/** An older version would lose its commit at `close`, where a shell's `>>` does not look. So the store is asked each time. */
async function prepareToWrite(
  file: FileInode,
  { append }: OpenMode,
  truncate: boolean,
  caller: Caller | undefined,
): Promise<void> {
  const { mount, parent, foundBy, stored } = file;
  if (!truncate) assertEditable(file);
  file.foundBy = undefined;
  const isRepeat =
    foundBy !== undefined && foundBy === caller?.thread && file.shared.now() - file.confirmedAt < REPEAT_WITHIN_MS;
  const known = file.local || isRepeat || mount.isFresh('edit', file.confirmedAt);
  if (append && !truncate && !known && file.writable && stored.etag !== undefined) {
    mount.store.expectAppend?.(file.path, stored.etag, stored.size);
  }
  const [found] = await Promise.all([
    known || !parent ? file : ask(parent, file.name),
    assertCredentialWrites(mount, file.path, stored.exists ? 'replace' : 'create'),
  ]);
  if (found !== file && found?.kind === 'file') found.foundBy = caller?.thread;
}

interface Handed {
  readonly access: OpenMode;
  readonly changes: number;
  readonly safe: number;
}

let lastHandle = unusedId();

/** One opening of a file. All handles of an inode see the same bytes, as on a local disk. */
export class FileHandle {
  readonly id = ++lastHandle;
  #access: OpenMode;
  readonly #readahead: Readahead;
  /** Counts changes made through this handle, and how many of them a close or an fsync has made safe. */
  #changes = 0;
  #safe = 0;
  #released = false;
  /** The process that opened it, on a mount with shared locks. */
  opener: number | undefined;
  /** That of the file when it was first read or edited through this handle, or since it last took a lock. */
  generation: number | undefined;

  /** Pins the file's present version. ESTALE means that the name must be looked up again. */
  static async open(file: FileInode, access: OpenMode, truncate: boolean, caller?: Caller): Promise<FileHandle> {
    const { mount } = file;
    const { read, execute } = access;
    if (access.write || truncate) mount.assertWritable();
    assertMay(file, { read: read && !execute, write: access.write || truncate, execute }, caller);
    if (access.write || truncate) {
      if (!file.writable && !(file.appendable && access.append && !truncate)) throw notWritable(file);
      // A name that was only emptied is committed after its `close`, and that ends the version which its other names have.
      if (file.links) await mount.finished(file.links.map(({ stored }) => stored));
    } else {
      readFolderAhead(file);
    }
    if (file.state !== 'unlinked' || file.handles === 0) {
      file.assertLive();
      if (access.write || truncate) await prepareToWrite(file, access, truncate, caller);
      else await confirm(file, access.read);
      // Only those who had it open before keep its bytes, so a latecomer gets whatever takes its name.
      while (file.removal) await file.removal;
      if (file.state !== 'live') throw new FsError('ESTALE', `${file.location} has just changed.`);
    }
    assertWaiting(caller);
    if (truncate) mount.assertWritable();
    const handle = new FileHandle(file, { ...access, write: access.write || truncate }, caller);
    // A lock file is emptied by each who opens it, and that must not make them all rivals for a commit.
    if (truncate && !(mount.sharesLocks && file.size === 0 && file.stored.exists))
      edit(file, (draft) => draft.truncate(0));
    if (file.grows && file.kernelRefs > 0) file.shared.inodes.kernel?.expireAttributes(file);
    return handle;
  }

  constructor(
    readonly file: FileInode,
    access: OpenMode,
    caller?: Caller,
  ) {
    this.#access = access;
    if (file.mount.sharesLocks) {
      this.opener = caller?.process;
      if (access.write) file.lineage = new Set([...(file.lineage ?? []), ...lineageOf(this.opener)]);
    }
    this.#readahead = readaheadFor(file);
    this.#count(1);
  }

  handOver(): Handed {
    return { access: this.#access, changes: this.#changes, safe: this.#safe };
  }

  takeOver(handed: Handed): void {
    ({ access: this.#access, changes: this.#changes, safe: this.#safe } = handed);
  }

  get isTimedLog(): boolean {
    return this.writes && this.#access.append === true && this.file.mount.settings.syncAppendsSeconds !== undefined;
  }

  get writes(): boolean {
    return this.#access.write;
  }

  /** With a loan, the bytes may be the cache's own memory, and are valid until it ends. */
  async read(offset: number, length: number, loan?: Loan): Promise<Buffer[]> {
    const { file } = this;
    file.mount.assertOpen();
    file.wasRead = true;
    this.#assertSameGeneration();
    // A kernel that keeps no pages does not ask for the size first.
    if (offset >= file.size) await lookForGrowth(file);
    const parts = await readFile(file, { offset, length }, this.#readahead, loan);
    this.#assertSameGeneration();
    return parts;
  }

  /**
   * `bytes` is free again when this returns. The writer waits for the result, if there is one.
   * `mayGoOn`: the kernel may have cut a longer call here.
   */
  write(offset: number, bytes: Buffer, mayGoOn = false): Promise<void> | undefined {
    const { file } = this;
    if (bytes.length === 0) return undefined;
    const end = offset + bytes.length;
    assertFits(end);
    const appends = this.#access.append === true && offset === file.size;
    this.#edit((draft) => draft.write(offset, bytes), appends);
    if (appends) noteAppend(file, mayGoOn);
    return offer(file, end);
  }

  /** Takes a range of another open file at the same offset, with no byte passing through. False if it must be written. */
  copyFrom(from: FileHandle, range: ByteRange): boolean {
    const { file } = this;
    if (!from.#access.read || !mayCopy(file, from.file, range)) return false;
    this.#edit((draft) => extendCopy(file, draft, from.file, range.length));
    return true;
  }

  truncate(size: number): void {
    assertFits(size);
    if (size !== this.file.size || this.file.draft?.dirty) this.#edit((draft) => draft.truncate(size));
  }

  punchHole(range: ByteRange): void {
    this.#edit((draft) => draft.punch(range));
  }

  /**
   * A descriptor is being closed. Shells close a copy of one before they write to it, so if nothing was written yet,
   * a new or truncated file waits for the release.
   */
  async flush(): Promise<void> {
    const wanted = this.#access.write && this.file.draft?.wanted === true;
    if (this.#changes === this.#safe && !wanted) return;
    const { settings, outbox } = this.file.mount;
    if (settings.writeBack) await outbox.room();
    await this.#commit(settings.writeBack ? 'journaled' : 'stored');
  }

  /** For a close by a process that has only inherited the descriptor. It commits nothing, and still hears of a failure. */
  reportFailure(): void {
    const failure = this.file.draft?.incomplete ?? this.file.stored.failure;
    if (failure && this.#changes !== this.#safe) throw failure;
  }

  sync(): Promise<void> {
    return this.#commit('stored');
  }

  /** The last descriptor and mapping are gone. Nobody can be told of a failure now, so what is left goes by the journal. */
  async release(): Promise<void> {
    if (this.#released) return;
    this.#released = true;
    this.#readahead.stop();
    this.#count(-1);
    const { file } = this;
    const { draft, mount } = file;
    const unlocked = dropLocks(file, ({ handle }) => handle === this.id);
    try {
      const due = this.#changes !== this.#safe || file.writers === 0;
      if (due && draft?.dirty && !draft.incomplete && !mount.closed) {
        await mount.finishing(file.stored, commit(file, 'journaled'));
      }
    } catch (error) {
      file.shared.log.error({ path: file.location, err: error }, 'A closed file could not be stored');
    } finally {
      settle(file);
      await unlocked;
    }
  }

  #assertSameGeneration(): void {
    if ((this.generation ??= this.file.generation) === this.file.generation) return;
    throw new FsError('ESTALE', `${this.file.location} was changed by another writer.`);
  }

  #edit(change: Parameters<typeof edit>[1], appends = false): void {
    if (!this.#access.write) throw new FsError('EBADF', `${this.file.location} is not open for writing.`);
    if (!appends && !this.file.writable) throw notWritable(this.file);
    if (!appends) this.#assertSameGeneration();
    this.#changes++;
    edit(this.file, change);
  }

  async #commit(until: 'stored' | 'journaled'): Promise<void> {
    this.file.mount.assertOpen();
    const changes = this.#changes;
    await commit(this.file, until);
    this.#safe = Math.max(this.#safe, changes);
  }

  #count(step: 1 | -1): void {
    const { file } = this;
    file.handles += step;
    if (this.#access.read) file.readers += step;
    if (this.#access.write) file.writers += step;
    if (file.handles > 0) file.shared.inodes.open.add(file);
    else file.shared.inodes.open.delete(file);
  }
}
