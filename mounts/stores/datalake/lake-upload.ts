/**
 * An upload to an account that may be hierarchical, where replacing a file has two more hurdles: it resets the ACL, and
 * a file that was written through DFS takes no blocks.
 *
 * `BlobUpload` gets over the second with one Put Blob. What is too large for that, refused even so, or private, is
 * replaced by a rename.
 */
import { tolerating } from '../../../base/thrown.js';
import { FIRST_CELL } from '../blob/block-plan.js';
import { BlobUpload, refusesBlocks } from '../blob/blob-upload.js';
import { describeCommit } from '../blob/description.js';
import { fileEntryOf } from '../blob/properties.js';
import { baseName } from '../paths.js';
import type { Commit, Content, FileEntry, SentBlocks, SentRange, Upload } from '../store.js';
import { accessToKeep, differences, restoreAccessControl, type KeptAccess } from './access-control.js';
import type { AccessControl } from './acl.js';
import type { LakeContainer } from './lake-container.js';
import { removeTemporary, replaceByRename } from './replace-by-rename.js';

/** Handed over among the blocks, none of which has such a key. */
const ACCESS_KEY = 'access control';

export class LakeUpload implements Required<Upload> {
  readonly #container: LakeContainer;
  readonly #name: string;
  readonly #inPlace: Upload;
  /** What the last commit was given by the folder. A file that has just that needs nothing restored. */
  #inherited: AccessControl | undefined;
  /** What the file had before a commit. If that is repeated after it has worked, the store cannot tell any more. */
  #before: { readonly id: string; readonly access: AccessControl } | undefined;
  /** Whether the next commit will be in place, as far as the offers can know. */
  #takesOffers: Promise<boolean> | undefined;

  constructor(container: LakeContainer, name: string, inPlace: Upload) {
    this.#container = container;
    this.#name = name;
    this.#inPlace = inPlace;
  }

  /** The caller may drop the bytes of blocks that were sent ahead, and a commit under another name would need them. */
  offer(content: Content, replaces: string | undefined): void {
    if (replaces === undefined || this.#container.account.hierarchical === false)
      return this.#inPlace.offer(content, replaces);
    if (content.size <= FIRST_CELL) return;
    const asked = (this.#takesOffers ??= this.#accessToKeep(replaces).then(
      (kept) => !kept?.isPrivate,
      () => false,
    ));
    void asked.then((takes) => takes && asked === this.#takesOffers && this.#inPlace.offer(content, replaces));
  }

  mark(end: number, md5: string): void {
    this.#inPlace.mark?.(end, md5);
  }

  async commit(content: Content, commit: Commit): Promise<FileEntry> {
    const { id, replaces } = commit;
    this.#takesOffers = undefined;
    if (replaces === undefined) return this.#inPlace.commit(content, commit);
    const kept = commit.unrelated ? undefined : await this.#accessToKeep(replaces);
    if (kept?.isPrivate) return this.#commitByRename(content, commit, kept);
    if (kept) this.#before = { id, access: kept.access };
    if (commit.repeated && (await this.#container.usesDfs())) await removeTemporary(this.#container, this.#name, id);
    let made: FileEntry;
    try {
      made = await this.#inPlace.commit(content, commit);
    } catch (error) {
      if (!refusesBlocks(error) || !(await this.#container.usesDfs())) throw error;
      return this.#commitByRename(content, commit, kept);
    }
    if (this.#before?.id === id && differences(this.#before.access, this.#inherited).length > 0) {
      this.#inherited = await restoreAccessControl(this.#container, this.#name, made.etag, this.#before.access);
    }
    return made;
  }

  abort(): void {
    this.#takesOffers = undefined;
    this.#inPlace.abort();
  }

  sentFrom(content: Content, offset: number): SentRange | undefined {
    return this.#inPlace.sentFrom?.(content, offset);
  }

  handOver(): SentBlocks {
    const sent = new Map(this.#inPlace.handOver?.());
    return this.#before ? sent.set(ACCESS_KEY, JSON.stringify(this.#before)) : sent;
  }

  takeOver(sent: SentBlocks): void {
    const blocks = new Map(sent);
    const before = sent.get(ACCESS_KEY);
    blocks.delete(ACCESS_KEY);
    if (before) this.#before = JSON.parse(before) as { id: string; access: AccessControl };
    this.#inPlace.takeOver?.(blocks);
  }

  /** Adding to an append blob resets nothing. */
  async #accessToKeep(etag: string): Promise<KeptAccess | undefined> {
    if (this.#container.account.hierarchical === false) return undefined;
    const version = await this.#container.version(this.#name, etag).catch(tolerating('ESTALE', 'ENOENT'));
    return version?.isBlockBlob ? accessToKeep(this.#container, this.#name, etag) : undefined;
  }

  async #commitByRename(content: Content, commit: Commit, kept: KeptAccess | undefined): Promise<FileEntry> {
    const container = this.#container;
    const description = await describeCommit(container, this.#name, commit);
    let made: FileEntry | undefined;
    const etag = await replaceByRename(container, this.#name, { ...commit, kept }, async (temporary) => {
      const upload = new BlobUpload(container, temporary);
      made = await upload.commit(content, { ...commit, replaces: undefined }, description);
      return made.etag;
    });
    return made?.etag === etag ? made : fileEntryOf(baseName(this.#name), await container.version(this.#name, etag));
  }
}
