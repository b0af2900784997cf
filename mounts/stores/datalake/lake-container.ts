import { LRUCache } from 'lru-cache';
import { atMost } from '../../../base/bounded.js';
import pLimit from 'p-limit';
import type { Account } from '../azure/account.js';
import { AzureError } from '../azure/azure-error.js';
import type { Gateway, SendOptions } from '../azure/gateway.js';
import { Container, type UnreadListing } from '../blob/container.js';
import { withoutFolderMark, type Metadata } from '../blob/metadata.js';
import { isFolder, type Properties } from '../blob/properties.js';
import type { ListedBlob, Listing } from '../blob/listing-xml.js';
import { hasCode } from '../store-error.js';

const REMEMBERED_FOLDERS = 20_000;
const HEADS_AT_ONCE = 48;

/**
 * A container that knows real folders.
 *
 * A hierarchical account lists a folder as a prefix with properties. The API does not promise its metadata there, which
 * holds its mode and mtime, so what is missing is fetched, once for each version of the folder.
 */
export class LakeContainer extends Container {
  /** The ETag that each folder had when it was last seen. A rename keeps it, so it tells where the folder has gone. */
  readonly folderEtags = new LRUCache<string, string>(atMost(REMEMBERED_FOLDERS));
  readonly #fetched = new LRUCache<string, Properties>(atMost(REMEMBERED_FOLDERS));

  /** `usesDfs`: whether the account is hierarchical and its DFS endpoint can be used. */
  constructor(
    account: Account,
    gateway: Gateway,
    readonly usesDfs = (): Promise<boolean> => Promise.resolve(account.hierarchical === true),
  ) {
    super(account, gateway);
  }

  /** False where it is known that no ACL can be set. */
  async maySetAcls(): Promise<boolean> {
    return (await this.usesDfs()) && ((await this.sasField('sp'))?.includes('p') ?? true);
  }

  override async head(name: string, options?: SendOptions): ReturnType<Container['head']> {
    const found = await super.head(name, options);
    if (found && isFolder(found)) this.folderEtags.set(name, found.etag);
    return found;
  }

  override async setMetadata(name: string, metadata: Metadata, etag: string): Promise<string> {
    const changed = await super.setMetadata(name, metadata, etag).catch((error: unknown) => {
      // Before the API version 2020-06-12, a reply does not say that a folder is a real one.
      const refused = error instanceof AzureError && error.status === 400 && 'hdi_isfolder' in metadata;
      if (!refused || !this.account.hierarchical) throw error;
      return super.setMetadata(name, withoutFolderMark(metadata), etag);
    });
    if (this.folderEtags.has(name)) this.folderEtags.set(name, changed);
    return changed;
  }

  override async readListing(unread: UnreadListing): Promise<Listing> {
    const listing = await super.readListing(unread);
    if (!unread.query.delimited) return listing;
    const bare: ListedBlob[] = [];
    for (const item of listing.items) {
      if (!item.properties || !item.name.endsWith('/')) continue;
      this.folderEtags.set(item.name.slice(0, -1), item.properties.etag);
      // The metadata of a real folder is never empty, since it has `hdi_isfolder`.
      if (Object.keys(item.properties.metadata).length === 0) bare.push(item);
    }
    if (bare.length === 0) return listing;
    const filled = new Map(
      await pLimit(HEADS_AT_ONCE).map(bare, async (item) => [item, await this.#fill(item)] as const),
    );
    return { ...listing, items: listing.items.map((item) => filled.get(item) ?? item) };
  }

  async #fill(folder: ListedBlob): Promise<ListedBlob> {
    const { name } = folder;
    const known = this.#fetched.get(name);
    if (known?.etag === folder.properties?.etag) return { name, properties: known };
    // An ACL can allow listing a folder and forbid looking at what is in it.
    const properties = await this.head(name.slice(0, -1), { probe: true }).catch((error: unknown) => {
      if (!hasCode(error, 'EACCES')) throw error;
      return folder.properties;
    });
    if (!properties) return folder;
    this.#fetched.set(name, properties);
    return { name, properties };
  }
}
