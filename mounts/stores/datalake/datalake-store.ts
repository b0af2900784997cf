import { LRUCache } from 'lru-cache';
import { atMost } from '../../../base/bounded.js';
import type { Account } from '../azure/account.js';
import { Gateway } from '../azure/gateway.js';
import { blobName, nameFault } from '../azure/names.js';
import { BlobStore } from '../blob/blob-store.js';
import { isConflict } from '../blob/conflicts.js';
import { retype } from '../blob/content-type.js';
import { copyFile } from '../blob/copy-blob.js';
import { namesBelow } from '../blob/folders.js';
import { changeOf, claimOf, folderMetadata, stampOf } from '../blob/metadata.js';
import { isFolder } from '../blob/properties.js';
import { checkMove } from '../paths.js';
import { hasCode, StoreError } from '../store-error.js';
import type { Attributes, Entry, FileCopy, FileMove, FolderMove, Leaving, Upload, WriteUse } from '../store.js';
import { accessToKeep, assertNothingPrivateIn, restoreAccessControl, type KeptAccess } from './access-control.js';
import { DfsReach } from './dfs-reach.js';
import { setProperties } from './dfs-requests.js';
import { makeDirectory, removeDirectory } from './directories.js';
import { LakeContainer } from './lake-container.js';
import { LakeUpload } from './lake-upload.js';
import { NamespaceProbe } from './namespace-probe.js';
import { renameFile, renameFolder } from './renames.js';
import { replaceByRename } from './replace-by-rename.js';
import { statByStatus } from './status.js';

const CHECK_MS = 7500;
const NO_NAMESPACE = new Set(['HierarchicalNamespaceNotEnabled', 'EndpointUnsupportedAccountFeatures']);

/**
 * A container of any Azure account, or a folder in one.
 *
 * Contents and metadata go through the Blob API, whose commit is atomic: DFS empties a file before it writes it. DFS
 * adds real folders and atomic renames. On a flat account, or one that will not say what it is, this is the Blob store,
 * whose ways are safe on both kinds.
 */
export class DataLakeStore extends BlobStore {
  readonly #probe: NamespaceProbe;
  readonly #reach: DfsReach;
  readonly #container: LakeContainer;
  /** Folders that may only be passed through. Each refusal makes the daemon renew its credential. */
  readonly #unreadable = new LRUCache<string, StoreError>({ ...atMost(1000), ttl: 600_000 });

  constructor(given: Account, gateway: Gateway = new Gateway(given)) {
    const reach = new DfsReach(given, gateway);
    const probe = new NamespaceProbe(given, gateway, reach);
    const account = {
      ...given,
      get hierarchical() {
        return probe.known;
      },
    };
    const container = new LakeContainer(account, gateway, () => this.renamesAtomically());
    super(account, gateway, container);
    this.#probe = probe;
    this.#reach = reach;
    this.#container = container;
  }

  /** Undefined until Azure has said. */
  get hierarchical(): boolean | undefined {
    return this.#probe.known;
  }

  override async check(options: { readonly create: boolean }): Promise<string[]> {
    const deadline = performance.now() + CHECK_MS;
    const notes = await super.check(options);
    const left = deadline - performance.now();
    // The probe can take two requests. With too little time for them it waits for its first use.
    if (left <= CHECK_MS / 2) return notes;
    await this.#probe.askNow(left / 2).catch((error: unknown) => {
      if (error !== this.#reach.lastFault) throw error;
    });
    return notes;
  }

  /** After `check`: why the DFS endpoint of an account that may be hierarchical cannot be used, naming it. */
  async dfsFault(): Promise<StoreError | undefined> {
    const { known } = this.#probe;
    if (known === false) return undefined;
    const fault = known ? await this.#reach.fault({ now: true }) : this.#reach.lastFault;
    if (!fault) return undefined;
    const { host } = new URL(this.#container.account.dfsEndpoint);
    const cause = fault.code === 'EACCES' ? `It answers 403 ${fault.azureCode}.` : fault.message;
    const message =
      `The account's Blob endpoint answers, but its DFS endpoint ${host} cannot be used. ${cause} ` +
      'In a private network, add a private endpoint of the sub-resource "dfs", with its DNS record.' +
      (known ? '' : ' If the account is flat, set fs.azure.account.hns.enabled to false instead.');
    return new StoreError(fault.code, message, fault);
  }

  override async renamesAtomically(): Promise<boolean> {
    if (!(await this.#probe.hierarchical())) return false;
    return !this.#container.account.dfsOptional || !(await this.#reach.fault());
  }

  override async stat(path: string, likely?: 'file' | 'folder'): Promise<Entry | undefined> {
    if (path === '') return super.stat(path);
    // Where folders are real, one HEAD answers for any name.
    await this.#probe.askBriefly();
    const name = blobName(this.#container.account, path);
    const refused = this.#unreadable.get(name);
    if (refused) return statByStatus(this.#container, name, refused);
    try {
      return await super.stat(path, likely);
    } catch (error) {
      const byAcl = hasCode(error, 'EACCES') && error.azureCode === 'AuthorizationPermissionMismatch';
      if (!byAcl || nameFault(this.#container.account, name) || !(await this.renamesAtomically())) throw error;
      const entry = await statByStatus(this.#container, name, error);
      if (entry?.kind === 'folder') this.#unreadable.set(name, error);
      return entry;
    }
  }

  /** A file that could not be kept private is refused here, where the program hears of it. */
  override async checkWritable(path: string, use: WriteUse, doubted: boolean): Promise<void> {
    await super.checkWritable(path, use, doubted);
    const name = blobName(this.#container.account, path);
    if (use !== 'replace' || !this.hierarchical || this.#container.lastSeen(name)?.isBlockBlob === false) return;
    if (!(await this.#container.maySetAcls())) await accessToKeep(this.#container, name, undefined);
  }

  override upload(path: string): Upload {
    return new LakeUpload(this.#container, blobName(this.#container.account, path), super.upload(path));
  }

  override async makeFolder(path: string, attributes: Attributes, id?: string): Promise<void> {
    this.checkPath(path);
    if (path === '' || !(await this.renamesAtomically())) return super.makeFolder(path, attributes, id);
    const metadata = folderMetadata(attributes, id);
    return throughDfs(makeDirectory(this.#container, this.#newName(path), metadata));
  }

  override async removeFolder(path: string, leaving?: Leaving): Promise<void> {
    if (path === '' || !(await this.renamesAtomically())) return super.removeFolder(path, leaving);
    await leaving?.gone;
    return throughDfs(removeDirectory(this.#container, this.#exactName(path)));
  }

  /** A copy over a file is an edit of that file. One that keeps its source's attributes is a link, and keeps its ACL too. */
  override async copyFile(from: string, to: string, copy: FileCopy): Promise<string> {
    checkMove(from, to);
    const container = this.#container;
    const [source, target] = [blobName(container.account, from), this.#newName(to)];
    const { replaces } = copy;
    let kept: KeptAccess | undefined;
    if (replaces !== undefined) kept = await accessToKeep(container, target, replaces);
    else if (!copy.attributes) kept = await accessToKeep(container, source, copy.etag, target);
    if (kept?.isPrivate) {
      return replaceByRename(container, target, { id: stampOf(copy), replaces, kept }, (temporary) =>
        copyFile(container, source, temporary, { ...copy, replaces: undefined }),
      );
    }
    const etag = await super.copyFile(from, to, copy);
    if (kept) await restoreAccessControl(container, target, etag, kept.access);
    return etag;
  }

  override async moveFile(from: string, to: string, move: FileMove): Promise<string> {
    checkMove(from, to);
    const { account } = this.#container;
    if (!(await this.renamesAtomically())) {
      await accessToKeep(this.#container, blobName(account, from), move.etag, this.#newName(to));
      return super.moveFile(from, to, move);
    }
    try {
      const names = { from: this.#exactName(from), to: this.#newName(to) };
      const etag = await throughDfs(renameFile(this.#container, names.from, names.to, move));
      return await retype(this.#container, { ...names, etag }, move, (wanted) =>
        setProperties(account, names.to, wanted),
      );
    } catch (error) {
      if (await this.#hasLeftItsStamp(to, move, error)) return super.moveFile(from, to, move);
      throw error;
    }
  }

  override async moveFolder(from: string, to: string, move: FolderMove): Promise<void> {
    checkMove(from, to);
    if (!(await this.renamesAtomically())) {
      await assertNothingPrivateIn(this.#container, blobName(this.#container.account, from), this.#newName(to));
      return super.moveFolder(from, to, move);
    }
    try {
      await throughDfs(renameFolder(this.#container, this.#exactName(from), this.#newName(to), move));
    } catch (error) {
      if (await this.#hasLeftItsStamp(to, move, error)) return super.moveFolder(from, to, move);
      throw error;
    }
  }

  /** A repeated move may have been begun while DFS was out of reach, or have set the file's type. Its stamp tells. */
  async #hasLeftItsStamp(to: string, move: FolderMove, error: unknown): Promise<boolean> {
    if (!isConflict(error) || error.halfDone) return false;
    const name = blobName(this.#container.account, to);
    const target = await this.#container.head(name);
    const below = target && isFolder(target) ? await namesBelow(this.#container, name, 500) : [];
    const made = [target, ...below.map(({ properties }) => properties)];
    return made.some((blob) => blob && changeOf(blob.metadata)?.startsWith(claimOf(move)));
  }

  #newName(path: string): string {
    this.checkPath(path);
    return blobName(this.#container.account, path);
  }

  /** Azure would take `a.` for `a`, and `a\b` for `a/b`, and so move or remove something else. */
  #exactName(path: string): string {
    return /\\|\.(\/|$)/.test(path) ? this.#newName(path) : blobName(this.#container.account, path);
  }
}

/** Only the option that skips the probe can lead a DFS call to a flat account. */
async function throughDfs<T>(call: Promise<T>): Promise<T> {
  try {
    return await call;
  } catch (error) {
    if (!(error instanceof StoreError && NO_NAMESPACE.has(error.azureCode ?? ''))) throw error;
    const message = 'The account has no hierarchical namespace. Mount it without fs.azure.account.hns.enabled=true.';
    throw new StoreError('EIO', message, error);
  }
}
