import { randomUUID } from 'node:crypto';
import { childPath } from '../../mounts/stores/paths.js';
import { FsError } from '../errors.js';
import { assertFits } from './file-handle.js';
import { standAside } from './linked-changes.js';
import { keepReadable } from './read-file.js';
import { wallClockNs, type FileInode, type FolderInode } from '../tree/inode.js';
import { areLinked } from '../tree/links.js';
import { assertChangeable, locationOf } from './names.js';
import { Draft, OFFER_EVERY } from '../staging/draft.js';
import { makeRoom } from '../staging/room.js';
import { contentOf } from '../staging/snapshot.js';
import { StagingFile } from '../staging/staging-file.js';
import type { Attributes, Content } from '../../mounts/stores/store.js';
import type { Caller } from './caller.js';
import { assertMay, assertMayAdd, attributesIn } from './permissions.js';

/** All that a replacement is, so that another process can go on with it. */
interface Begun {
  readonly draft: Draft;
  readonly folder: FolderInode;
  readonly name: string;
  readonly old: FileInode | undefined;
  readonly oldEdits: number | undefined;
  readonly mtimeNs: bigint | undefined;
  readonly ifNew: Attributes;
}

/**
 * A whole file that nobody sees until it is committed, for the socket API. Its sender hears of a failure and still has
 * the bytes, so it needs no journal.
 */
export class Replacement {
  #ended = false;

  static begin(
    folder: FolderInode,
    name: string,
    old: FileInode | undefined,
    mtimeNs: bigint | undefined,
    caller: Caller | undefined,
  ): Replacement {
    assertChangeable(folder);
    if (old) assertMay(old, { write: true }, caller);
    else assertMayAdd(folder, caller);
    const ifNew = attributesIn(folder, 'file', undefined, caller);
    if (old && !old.writable) throw new FsError('EPERM', `${old.location} is an append blob or a page blob.`);
    folder.mount.store.checkPath(childPath(folder.path, name));
    const draft = new Draft(new StagingFile(folder.shared.journal.staging), 0);
    return new Replacement({ draft, folder, name, old, oldEdits: old?.edits, mtimeNs, ifNew });
  }

  constructor(readonly begun: Begun) {}

  /** `bytes` is free again at once. The sender waits for the result, if there is one. */
  write(bytes: Buffer): Promise<void> | undefined {
    const draft = this.begun.draft;
    const { mount } = this.begun.folder;
    this.#assertOpen();
    assertFits(draft.size + bytes.length);
    draft.write(draft.size, bytes);
    if (draft.size - draft.offeredAt < OFFER_EVERY) return undefined;
    draft.offeredAt = draft.size;
    const upload = draft.uploadTo(mount.store, this.#path);
    upload.offer(this.#content(), this.begun.old?.stored.etag);
    return makeRoom(draft, upload, () => !this.#ended);
  }

  async commit(): Promise<void> {
    try {
      this.#assertOpen();
      if (this.begun.draft.incomplete) throw this.begun.draft.incomplete;
      await this.begun.folder.mount.finishing(this.begun.old?.stored, this.#replace());
    } finally {
      this.abort();
    }
  }

  abort(): void {
    if (!this.#ended) this.begun.draft.discard();
    this.#ended = true;
  }

  get #path(): string {
    return childPath(this.begun.folder.path, this.begun.name);
  }

  #assertOpen(): void {
    this.begun.folder.mount.assertWritable();
    if (this.#ended) throw new FsError('EBADF', `${locationOf(this.begun.folder, this.begun.name)} has been closed.`);
  }

  #content(): Content {
    return contentOf(this.begun.draft.snapshot(), () => Promise.resolve([]));
  }

  async #replace(): Promise<void> {
    const { folder, name, old } = this.begun;
    let leaving = old;
    // Those who have it open go on under another of its names, if it has one.
    if (old?.links && !old.draft?.dirty && folder.children.get(name) === old) {
      await standAside(old);
      const twin = folder.children.get(name);
      if (twin?.kind !== 'folder' && areLinked(twin, old)) leaving = twin;
    }
    const store = (): Promise<void> =>
      folder.mount.changing(
        () => [this.#path],
        () => this.#store(leaving),
      );
    await (leaving ? keepReadable(leaving, store) : store());
  }

  async #store(leaving: FileInode | undefined): Promise<void> {
    const { folder, name, old } = this.begun;
    const { mount } = folder;
    const { inodes, now } = folder.shared;
    await mount.outbox.settled(this.#path);
    const holder = folder.children.get(name);
    if (holder?.kind === 'folder') throw new FsError('EISDIR', `${holder.location} is a folder.`);
    if (holder?.draft?.dirty) throw new FsError('EBUSY', `${holder.location} is being written through the mount.`);
    if (old && old.edits !== this.begun.oldEdits)
      throw new FsError('ESTALE', `${old.location} was changed by another writer.`);
    const entry = await this.begun.draft.uploadTo(mount.store, this.#path).commit(this.#content(), {
      id: randomUUID(),
      kind: 'file',
      replaces: leaving?.stored.etag,
      ...(old?.kind === 'file' ? old.attributes : this.begun.ifNew),
      mtimeNs: this.begun.mtimeNs ?? wallClockNs(),
    });
    const displaced = folder.children.get(name);
    // Its readers keep the old bytes. A writer must lose the race, as it would to another machine.
    if (displaced)
      inodes.retire(
        displaced,
        displaced === leaving && leaving.readers > 0 && leaving.writers === 0 ? 'unlinked' : 'stale',
      );
    folder.entriesChanged();
    mount.authorship.cleared(this.#path);
    const made = folder.state === 'live' ? inodes.observe(folder, entry, now()) : undefined;
    if (made?.kind === 'file' && displaced?.kind === 'file') made.locks = displaced.locks;
    // The folder's inode was dropped meanwhile, and the one that took its place does not know of this file.
    if (folder.state !== 'live') mount.forgetMetadata();
  }
}
