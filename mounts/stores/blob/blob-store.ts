import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import type { Account } from '../azure/account.js';
import { isMissingContainer } from '../azure/azure-error.js';
import { Gateway } from '../azure/gateway.js';
import { blobName, checkPath } from '../azure/names.js';
import { updatedAttributes } from '../attributes.js';
import type { Leases } from '../leases.js';
import { checkMove } from '../paths.js';
import { hasCode, StoreError } from '../store-error.js';
import type {
  Attributes,
  AttributeUpdate,
  ByteRange,
  Content,
  Entry,
  FileCopy,
  FileMove,
  FileFacts,
  FileProperties,
  FileVersion,
  FolderMove,
  Leaving,
  ListPage,
  ReadOptions,
  Stat,
  Store,
  TreePages,
  Upload,
  WriteUse,
} from '../store.js';
import { BlobLeases } from './blob-leases.js';
import { BlobUpload, LONG_LOG } from './blob-upload.js';
import { checkAccess } from './check-access.js';
import { ownVersion } from './conflicts.js';
import { Container } from './container.js';
import { checkWritable } from './check-writable.js';
import { copyFile } from './copy-blob.js';
import { factsOf, propertiesToCarry } from './description.js';
import { putMarker, removeFolder, setFolderAttributes } from './folders.js';
import { bareFolder, listFolder } from './listing.js';
import type { ListedBlob } from './listing-xml.js';
import { Lookup } from './lookup.js';
import { linkedContent } from './linked-content.js';
import { keepsBytes } from './keeps-bytes.js';
import { checkReplaceable } from './retention.js';
import { sealTouch } from './seal.js';
import { folderMetadata, kindOf, withAttributes, withChange } from './metadata.js';
import { moveBlob } from './move-file.js';
import { moveFolder } from './move-folder.js';
import { TreeListing } from './tree-listing.js';

/** Each holds at most 1 MiB. */
const STREAMED_BODIES_AT_ONCE = 16;
/** Each may hold a list of 50,000 blocks. */
const EXPECTED_APPENDS = { max: 4, ttl: 5000, ttlAutopurge: true };

/** A container, or a folder in one, through the Blob endpoint. One file is one block blob under its own name. */
export class BlobStore implements Store {
  readonly id: string;
  readonly leases: Leases;
  readonly #account: Account;
  readonly #container: Container;
  readonly #lookup: Lookup;
  readonly #uploadSlots = pLimit(STREAMED_BODIES_AT_ONCE);
  readonly #prepared = new LRUCache<string, BlobUpload>(EXPECTED_APPENDS);
  /** The root's marker would lie outside the mount, so its attributes last only as long as the store. */
  #root = bareFolder('', false);

  constructor(
    account: Account,
    gateway: Gateway = new Gateway(account),
    container: Container = new Container(account, gateway),
  ) {
    this.id = `${account.blobEndpoint}/${account.container}/${account.folder}`;
    this.#account = account;
    this.#container = container;
    this.#lookup = new Lookup(this.#container);
    this.leases = new BlobLeases(container);
  }

  /** Tries the credential, and answers within 8 s. With `create`, it makes a missing container. Resolves to notes. */
  check({ create }: { readonly create: boolean }): Promise<string[]> {
    return checkAccess(this.#container, create);
  }

  renamesAtomically(): Promise<boolean> {
    return Promise.resolve(false);
  }

  checkPath(path: string): void {
    checkPath(this.#account, path);
  }

  async checkWritable(path: string, use: WriteUse, doubted: boolean): Promise<void> {
    return checkWritable(this.#container, this.#name(path), use, doubted);
  }

  async checkReplaceable(path: string): Promise<void> {
    return checkReplaceable(this.#container, this.#name(path));
  }

  async stat(path: string, likely?: 'file' | 'folder'): Promise<Entry | undefined> {
    return path === '' ? this.#root : this.#lookup.stat(this.#name(path), likely);
  }

  async list(folder: string): Promise<ListPage> {
    const prefix = this.#prefix(folder);
    try {
      return await this.#list(prefix);
    } catch (error) {
      if (hasCode(error, 'ENOTDIR', 'ENOENT') && !isMissingContainer(error.azureCode))
        return { entries: [], next: undefined };
      throw error;
    }
  }

  listTree(top: string, now: () => number): TreePages {
    const start = this.#prefix(top);
    const listing = new TreeListing(this.#container, start, now);
    return {
      take: async (folder) => {
        const prefix = this.#prefix(folder);
        const found = await listing.take(prefix);
        return found && { at: found.at, page: await this.#list(prefix, found.items) };
      },
      around: async (folder) => {
        const { whole, count } = await listing.around(this.#prefix(folder));
        const folders = whole.map(async ({ prefix, items, at }) => {
          const names = prefix.slice(start.length).split('/').slice(0, -1);
          return { names, at, page: await this.#list(prefix, items) };
        });
        return { folders: await Promise.all(folders), count };
      },
    };
  }

  async read(
    path: string,
    etag: string,
    range: ByteRange,
    sink: (chunk: Buffer) => void,
    options?: ReadOptions,
  ): Promise<void> {
    const name = this.#name(path);
    try {
      await this.#container.read(name, etag, range, sink, options);
    } catch (error) {
      if (hasCode(error, 'ENOENT') || (hasCode(error, 'EIO') && error.azureCode === 'InvalidRange')) {
        throw this.#container.changed(name);
      }
      throw error;
    }
  }

  async properties(path: string, etag: string): Promise<FileProperties> {
    return propertiesToCarry(this.#container, this.#name(path), etag);
  }

  async facts(path: string, etag: string): Promise<FileFacts> {
    return factsOf(this.#container, this.#name(path), etag);
  }

  async keepsBytes(path: string, old: FileVersion, etag: string): Promise<boolean> {
    return keepsBytes(this.#container, this.#name(path), old, etag);
  }

  expectAppend(path: string, etag: string, size: number): void {
    if (size <= LONG_LOG || this.#prepared.size >= EXPECTED_APPENDS.max) return;
    const upload = this.#prepared.get(path) ?? new BlobUpload(this.#container, this.#name(path), this.#uploadSlots);
    upload.prepare(etag);
    this.#prepared.set(path, upload);
  }

  upload(path: string): Upload {
    const prepared = this.#prepared.get(path);
    this.#prepared.delete(path);
    return prepared ?? new BlobUpload(this.#container, this.#name(path), this.#uploadSlots);
  }

  async setFileAttributes(path: string, etag: string, attributes: Attributes, id: string): Promise<string> {
    const name = this.#name(path);
    try {
      const old = await this.#container.version(name, etag);
      const touched = withChange(withAttributes(old.metadata, kindOf(old.metadata, old.size), attributes), id);
      const metadata = sealTouch(touched, old);
      const changed = await this.#container.setMetadata(name, metadata, etag);
      return this.#container.remember(name, { ...old, metadata, etag: changed }).etag;
    } catch (error) {
      return (await ownVersion(this.#container, name, { id, replaces: etag }, error)).etag;
    }
  }

  async setFolderAttributes(path: string, change: AttributeUpdate): Promise<Stat> {
    if (path !== '') return setFolderAttributes(this.#container, this.#newName(path), change);
    const attributes = updatedAttributes(this.#root, change);
    this.#root = { ...this.#root, ...attributes };
    return attributes;
  }

  async makeFolder(path: string, attributes: Attributes, id?: string): Promise<void> {
    if (path !== '') await putMarker(this.#container, this.#newName(path), folderMetadata(attributes, id));
  }

  async removeFile(path: string, etag: string): Promise<void> {
    if (path === '') throw new StoreError('EISDIR', 'The root of a mount is a folder.');
    await this.#container.delete(this.#name(path), etag);
  }

  async removeFolder(path: string, leaving?: Leaving): Promise<void> {
    if (path === '') throw new StoreError('EBUSY', 'The root of a mount cannot be removed.');
    await removeFolder(this.#container, this.#name(path), leaving);
  }

  async copyFile(from: string, to: string, copy: FileCopy): Promise<string> {
    checkMove(from, to);
    return copyFile(this.#container, this.#name(from), this.#newName(to), copy);
  }

  /** Only within one account: the source's credential goes to the target's endpoint. */
  contentFor(target: Store, path: string, version: FileVersion): Content | undefined {
    const isNear = target instanceof BlobStore && target.#account.blobEndpoint === this.#account.blobEndpoint;
    return isNear ? linkedContent(this.#container, this.#name(path), version) : undefined;
  }

  async moveFile(from: string, to: string, move: FileMove): Promise<string> {
    checkMove(from, to);
    return moveBlob(this.#container, this.#name(from), this.#newName(to), move);
  }

  async moveFolder(from: string, to: string, move: FolderMove): Promise<void> {
    checkMove(from, to);
    await moveFolder(this.#container, this.#name(from), this.#newName(to), move);
  }

  #list(prefix: string, items?: readonly ListedBlob[]): Promise<ListPage> {
    const stat = (child: string): Promise<Entry | undefined> => this.#lookup.stat(prefix + child);
    return listFolder({ container: this.#container, prefix, stat }, items);
  }

  #prefix(folder: string): string {
    const name = this.#name(folder);
    return name === '' ? '' : `${name}/`;
  }

  #name(path: string): string {
    return blobName(this.#account, path);
  }

  /** Stricter than `#name`: a blob that another tool has given an odd name can still be read, renamed and deleted. */
  #newName(path: string): string {
    this.checkPath(path);
    return this.#name(path);
  }
}
