/** The Blob service's operations on one container, by blob name. Every write is conditional. */
import type { BlobClient } from '@azure/storage-blob';
import { LRUCache } from 'lru-cache';
import { atMost } from '../../../base/bounded.js';
import { tolerating } from '../../../base/thrown.js';
import type { Account } from '../azure/account.js';
import { AzureError, isMissingContainer } from '../azure/azure-error.js';
import type { Gateway, SendOptions } from '../azure/gateway.js';
import { encodeName } from '../azure/names.js';
import { header, type AzureRequest, type Reply } from '../azure/request.js';
import { StoreError } from '../store-error.js';
import type { ByteRange, ReadOptions } from '../store.js';
import {
  getBlockListRequest,
  putBlockListRequest,
  type ListedBlock,
  containerRequest,
  copyRequest,
  deleteRequest,
  headRequest,
  listRequest,
  putBlobRequest,
  putBlockRequest,
  readRequest,
  setMetadataRequest,
  settingsHeaders,
  type ListQuery,
} from './requests.js';
import { parseListing, type Listing } from './listing-xml.js';
import { withoutFolderMark, type Metadata } from './metadata.js';
import {
  etagOf,
  namedScope,
  propertiesOf,
  type Description,
  type Properties,
  type BlobSettings,
} from './properties.js';
import { RangeReceiver } from './range-receiver.js';
import { parseBlockList, type BlockList } from './xml.js';

const REMEMBERED_VERSIONS = 2000;

type Body = NonNullable<AzureRequest['body']>;

export interface CopyState {
  readonly etag: string;
  /** Undefined if the blob was not made by a copy. */
  readonly copyStatus: string | undefined;
  readonly copyProgress: string | undefined;
}

export interface UnreadListing {
  readonly query: ListQuery;
  readonly body: Buffer;
  readonly seenAt: number;
}

export class Container {
  readonly #url: string;
  readonly #versions = new LRUCache<string, Properties>(atMost(REMEMBERED_VERSIONS));

  #defaultScope: { readonly name: string | undefined } | undefined;

  /** The credential has been seen to list, so a refusal to is no fixed trait of it. */
  hasListed = false;
  /** Only the reply to a write tells. */
  keepsVersions = false;
  /** The last time that `assertMayDelete` asked. */
  deleteCheck: { readonly at: number; readonly passed: Promise<boolean> } | undefined;

  constructor(
    readonly account: Account,
    readonly gateway: Gateway,
  ) {
    this.#url = `${account.blobEndpoint}/${encodeURIComponent(account.container)}`;
  }

  async create(options: SendOptions): Promise<void> {
    await this.gateway.send(containerRequest('PUT', this.#url), options);
  }

  async list(query: ListQuery, options?: SendOptions): Promise<Listing> {
    return this.readListing(await this.fetchListing(query, options));
  }

  /** All the blobs whose names start so. */
  async *pages(prefix: string, limit = 5000, options?: SendOptions): AsyncGenerator<Listing> {
    let marker: string | undefined;
    do {
      const page = await this.list({ prefix, limit, marker }, options);
      yield page;
      ({ marker } = page);
    } while (marker !== undefined);
  }

  async fetchListing(query: ListQuery, options?: SendOptions): Promise<UnreadListing> {
    const { body } = await this.gateway.send(listRequest(this.#url, query), options);
    return { query, body, seenAt: performance.now() };
  }

  async readListing({ body, seenAt }: UnreadListing): Promise<Listing> {
    const listing = await parseListing(body, seenAt);
    this.hasListed = true;
    for (const { name, properties } of listing.items.slice(0, REMEMBERED_VERSIONS / 4)) {
      if (properties && isPlainText(properties)) this.#versions.set(name, properties);
    }
    return listing;
  }

  /** Undefined if there is no such blob. */
  async head(name: string, options?: SendOptions): Promise<(Properties & CopyState) | undefined> {
    const reply = await this.headReply(name, options);
    if (!reply) return undefined;
    const properties = propertiesOf(reply, Number(header(reply, 'content-length') ?? 0));
    return { ...this.remember(name, properties), ...copyStateOf(reply) };
  }

  async headReply(name: string, options?: SendOptions): Promise<Reply | undefined> {
    try {
      return await this.gateway.send(headRequest(this.urlOf(name)), options);
    } catch (error) {
      if (isMissingBlob(error)) return undefined;
      throw error;
    }
  }

  /** The properties of one version, with no request if it was seen lately. ENOENT or ESTALE if it is gone. */
  async version(name: string, etag: string, newerThan = -Infinity): Promise<Properties> {
    const known = this.#versions.get(name);
    const found = known?.etag === etag && known.seenAt > newerThan ? known : await this.head(name);
    if (!found) throw new StoreError('ENOENT', `${this.quote(name)} does not exist.`);
    if (found.etag !== etag) throw this.changed(name);
    return found;
  }

  /** It may be out of date, so it serves only a change that is conditional on it. */
  lastSeen(name: string): Properties | undefined {
    return this.#versions.get(name);
  }

  /** For a version that we have just made. */
  remember(name: string, properties: Properties): Properties {
    this.#versions.set(name, properties);
    return properties;
  }

  async read(
    name: string,
    etag: string,
    range: ByteRange,
    sink: (chunk: Buffer) => void,
    options?: ReadOptions,
  ): Promise<void> {
    const receiver = new RangeReceiver(range, sink, (head) => {
      if (etagOf(head) !== etag) throw this.changed(name);
    });
    await this.gateway.send(readRequest(this.urlOf(name), etag, range), { ...options, receiver });
    receiver.finish();
  }

  async putBlob(name: string, body: Body, description: Description, replaces: string | undefined): Promise<string> {
    const request = putBlobRequest(this.urlOf(name), description, replaces);
    const reply = await this.gateway.send({ ...request, body });
    this.keepsVersions = header(reply, 'x-ms-version-id') !== undefined;
    if (!description.encryptionScope) this.#defaultScope = { name: namedScope(header(reply, 'x-ms-encryption-scope')) };
    return etagOf(reply);
  }

  async putBlock(name: string, id: string, body: Body, signal: AbortSignal, encryptionScope?: string): Promise<void> {
    const request = putBlockRequest(this.urlOf(name), id);
    const headers = { ...request.headers, ...settingsHeaders({ encryptionScope }) };
    await this.gateway.send({ ...request, headers, body }, { signal });
  }

  /** `source` is as in `Content`. Any refusal is EXDEV, after which the caller sends the bytes. */
  async putBlockFrom(
    name: string,
    id: string,
    source: Readonly<Record<string, string>>,
    signal: AbortSignal,
    encryptionScope?: string,
  ): Promise<void> {
    const request = putBlockRequest(this.urlOf(name), id);
    const headers = { ...source, ...settingsHeaders({ encryptionScope }) };
    await this.gateway
      .send({ ...request, headers, hasOwnSource: true }, { signal, probe: true })
      .catch((error: unknown) => {
        throw error instanceof AzureError && !error.transient ? new StoreError('EXDEV', error.message) : error;
      });
  }

  async putBlockList(
    name: string,
    blocks: readonly ListedBlock[],
    description: Description,
    replaces: string | undefined,
  ): Promise<string> {
    return etagOf(await this.gateway.send(putBlockListRequest(this.urlOf(name), blocks, description, replaces)));
  }

  /**
   * Makes an empty blob under a name that has only staged blocks, such as a crash leaves. Azurite takes those for a blob
   * in Put Blob and Copy Blob, and not in Put Block List.
   */
  putOverStagedBlocks(name: string, metadata: Metadata): Promise<string> {
    return this.putBlockList(name, [], { headers: {}, metadata }, undefined);
  }

  /** The ETag is missing while nothing is committed. */
  async blockList(name: string, options?: SendOptions): Promise<BlockList & { readonly etag: string | undefined }> {
    const reply = await this.gateway.send(getBlockListRequest(this.urlOf(name)), options);
    return { ...(await parseBlockList(reply.body)), etag: header(reply, 'etag') ? etagOf(reply) : undefined };
  }

  /** As the query string that `x-ms-tags` takes. */
  async tags(name: string): Promise<string> {
    const { tags } = await (await this.blobClient(name, { probe: true })).getTags();
    return Object.entries(tags)
      .map((pair) => pair.map(encodeURIComponent).join('='))
      .join('&');
  }

  /** Whether the container has an immutability policy or a legal hold. Undefined if the credential may not ask. */
  async isImmutable(): Promise<boolean | undefined> {
    const reply = await this.#properties();
    return (
      reply && ['x-ms-has-immutability-policy', 'x-ms-has-legal-hold'].some((name) => header(reply, name) === 'true')
    );
  }

  /** Whether a write that names no encryption scope is known to get this one. */
  async isDefaultScope(scope: string): Promise<boolean> {
    // If the credential may not ask, the reply to the next Put Blob tells.
    if (!this.#defaultScope) {
      const reply = await this.#properties();
      this.#defaultScope = { name: reply && header(reply, 'x-ms-default-encryption-scope') };
    }
    return this.#defaultScope.name === scope;
  }

  /** A field of the credential's SAS. Undefined if it does not tell, and empty if there is no credential. */
  async sasField(key: 'sp' | 'sr'): Promise<string | undefined> {
    const used = await this.account.authorizer.current();
    if (used.kind === 'anonymous') return '';
    return used.kind === 'sas' ? (new URLSearchParams(used.query).get(key) ?? undefined) : undefined;
  }

  /** Undefined if the credential may not ask, as a container's SAS may not. */
  async #properties(): Promise<Reply | undefined> {
    if (await this.sasField('sr')) return undefined;
    return this.gateway.send(containerRequest('GET', this.#url), { probe: true }).catch(tolerating('EACCES'));
  }

  /** Azure keeps the mark of a real folder itself, and refuses to be sent it. */
  async setMetadata(name: string, metadata: Metadata, etag: string): Promise<string> {
    const { isRealFolder, encryptionScope } = await this.version(name, etag);
    const own = isRealFolder ? withoutFolderMark(metadata) : metadata;
    const request = setMetadataRequest(this.urlOf(name), own, etag);
    const headers = { ...request.headers, ...settingsHeaders({ encryptionScope }) };
    return etagOf(await this.gateway.send({ ...request, headers }));
  }

  async startCopy(
    from: string,
    etag: string,
    to: string,
    metadata: Metadata,
    replaces: string | undefined,
    { tier, tags }: BlobSettings = {},
  ): Promise<CopyState> {
    const request = copyRequest({ url: this.urlOf(from), etag }, this.urlOf(to), metadata, replaces);
    const headers = { ...request.headers, ...settingsHeaders({ tier, tags }) };
    return copyStateOf(await this.gateway.send({ ...request, headers }));
  }

  /** Succeeds if there is no such blob. */
  async delete(name: string, etag: string, options?: SendOptions): Promise<void> {
    try {
      await this.gateway.send(deleteRequest(this.urlOf(name), etag), options);
    } catch (error) {
      if (isMissingBlob(error)) return;
      // A condition on a missing blob can also fail as a condition.
      if (!(error instanceof StoreError && error.code === 'ESTALE') || (await this.head(name))) throw error;
    }
  }

  quote(name: string): string {
    return JSON.stringify(`${this.account.container}/${name}`);
  }

  changed(name: string): StoreError {
    return new StoreError('ESTALE', `${this.quote(name)} was changed or deleted by another writer.`);
  }

  urlOf(name: string): string {
    return `${this.#url}/${encodeName(name)}`;
  }

  /** The SDK is loaded only now, since it takes 15 MiB and most mounts never need it. */
  async blobClient(name: string, options: SendOptions): Promise<BlobClient> {
    const [{ BlobClient }, { pipelineThrough }] = await Promise.all([
      import('@azure/storage-blob'),
      import('../azure/sdk-pipeline.js'),
    ]);
    return new BlobClient(
      this.urlOf(name),
      pipelineThrough((request) => this.gateway.send(request, options)),
    );
  }
}

export function isMissingBlob(error: unknown): boolean {
  if (!(error instanceof AzureError)) return error instanceof StoreError && error.code === 'ENOENT';
  return error.code === 'ENOENT' && !isMissingContainer(error.azureCode);
}

/** A listing is UTF-8 and a header is bytes, so only ASCII goes back as it came. A listing also renames invalid keys. */
export function isPlainText({ headers, metadata }: Description): boolean {
  if ('x-ms-invalid-name' in metadata) return false;
  return [headers, metadata].every((values) => Object.values(values).every((value) => /^[ -~]*$/.test(value)));
}

function copyStateOf(reply: Reply): CopyState {
  return {
    etag: etagOf(reply),
    copyStatus: header(reply, 'x-ms-copy-status'),
    copyProgress: header(reply, 'x-ms-copy-progress'),
  };
}
