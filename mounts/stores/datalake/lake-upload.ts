/**
 * An upload to an account that may be hierarchical, where replacing a file has two more hurdles: it resets the ACL, and
 * a file that was written through DFS takes no blocks.
 *
 * `BlobUpload` gets over the second with one Put Blob. What is too large for that, or refused even so, is stored beside
 * the file and renamed over it. That name depends only on the file's, so the next try removes what a crash has left.
 */
import { createHash } from 'node:crypto';
import pLimit from 'p-limit';
import { blobName } from '../azure/names.js';
import { BlobUpload, refusesBlocks } from '../blob/blob-upload.js';
import { conflict, isConflict } from '../blob/conflicts.js';
import { describeCommit } from '../blob/description.js';
import { baseName, childPath, parentPath } from '../paths.js';
import type { Commit, Content, FileEntry, SentBlocks, SentRange, Upload } from '../store.js';
import { accessToKeep, differences, restoreAccessControl, type AccessControl } from './access-control.js';
import type { LakeContainer } from './lake-container.js';
import { renameFile } from './renames.js';

const BLOCKS_AT_ONCE = 8;
/** Handed over among the blocks, none of which has such a key. */
const ACCESS_KEY = 'access control';

export interface Lake {
  readonly container: LakeContainer;
  /** Whether the account is hierarchical and its DFS endpoint can be used. */
  usesDfs(): Promise<boolean>;
}

export class LakeUpload implements Required<Upload> {
  readonly #lake: Lake;
  readonly #path: string;
  readonly #name: string;
  readonly #inPlace: Upload;
  /** What the last commit was given by the folder. A file that has just that needs nothing restored. */
  #inherited: AccessControl | undefined;
  /** What the file had before a commit. If that is repeated after it has worked, the store cannot tell any more. */
  #before: { readonly id: string; readonly access: AccessControl } | undefined;

  constructor(lake: Lake, path: string, inPlace: Upload) {
    this.#lake = lake;
    this.#path = path;
    this.#name = blobName(lake.container.account, path);
    this.#inPlace = inPlace;
  }

  offer(content: Content, replaces: string | undefined): void {
    this.#inPlace.offer(content, replaces);
  }

  async commit(content: Content, commit: Commit): Promise<FileEntry> {
    const { container } = this.#lake;
    const { replaces } = commit;
    if (replaces === undefined) return this.#inPlace.commit(content, commit);
    const usesDfs = await this.#lake.usesDfs();
    const found = commit.unrelated ? undefined : await accessToKeep(container, this.#name, replaces, usesDfs);
    if (found) this.#before = { id: commit.id, access: found };
    const access = this.#before?.id === commit.id ? this.#before.access : undefined;
    let made: FileEntry;
    try {
      made = await this.#inPlace.commit(content, commit);
    } catch (error) {
      if (!usesDfs || !refusesBlocks(error)) throw error;
      return this.#commitBeside(content, commit, access);
    }
    if (access && differences(access, this.#inherited).length > 0) {
      this.#inherited = await restoreAccessControl(container, this.#name, made.etag, access);
    }
    return made;
  }

  abort(): void {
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

  async #commitBeside(content: Content, commit: Commit, access: AccessControl | undefined): Promise<FileEntry> {
    const { container } = this.#lake;
    const name = baseName(this.#path);
    const digest = createHash('sha256').update(name).digest('hex').slice(0, 16);
    const path = childPath(parentPath(this.#path), `.dbfs-replacing-${digest}`);
    const beside = blobName(container.account, path);
    const [description, left] = await Promise.all([
      describeCommit(container, this.#name, commit),
      container.head(beside),
    ]);
    let made: FileEntry | undefined;
    try {
      if (left) await container.delete(beside, left.etag);
      const upload = new BlobUpload(container, path, pLimit(BLOCKS_AT_ONCE));
      made = await upload.commit(content, { ...commit, replaces: undefined }, description);
      if (access) await restoreAccessControl(container, beside, made.etag, access);
      const move = { id: commit.id, etag: made.etag, replaces: commit.replaces };
      return { ...made, name, etag: await renameFile(container, beside, this.#name, move) };
    } catch (error) {
      if (made) await container.delete(beside, made.etag).catch(() => {});
      // Whichever of the two names was not as expected, another writer is replacing this file.
      throw isConflict(error) ? conflict(container, this.#name, commit.replaces, error) : error;
    }
  }
}
