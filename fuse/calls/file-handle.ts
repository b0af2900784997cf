import type { ByteRange } from '../../mounts/stores/store.js';
import type { Loan } from '../cache/block-cache.js';
import { FsError } from '../errors.js';
import type { Opening, OpenMode } from '../file/state.js';
import type { Locks } from '../locks/locks.js';
import { wallClockNs, type FileInode, type Reader } from '../tree/inode.js';
import { commit } from './commit.js';
import { lookForGrowth } from './growth.js';
import { dropLocks } from './locks.js';
import { notWritable } from './open.js';
import { withoutSetIds } from './permissions.js';
import { readFile } from './read-file.js';
import type { AppendSyncs, WriteCall } from './sync-appends.js';

const LARGEST_FILE = 4 * 1024 ** 4;

export function assertFits(size: number): void {
  if (size > LARGEST_FILE) throw new FsError('EFBIG', 'A file may hold at most 4 TiB.');
}

export interface HandleServices {
  readonly locks: Locks;
  readonly appendSyncs: AppendSyncs;
}

/** What is fixed at `open`. */
export interface HandleOrigin extends Pick<Opening, 'access' | 'opener' | 'ancestors'> {
  /** No process repeats another's, and an odd one can write. */
  readonly id: number;
  /** Root's writes leave set-uid and set-gid bits in place. */
  readonly privileged: boolean;
}

export interface HandleProgress {
  /** It has changes that no close or fsync has made safe. */
  readonly unsaved: boolean;
  readonly view: Opening['view'];
  readonly hasLocked: boolean;
}

/** One opening of a file. All handles of an inode see the same bytes, as on a local disk. */
export class FileHandle implements Opening {
  readonly id: number;
  readonly access: OpenMode;
  readonly opener: number | undefined;
  readonly ancestors: Opening['ancestors'];
  readonly privileged: boolean;
  view: Opening['view'] = 'none';
  hasLocked = false;
  readonly #services: HandleServices;
  readonly #reader: Reader | undefined;
  /** Counts changes made through this handle, and how many of them a close or an fsync has made safe. */
  #changes = 0;
  #safe = 0;
  #released = false;

  constructor(
    services: HandleServices,
    readonly file: FileInode,
    origin: HandleOrigin,
    progress?: HandleProgress,
  ) {
    this.#services = services;
    this.id = origin.id;
    this.access = origin.access;
    this.opener = origin.opener;
    this.ancestors = origin.ancestors;
    this.privileged = origin.privileged;
    if (progress)
      [this.#changes, this.view, this.hasLocked] = [Number(progress.unsaved), progress.view, progress.hasLocked];
    this.#reader = this.access.read ? file.planner?.reader(file) : undefined;
    file.bytes.open(this);
    file.shared.inodes.open.add(file);
  }

  get unsaved(): boolean {
    return this.#changes !== this.#safe;
  }

  get isTimedLog(): boolean {
    return this.writes && this.access.append === true && this.file.mount.settings.syncAppendsSeconds !== undefined;
  }

  get writes(): boolean {
    return this.access.write;
  }

  /** With a loan, the bytes may be the cache's own memory, and are valid until it ends. */
  async read(offset: number, length: number, loan?: Loan): Promise<Buffer[]> {
    const { file } = this;
    file.mount.assertOpen();
    file.wasRead = true;
    this.#useVersion();
    // A kernel that keeps no pages does not ask for the size first.
    if (offset >= file.size) await lookForGrowth(file);
    const parts = await readFile(file, { offset, length }, loan, (...read) => this.#reader?.follow(...read));
    this.#useVersion();
    return parts;
  }

  /** `bytes` is free again when this returns. The writer waits for the result, if there is one. */
  write(offset: number, bytes: Buffer, call?: WriteCall): Promise<void> | undefined {
    const { file } = this;
    if (bytes.length === 0) return undefined;
    assertFits(offset + bytes.length);
    const appends = this.access.append === true && offset === file.size;
    const apply = (data: Buffer): Promise<void> | undefined => {
      this.#beginEdit(appends);
      return file.bytes.write(offset, data);
    };
    return appends && this.isTimedLog ? this.#services.appendSyncs.append(file, bytes, call, apply) : apply(bytes);
  }

  /** Takes a range of another open file at the same offset, with no byte passing through. False if it must be written. */
  copyFrom({ file: source, access }: FileHandle, range: ByteRange): boolean {
    if (!this.writes || !access.read || source.links.length > 0 || source.mount.sharesLocks) return false;
    if (!this.file.bytes.copyFrom(source.bytes, range)) return false;
    this.#beginEdit();
    return true;
  }

  truncate(size: number): void {
    assertFits(size);
    if (size === this.file.size && !this.file.bytes.dirty) return;
    this.#beginEdit();
    this.file.bytes.truncate(size);
  }

  /** For O_TRUNC, and for a file that this handle has made. Its `close` waits for the release unless it is `urgent`. */
  beginEmpty(urgent: boolean): void {
    this.#noteEdit();
    this.file.bytes.truncate(0);
    this.file.bytes.touch(urgent);
  }

  punchHole(range: ByteRange): void {
    this.#beginEdit();
    this.file.bytes.punch(range);
  }

  /**
   * A descriptor is being closed. Shells close a copy of one before they write to it, so if nothing was written yet,
   * a new or truncated file waits for the release.
   */
  async flush(): Promise<void> {
    if (this.unsaved || (this.writes && this.file.bytes.urgent)) await this.#commit('safe');
  }

  /** For a close by a process that has only inherited the descriptor. It commits nothing, and still hears of a failure. */
  reportFailure(): void {
    const { failure } = this.file.bytes;
    if (failure && this.unsaved) throw failure;
  }

  sync(): Promise<void> {
    return this.#commit('stored');
  }

  /** The last descriptor and mapping are gone. Nobody can be told of a failure now, so what is left goes by the journal. */
  async release(): Promise<void> {
    if (this.#released) return;
    this.#released = true;
    this.#reader?.stop();
    const { file } = this;
    const { bytes, mount, shared } = file;
    const { locks } = this.#services;
    const closed = bytes.close(this, () => {
      if (!bytes.isOpen()) shared.inodes.open.delete(file);
      const due = (this.unsaved || !bytes.isOpen('write')) && bytes.dirty && !bytes.incomplete && !mount.closed;
      return due ? mount.finishing('closes', commit(locks, file, 'journaled', { by: this })) : undefined;
    });
    await Promise.all([
      closed.catch((err: unknown) =>
        shared.log.error({ path: file.location, err }, 'A closed file could not be stored'),
      ),
      dropLocks(locks, file, ({ handle }) => handle === this.id),
    ]);
  }

  #useVersion(): void {
    if (this.view === 'outdated') throw new FsError('ESTALE', `${this.file.location} was changed by another writer.`);
    if (this.view === 'none') this.view = 'calls';
  }

  #beginEdit(appends = false): void {
    if (!this.writes) throw new FsError('EBADF', `${this.file.location} is not open for writing.`);
    if (!appends && !this.file.writable) throw notWritable(this.file);
    if (!appends) this.#useVersion();
    this.#noteEdit();
    this.#changes++;
  }

  #noteEdit(): void {
    const { file } = this;
    file.mount.assertWritable();
    file.mtimeNs = file.ctimeNs = wallClockNs();
    const mode = this.privileged || !file.stored.exists ? file.mode : withoutSetIds(file.mode);
    if (mode === file.mode) return;
    file.mode = mode;
    file.expire();
  }

  async #commit(needs: 'stored' | 'safe'): Promise<void> {
    this.file.mount.assertOpen();
    const changes = this.#changes;
    await commit(this.#services.locks, this.file, needs);
    this.#safe = Math.max(this.#safe, changes);
  }
}
