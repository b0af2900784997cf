/**
 * One file's bytes: the stored version that it is pinned to, and the draft that lies over it. Nothing else touches the draft.
 *
 * - Bytes that a writer was told of are in the draft, in the outbox or in the store, and mostly in two of them.
 * - The draft goes only in `#settle`, once nothing is dirty, queued or pinned.
 */
import { tolerating, toError } from '../../base/thrown.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import type { ByteRange, FileVersion } from '../../mounts/stores/store.js';
import type { Loan, Version } from '../cache/block-cache.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { baseReader, destinationOf, type Action, type Write } from '../outbox/change.js';
import type { Durability, Queued, WriteLock } from '../outbox/outbox.js';
import type { Stored } from '../outbox/stored-file.js';
import { Draft } from '../staging/draft.js';
import { StagingFile } from '../staging/staging-file.js';
import { hasBlocksToSend, sendAhead } from './send-ahead.js';
import type { Opening, Owner, State } from './state.js';
import { COPIED_WHOLE, copyBase, keepInCache } from './stored-bytes.js';

/** A smaller file has mostly been fetched by its `open`, and is stored in one request too. */
const SMALLEST_COPY = 4 * 1024 * 1024;
const CLEAN = { tag: 'clean' } as const;

/** Hears of each range that is read from a stored version, and whether the cache lacked it. */
export type ReadListener = (version: Version, range: ByteRange, missed: boolean) => void;

export class FileBytes {
  readonly #owner: Owner;
  #stored: Stored;
  #state: State<FileBytes> = CLEAN;
  #edits = 0;
  #openings: Set<Opening> | undefined;
  /** The files that are `copying` this one. */
  #copies: Set<FileBytes> | undefined;
  /** How many operations need the draft to stay. */
  #pins = 0;
  /** The copy of a small file's stored bytes into its draft. Never rejects. */
  #filling: Promise<void> | undefined;
  #removal: Promise<void> | undefined;

  constructor(owner: Owner, stored: Stored) {
    this.#owner = owner;
    this.#stored = stored;
  }

  get stored(): Stored {
    return this.#stored;
  }

  get version(): Version | undefined {
    const { version, path = this.#owner.path } = this.#stored;
    return version && this.#owner.mount.version(path, version);
  }

  get size(): number {
    return this.#state.draft?.size ?? this.#stored.size;
  }

  /** Grows whenever the bytes change other than by proven growth. */
  get edits(): number {
    return this.#edits;
  }

  get dirty(): boolean {
    return this.#state.tag === 'dirty' || this.#state.tag === 'copying';
  }

  get urgent(): boolean {
    return this.#state.tag === 'dirty' && this.#state.urgent;
  }

  /** This machine knows better than the store. */
  get local(): boolean {
    return this.#state.draft !== undefined || this.#stored.queued > 0;
  }

  /** Nobody has it open or is copying it. */
  get idle(): boolean {
    return !this.local && !this.#openings && !this.#copies;
  }

  /** A write has failed, so the draft lacks bytes and cannot be committed. */
  get incomplete(): Error | undefined {
    return this.#state.draft?.incomplete;
  }

  /** Why the store lacks what was last written, and will not get it by itself. */
  get failure(): Error | undefined {
    return this.incomplete ?? this.#stored.failure;
  }

  /** Some bytes are only in uncommitted blocks, which belong to its path and which the journal cannot hold. */
  get outgrewDisk(): boolean {
    return Boolean(this.#state.draft?.givenUp.length);
  }

  get source(): FileBytes | undefined {
    return this.#state.tag === 'copying' ? this.#state.source : undefined;
  }

  get owner(): Owner {
    return this.#owner;
  }

  /** Set while its blob is being deleted or replaced through this mount. Never rejects. */
  get removal(): Promise<void> | undefined {
    return this.#removal;
  }

  get openings(): readonly Opening[] {
    return this.#openings ? [...this.#openings] : [];
  }

  isOpen(use?: 'read' | 'write'): boolean {
    for (const { access } of this.#openings ?? []) if (!use || access[use]) return true;
    return false;
  }

  assertEditable(): void {
    if (this.#state.tag === 'failed' && this.#state.final) throw this.#state.error;
  }

  /** For the hand-over alone. */
  get state(): State<FileBytes> {
    return this.#state;
  }

  restore(state: State<FileBytes>, edits: number): void {
    this.#enter(state);
    this.#edits = edits;
  }

  open(opening: Opening): void {
    (this.#openings ??= new Set()).add(opening);
  }

  /** `commit` may make the last changes safe. The draft stays until it has ended. */
  async close(opening: Opening, commit?: () => Promise<void> | undefined): Promise<void> {
    if (this.#openings?.delete(opening) && this.#openings.size === 0) this.#openings = undefined;
    await this.#pinning(async () => commit?.());
  }

  /** Up to `length` bytes, fewer only at the end of the file. With a loan they may be the cache's own memory. */
  async read(wanted: ByteRange, loan?: Loan, listener?: ReadListener): Promise<Buffer[]> {
    const { cache, outbox } = this.#owner.mount;
    for (;;) {
      const range = { offset: wanted.offset, length: Math.min(wanted.length, this.size - wanted.offset) };
      if (range.length <= 0) return [];
      const { draft } = this.#state;
      const base = this.source ?? this;
      const { version } = base;
      const readBase = (part: ByteRange): Promise<Buffer[]> => {
        if (!version) throw new FsError('ESTALE', `${this.#owner.location} is not in the store.`);
        const missed = !cache.has(version, part.offset);
        // A draft's other parts could still be borrowing when one has failed.
        const parts = cache.read(version, part, draft ? undefined : loan);
        listener?.(version, part, missed);
        return parts;
      };
      try {
        return await (draft ? draft.read(range, readBase) : readBase(range));
      } catch (error) {
        if (errorCode(error) !== 'ESTALE') throw error;
        // Our own commit or rename also ends a version. Then the same bytes are in the next one.
        await this.#owner.mount.withReadLock(() => base.#owner.path, ignore);
        await outbox.quiet(base.#stored);
        const now = (this.source ?? this).version;
        if (now?.etag === version?.etag && now?.path === version?.path) throw error;
      }
    }
  }

  /** `bytes` is free again when this returns. The writer waits for the result, if there is one. */
  write(offset: number, bytes: Buffer): Promise<void> | undefined {
    const draft = this.#edit((edited) => edited.write(offset, bytes));
    const end = offset + bytes.length;
    if (!hasBlocksToSend(draft, end)) return undefined;
    const { mount, path, writable } = this.#owner;
    const stored = this.#stored;
    // A commit or a delete that is queued would throw the blocks away.
    const isAlone = (): boolean =>
      this.#state.tag === 'dirty' &&
      this.#state.draft === draft &&
      this.#pins + stored.queued === 0 &&
      !stored.failure &&
      this.#owner.state === 'live' &&
      this.#owner.path === path;
    if (!writable || !isAlone() || mount.outbox.removals.outdates(() => path, Infinity)) return undefined;
    const readBase = baseReader(path, stored, mount.readVersion);
    return sendAhead(draft, end, { store: mount.store, path, replaces: stored.etag, readBase, isAlone });
  }

  truncate(size: number): void {
    this.#edit((draft) => draft.truncate(size));
  }

  punch(range: ByteRange): void {
    this.#edit((draft) => draft.punch(range));
  }

  /** Makes it dirty with no change to its bytes. */
  touch(urgent = false): void {
    const draft = this.#dirtyDraft();
    if (urgent && this.#state.tag === 'dirty') this.#enter({ tag: 'dirty', draft, urgent });
  }

  /**
   * Takes a range of another file at the same offset, by noting where its bytes are. False if they must be written.
   * The source must change only through a commit of its own, so that its copies can fetch their bytes first.
   */
  copyFrom(source: FileBytes, { offset, length }: ByteRange): boolean {
    const { draft } = this.#state;
    const from = source.#owner;
    if (!draft || this.#pins > 0 || draft.incomplete || offset !== draft.size || this.#stored.exists) return false;
    if (from.state !== 'live' || source.local || source.#removal || offset + length > source.size) return false;
    const isPlain = from.kind === 'file' && from.writable && from.mount === this.#owner.mount;
    const begins = isPlain && offset === 0 && length >= SMALLEST_COPY && draft.staging.length === 0;
    if (this.source ? this.source !== source || !isAllBase(draft) : !begins || this.#owner.state !== 'live')
      return false;
    this.#edit((edited) => edited.takeBase(offset + length));
    this.#enter({ tag: 'copying', draft, source });
    return true;
  }

  /** If it is still just a copy of its whole source, has the store make that. It stays `copying` if the store will not. */
  async copyInStore(lock: WriteLock): Promise<void> {
    const state = this.#state;
    if (state.tag !== 'copying') return;
    const { draft, source } = state;
    const { path, attributes, mount } = this.#owner;
    await mount.outbox.settled(source.#owner.path);
    const { version } = source;
    if (!version || !isAllBase(draft) || draft.size !== version.size || draft.incomplete) return;
    if (this.#state !== state || this.#stored.exists || this.#owner.state !== 'live') return;
    const edits = this.#edits;
    await this.#pinning(async () => {
      try {
        const { xattrs } = source.#stored;
        const copy = { kind: 'copy', path, from: version.path, version, xattrs, attributes } as const;
        await this.#follow(lock.run(this.#stored, copy));
        this.#enter(edits === this.#edits ? { tag: 'committing', draft } : { tag: 'dirty', draft, urgent: false });
      } catch (error) {
        // Otherwise an upload may work where a copy does not, and if it fails too, its bytes are kept.
        if (error instanceof StoreError && error.transient) draft.lose(error);
      }
    });
  }

  /** Before a commit, with no lock held: fetches what the draft must have, and what the copies of this version need. */
  async prepareCommit(): Promise<void> {
    await this.#filling;
    if (this.#owner.state === 'unlinked' || this.incomplete) return;
    await this.#fetchCopy().catch((error: unknown) => this.#state.draft?.lose(toError(error)));
    if (this.dirty) await this.recallCopies();
  }

  /** Before the file's version ends. If another writer has ended it already, each copy hears of that at its close. */
  async recallCopies(): Promise<void> {
    await Promise.all([...(this.#copies ?? [])].map((copy) => copy.#fetchCopy().catch(tolerating('ESTALE'))));
  }

  /** Hands the present bytes to the outbox, or has it try again with those that failed. */
  async commit(lock: WriteLock, needs: Durability): Promise<void> {
    const state = this.#state;
    const { outbox, cache } = this.#owner.mount;
    if (this.incomplete) throw this.incomplete;
    this.assertEditable();
    if (state.tag === 'copying') throw new FsError('EIO', `${this.#owner.location} was copied into during its commit.`);
    if (state.tag !== 'dirty') return this.#stored.failure && this.#follow(outbox.retry(this.#stored));
    const { draft } = state;
    const write = this.#writeOf(draft);
    const committing = { tag: 'committing', draft, submitting: write } as const;
    this.#enter(committing);
    write.snapshot.staging.hold();
    await this.#pinning(async () => {
      try {
        const queued = await this.submit(lock, write, this.outgrewDisk ? 'stored' : needs);
        if (this.#state === committing) this.#enter({ tag: 'committing', draft });
        const { version } = this;
        await (queued ? queued.safe : version && keepInCache(cache, version, write.snapshot));
      } catch (error) {
        // The outbox has not even taken it.
        if (this.#state === committing) this.#enter(this.#stored.failure ? { tag: 'committing', draft } : state);
        throw error;
      } finally {
        write.snapshot.staging.release();
      }
    });
  }

  /** Keeps what is dirty for `dbfs uploads` without trying it, and refuses all that is written later. */
  async refuse(error: Error): Promise<void> {
    const state = this.#state;
    if (!state.draft || state.draft.incomplete || state.tag === 'copying' || state.tag === 'clean') return;
    if (state.tag !== 'dirty' && !this.#stored.failure) return;
    this.#enter({ tag: 'failed', draft: state.draft, error, final: true });
    if (state.tag === 'dirty') await this.#owner.mount.outbox.hold(this.#stored, this.#writeOf(state.draft), error);
    this.#settle();
  }

  /** For any change of its blob. What the cache has stays valid where the bytes do. */
  async submit(lock: WriteLock, action: Action, needs: Durability): Promise<Queued | undefined> {
    const before = this.local || this.failure ? undefined : this.version;
    const edits = this.#edits;
    const submitted = lock.submit(this.#stored, action, needs);
    const done = submitted.then((queued) => queued?.done);
    void this.#follow(done).then(() => {
      const after = before && edits === this.#edits && this.version;
      if (after) this.#owner.mount.cache.carry(before, { ...after, path: destinationOf(action) });
    }, ignore);
    const queued = await submitted.catch(ignore);
    if (!queued) await done;
    return queued;
  }

  /** For a change that an earlier process submitted, or with none, to drop a draft that has served. */
  resume(done: Promise<void> | undefined): void {
    if (done) void this.#follow(done);
    else this.#settle();
  }

  /**
   * Every machine makes or empties a lock file as it opens it, and only one of them could commit that. So an empty file is
   * stored with nothing kept if it loses the race, and not at all over an empty one. False if another writer was first.
   */
  async storeBlank(lock: WriteLock): Promise<boolean> {
    const state = this.#state;
    if (state.tag !== 'dirty' || this.size > 0 || this.failure) return true;
    const stored = this.#stored;
    const edits = this.#edits;
    return this.#pinning(async () => {
      await this.#owner.mount.outbox.settled(this.#owner.path);
      let first = true;
      if (this.size === 0 && (stored.etag === undefined || stored.size > 0 || stored.borrowed || state.urgent)) {
        await this.#follow(lock.run(stored, this.#writeOf(state.draft))).catch((error: unknown) => {
          tolerating('EEXIST', 'ESTALE')(error);
          first = false;
        });
      }
      if (edits === this.#edits) this.#enter({ tag: 'committing', draft: state.draft });
      return first;
    });
  }

  /** Moves on to another writer's version. `keepsBytes`: it is proven to start with all of the present ones. */
  advance(version: FileVersion, keepsBytes: boolean): void {
    if (!keepsBytes) this.#edits++;
    this.#stored.setVersion(version);
  }

  /** From now on it is stored under another of its names. `outdated`: that lacks the last commit. */
  rebase(stored: Stored, outdated: boolean): void {
    this.#stored = stored;
    if (outdated) this.touch();
  }

  /** Runs `remove`, which ends the file's blob, after copying what its open readers and its copies may still ask for. */
  async keepReadable(remove: () => Promise<void>): Promise<void> {
    while (this.#removal) await this.#removal;
    const removing = this.#pinning(async () => {
      if (this.isOpen('read')) {
        const draft = this.#state.draft ?? this.#newDraft();
        if (!this.#state.draft) this.#enter({ tag: 'clean', draft });
        // If another writer has ended that version already, there is nothing left to keep.
        await this.#copyBase(draft, () => this.isOpen('read')).catch(tolerating('ESTALE'));
      }
      await this.recallCopies();
      await remove();
    });
    this.#removal = removing.catch(ignore).then(() => (this.#removal = undefined));
    await removing;
  }

  #enter(state: State<FileBytes>): void {
    const left = this.source;
    if (left && left.#copies?.delete(this) && left.#copies.size === 0) left.#copies = undefined;
    if (state.tag === 'copying') (state.source.#copies ??= new Set()).add(this);
    this.#state = state;
  }

  #newDraft(): Draft {
    return new Draft(new StagingFile(this.#owner.mount.staging), this.#stored.size);
  }

  #dirtyDraft(): Draft {
    this.assertEditable();
    const draft = this.#state.draft ?? this.#newDraft();
    if (!this.dirty) this.#enter({ tag: 'dirty', draft, urgent: false });
    return draft;
  }

  #edit(change: (draft: Draft) => void): Draft {
    const draft = this.#dirtyDraft();
    this.#edits++;
    change(draft);
    if (this.#owner.writable && this.#stored.exists && this.#stored.size <= COPIED_WHOLE) {
      this.#filling ??= this.#copyBase(draft, () => true).catch(ignore);
    }
    return draft;
  }

  #copyBase(draft: Draft, needed: () => boolean): Promise<void> {
    const read = (range: ByteRange): Promise<Buffer[]> => this.read(range);
    return copyBase(draft, read, () => this.#state.draft === draft && needed());
  }

  /** Gives a copy the bytes that it still takes from its source. */
  async #fetchCopy(): Promise<void> {
    const state = this.#state;
    if (state.tag !== 'copying') return;
    await this.#copyBase(state.draft, () => this.source !== undefined);
    if (this.source) this.#enter({ tag: 'dirty', draft: state.draft, urgent: false });
  }

  #writeOf(draft: Draft): Write {
    const { path, kind: fileKind, attributes, mount } = this.#owner;
    const known = { onlyAdds: draft.onlyAdds, renamed: this.#stored.borrowed || undefined };
    const upload = draft.uploadTo(mount.store, path);
    return { kind: 'write', path, fileKind, attributes, snapshot: draft.snapshot(), upload, ...known };
  }

  async #pinning<T>(work: () => Promise<T>): Promise<T> {
    this.#pins++;
    try {
      return await work();
    } finally {
      this.#pins--;
      this.#settle();
    }
  }

  /** Brings the file up to date when a change of it has ended, before anyone else hears of that. */
  #follow(done: Promise<void>): Promise<void> {
    const stored = (): void => {
      this.#owner.onStored();
      this.#settle();
    };
    done.then(stored, () => this.#settle());
    return done;
  }

  /** Drops a draft that has served. One that is nowhere else stays for those who have the file open. */
  #settle(): void {
    const state = this.#state;
    const { draft } = state;
    const { failure } = this;
    const owner = this.#owner;
    if (!this.#openings) draft?.staging.rest();
    if (this.#stored.queued + this.#pins > 0) return;
    if (failure && state.tag === 'committing') this.#enter({ ...state, tag: 'failed', error: failure, final: false });
    if (this.#openings && (failure || owner.state === 'unlinked')) return;
    if (this.dirty && !this.incomplete && owner.state !== 'unlinked') return;
    if (this.incomplete && owner.state === 'live') owner.mount.outbox.failed.addLost(owner.path, this.incomplete);
    draft?.discard();
    this.#enter(CLEAN);
    this.#filling = undefined;
    if (failure && owner.state === 'live') owner.onAbandoned();
  }
}

function isAllBase(draft: Draft): boolean {
  return draft.nextBase(0, Infinity)?.length === draft.size;
}
