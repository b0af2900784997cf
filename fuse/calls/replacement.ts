import { childPath } from '../../mounts/stores/paths.js';
import type { Attributes, Content, FileProperties } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { hasBlocksToSend, sendAhead } from '../file/send-ahead.js';
import type { Step } from '../outbox/change.js';
import type { WriteLock } from '../outbox/outbox.js';
import { StoredFile, type Stored } from '../outbox/stored-file.js';
import { Draft } from '../staging/draft.js';
import { StagingFile } from '../staging/staging-file.js';
import type { CopySource } from '../stored-source.js';
import { FileInode, wallClockNs, type FolderInode } from '../tree/inode.js';
import type { Caller } from './caller.js';
import { pathsOfAllNames } from './commit.js';
import { keepReadable } from './earlier-readers.js';
import { assertFits } from './file-handle.js';
import { assertChangeable, locationOf } from './names.js';
import { assertMay, assertMayAdd, attributesIn, withoutSetIds } from './permissions.js';

type StepFor = (path: string, attributes: Attributes) => Step;

/** All that a replacement is, so that another process can go on with it. */
export interface Begun {
  readonly draft: Draft;
  readonly folder: FolderInode;
  readonly name: string;
  readonly old: FileInode | undefined;
  /** The blob that it replaces, and how often the old file had been changed at the start. */
  readonly replaces: Stored | undefined;
  readonly oldEdits: number | undefined;
  readonly privileged: boolean;
  readonly mtimeNs: bigint | undefined;
  readonly ifNew: Attributes;
}

/**
 * A whole file that nobody sees until it is committed, for the socket API. Its sender hears of a failure and still has
 * the bytes, so it needs no journal.
 */
export class Replacement {
  /** Set once it is committed. */
  etag: string | undefined;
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
    const before = { old, replaces: old?.nameIn(folder, name).stored, oldEdits: old?.bytes.edits };
    return new Replacement({
      draft,
      folder,
      name,
      ...before,
      privileged: (caller?.user?.uid ?? 0) === 0,
      mtimeNs,
      ifNew,
    });
  }

  constructor(readonly begun: Begun) {}

  /** `bytes` is free again at once. The sender waits for the result, if there is one. `md5` is as in `Upload.mark`. */
  write(bytes: Buffer, md5?: string): Promise<void> | undefined {
    const draft = this.begun.draft;
    const { mount } = this.begun.folder;
    this.#assertOpen();
    assertFits(draft.size + bytes.length);
    draft.write(draft.size, bytes);
    if (md5) draft.uploadTo(mount.store, this.#path).mark?.(draft.size, md5);
    if (!hasBlocksToSend(draft, draft.size)) return undefined;
    const to = {
      store: mount.store,
      path: this.#path,
      replaces: this.begun.replaces?.etag,
      passing: md5 !== undefined,
    };
    return sendAhead(draft, draft.size, { ...to, readBase: () => Promise.resolve([]), isAlone: () => !this.#ended });
  }

  commit(properties?: FileProperties): Promise<void> {
    const { draft, folder } = this.begun;
    return this.#finish((path, attributes) => {
      const upload = draft.uploadTo(folder.mount.store, path);
      return { kind: 'write', path, fileKind: 'file', attributes, snapshot: draft.snapshot(), upload, properties };
    });
  }

  /** In place of written bytes, it gets those of a file in its mount, which the store copies. */
  commitCopy({ path: from, version, xattrs }: CopySource): Promise<void> {
    return this.#finish((path, attributes) => ({ kind: 'copy', path, from, version, xattrs, attributes }));
  }

  /** Likewise, those that the store fetches itself. */
  commitContent(content: Content, properties: FileProperties, signal: AbortSignal | undefined): Promise<void> {
    return this.#finish((path, attributes) => ({ kind: 'fetch', path, content, attributes, properties, signal }));
  }

  abort(): void {
    if (!this.#ended) this.begun.draft.discard();
    this.#ended = true;
  }

  async #finish(stepFor: StepFor): Promise<void> {
    try {
      this.#assertOpen();
      if (this.begun.draft.incomplete) throw this.begun.draft.incomplete;
      await this.begun.folder.mount.finishing('other', this.#replace(stepFor));
    } finally {
      this.abort();
    }
  }

  get #path(): string {
    return childPath(this.begun.folder.path, this.begun.name);
  }

  #assertOpen(): void {
    this.begun.folder.mount.assertWritable();
    if (this.#ended) throw new FsError('EBADF', `${locationOf(this.begun.folder, this.begun.name)} has been closed.`);
  }

  async #replace(stepFor: StepFor): Promise<void> {
    const { folder, old, draft } = this.begun;
    if (draft.size === 0) await folder.mount.finished('closes');
    const paths = (): string[] => [this.#path, ...(old ? pathsOfAllNames(old) : [])];
    const store = (lock: WriteLock): Promise<void> => this.#store(lock, stepFor);
    await (old ? keepReadable(old, paths, store) : folder.mount.withWriteLock(paths, store));
  }

  async #store(lock: WriteLock, stepFor: StepFor): Promise<void> {
    const { folder, name, old, replaces, privileged } = this.begun;
    const { mount } = folder;
    const { inodes, now } = folder.shared;
    const path = this.#path;
    await mount.outbox.settled(path);
    const holder = folder.children.get(name);
    if (holder?.kind === 'folder') throw new FsError('EISDIR', `${holder.location} is a folder.`);
    if (holder?.bytes.dirty) throw new FsError('EBUSY', `${holder.location} is being written through the mount.`);
    if (old && old.bytes.edits !== this.begun.oldEdits)
      throw new FsError('ESTALE', `${old.location} was changed by another writer.`);
    const kept = old?.kind === 'file' && { owner: old.owner, mode: privileged ? old.mode : withoutSetIds(old.mode) };
    const { mode, owner } = kept || this.begun.ifNew;
    const attributes = { mode, owner, mtimeNs: this.begun.mtimeNs ?? wallClockNs() };
    const stored = new StoredFile(replaces?.version);
    await lock.run(stored, stepFor(path, attributes));
    this.etag = stored.etag;
    const displaced = folder.children.get(name);
    // Its readers keep the old bytes. A writer must lose the race, as it would to another machine.
    const isOnlyRead = displaced === old && old?.bytes.isOpen('read') && !old.bytes.isOpen('write');
    inodes.retireName(folder, name, isOnlyRead ? 'unlinked' : 'stale');
    folder.entriesChanged();
    mount.exclusiveNames.clear(path);
    // The folder's inode was dropped meanwhile, and the one that took its place does not know of this file.
    if (folder.state !== 'live') return mount.forgetMetadata();
    const entry = {
      kind: 'file',
      name,
      writable: true,
      ...attributes,
      changedMs: Date.now(),
      createdMs: old?.createdMs ?? Date.now(),
    } as const;
    inodes.add(new FileInode(folder, entry, stored), now());
  }
}
