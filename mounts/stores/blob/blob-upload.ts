/**
 * The way of a file into a block blob. Nothing shows until the one conditional request at the end: Put Blob for a small
 * file, Put Block List for a large one.
 */
import pLimit, { type LimitFunction } from 'p-limit';
import { otherFailure } from '../azure/failures.js';
import { nameFault } from '../azure/names.js';
import { bodyOf, piecesOf } from '../content.js';
import { baseName } from '../paths.js';
import { endOf } from '../ranges.js';
import { hasCode, StoreError } from '../store-error.js';
import type { Commit, Content, FileEntry, SentBlocks, SentRange, Upload } from '../store.js';
import { appendBlobOf, appendTo } from './append-blob.js';
import { fetchLayout, layoutOf, NO_BLOCKS, type BlockLayout } from './block-layout.js';
import { cellAt, FIRST_CELL, LARGEST_FILE, planCell, planFile } from './block-plan.js';
import { ownVersion } from './conflicts.js';
import type { Container } from './container.js';
import { describeCommit, type NewVersion } from './description.js';
import { fileEntryOf } from './properties.js';
import { sealBlocks, sealWhole } from './seal.js';
import { StagedBlocks } from './staged-blocks.js';

/** From this size on, a file that is appended to is worth keeping in blocks. */
export const LONG_LOG = 512 << 10;
/** For an upload that shares no limit. */
const BODIES_AT_ONCE = 8;
const LARGEST_PUT_BLOB = 5000 * 2 ** 20;

type Stored = NewVersion & { readonly etag: string };

export class BlobUpload implements Upload {
  readonly #container: Container;
  readonly #name: string;
  readonly #slots: LimitFunction;
  readonly #staged: StagedBlocks;
  #layout: { readonly etag: string | undefined; readonly blocks: Promise<BlockLayout> } | undefined;
  #offeredUpTo = 0;
  #committing = false;

  /** `slots` bounds the streamed bodies of the whole store, and so their memory. */
  constructor(container: Container, name: string, slots = pLimit(BODIES_AT_ONCE)) {
    this.#container = container;
    this.#name = name;
    this.#slots = slots;
    this.#staged = new StagedBlocks(container, this.#name, slots);
  }

  /** Asks for the blocks of the version that it will replace. After a failure, the commit asks again. */
  prepare(replaces: string): void {
    this.#layoutAt(replaces).catch(() => {});
  }

  offer(content: Content, replaces: string | undefined): void {
    if (this.#committing || this.#staged.stopped || content.size <= FIRST_CELL || content.size > LARGEST_FILE) return;
    const [from, to] = [this.#offeredUpTo, cellAt(content.size).offset];
    this.#offeredUpTo = to;
    if (from >= to) return;
    this.#stageCells(content, replaces, from, to).catch(() => {
      if (!this.#committing) this.#staged.stop();
    });
  }

  mark(end: number, md5: string): void {
    this.#staged.mark(end, md5);
  }

  /** With `given`, the version is described by that and not by the one that it replaces. */
  async commit(content: Content, commit: Commit, given?: NewVersion): Promise<FileEntry> {
    if (content.size > LARGEST_FILE) throw new StoreError('EFBIG', 'A file in Azure can have at most 4 TiB.');
    const fault = nameFault(this.#container.account, this.#name);
    if (fault) throw fault;
    this.#committing = true;
    try {
      const log = await appendBlobOf(this.#container, this.#name, commit);
      if (log)
        return fileEntryOf(baseName(this.#name), await appendTo(this.#container, this.#name, log, content, commit));
      const description = given ?? (await describeCommit(this.#container, this.#name, commit));
      const stored = await this.#store(content, description, commit.replaces).catch((error: unknown) => {
        if (!commit.properties?.tier || !refusesTier(error)) throw error;
        return this.#store(content, { ...description, tier: undefined }, commit.replaces);
      });
      const made = {
        ...stored,
        extended: undefined,
        size: content.size,
        lastModifiedMs: Date.now(),
        isBlockBlob: true,
      };
      this.#offeredUpTo = cellAt(content.size).offset;
      return fileEntryOf(baseName(this.#name), this.#container.remember(this.#name, made));
    } catch (error) {
      this.#staged.stop();
      this.#layout = undefined;
      const made = await ownVersion(
        this.#container,
        this.#name,
        { ...commit, size: content.size },
        otherFailure(error),
      );
      this.#staged.resume();
      return fileEntryOf(baseName(this.#name), made);
    } finally {
      this.#committing = false;
    }
  }

  sentFrom(content: Content, offset: number): SentRange | undefined {
    for (let cell = cellAt(offset); endOf(cell) <= content.size; cell = cellAt(endOf(cell))) {
      const sent = cell.offset >= offset ? this.#staged.find(content, cell) : undefined;
      if (sent) return sent;
    }
    return undefined;
  }

  abort(): void {
    this.#staged.stop();
  }

  handOver(): SentBlocks {
    return this.#staged.handOver();
  }

  takeOver(sent: SentBlocks): void {
    this.#staged.takeOver(sent);
  }

  async #stageCells(content: Content, replaces: string | undefined, from: number, to: number): Promise<void> {
    if (nameFault(this.#container.account, this.#name)) return;
    const layout = await this.#layoutAt(replaces);
    if (this.#committing || this.#staged.stopped) return;
    for (let cell = cellAt(from); cell.offset < to; cell = cellAt(endOf(cell))) {
      for (const block of planCell(content, layout.committed, cell)) {
        if (block.id === undefined) this.#staged.stage(content, block, layout);
      }
    }
  }

  /** Where Azure takes no blocks under this name, one long request can still replace the blob. */
  async #store(content: Content, description: NewVersion, replaces: string | undefined): Promise<Stored> {
    try {
      return await this.#storeAsPlanned(content, description, replaces);
    } catch (error) {
      if (!refusesBlocks(error) || isPutWhole(content) || content.size > LARGEST_PUT_BLOB) throw error;
      this.#staged.stop();
      return this.#putWhole(content, description, replaces);
    }
  }

  async #storeAsPlanned(content: Content, description: NewVersion, replaces: string | undefined): Promise<Stored> {
    const offered = !this.#staged.isEmpty && !this.#staged.stopped;
    try {
      if (isPutWhole(content)) return await this.#putWhole(content, description, replaces);
      return await this.#putInBlocks(content, description, replaces);
    } catch (error) {
      if (!(error instanceof StoreError) || error.transient) throw error;
      if (error.azureCode === 'InvalidBlockList' || error.azureCode === 'InvalidBlobOrBlock') {
        // Another writer's commit has thrown our blocks away, or its staged blocks have ids of another length.
        if ((await this.#container.head(this.#name))?.etag !== replaces) throw this.#container.changed(this.#name);
        this.#staged.keepOnly(new Set());
        this.#layout = { etag: replaces, blocks: fetchLayout(this.#container, this.#name, replaces) };
      } else if (hasCode(error, 'EEXIST')) {
        // Azurite takes staged blocks for a blob in Put Blob, but not in Put Block List.
        if (await this.#container.head(this.#name)) throw error;
      } else if (!(offered && this.#staged.stopped)) {
        throw error;
      }
      return this.#putInBlocks(content, description, replaces);
    }
  }

  async #putWhole(content: Content, description: NewVersion, replaces: string | undefined): Promise<Stored> {
    const whole = { offset: 0, length: content.size };
    const sealed = { ...description, ...(await sealWhole(description.metadata, content, description.extended)) };
    const put = (body: Parameters<Container['putBlob']>[1]): Promise<string> =>
      this.#container.putBlob(this.#name, body, sealed, replaces);
    this.#staged.keepOnly(new Set());
    let etag: string;
    if (content.size <= 256 << 10) {
      const { value } = await piecesOf(content, whole).next();
      etag = await put(value ?? Buffer.alloc(0));
    } else {
      etag = await this.#slots(() => put(bodyOf(content, whole)));
    }
    this.#layout = undefined;
    this.#staged.resume();
    return { ...sealed, etag };
  }

  async #putInBlocks(content: Content, description: NewVersion, replaces: string | undefined): Promise<Stored> {
    const { encryptionScope } = description;
    const layout = { ...(await this.#layoutAt(replaces)), encryptionScope };
    this.#staged.resume();
    const arrivals = new Set<Promise<void>>();
    const blocks = planFile(content, layout.committed).map(({ id, offset, length }) => {
      if (id !== undefined) return { id, offset, length };
      const staged = this.#staged.stage(content, { offset, length }, layout);
      arrivals.add(staged.done);
      return { id: staged.id, offset, length };
    });
    this.#staged.keepOnly(new Set(blocks.map(({ id }) => id)));
    await Promise.all(arrivals);

    const committed = new Set(layout.committed.map(({ id }) => id));
    const list = blocks.map(({ id }) => ({ id, committed: committed.has(id) }));
    const sealed = { ...description, metadata: sealBlocks(description.metadata, blocks, description.extended, layout) };
    const etag = await this.#container.putBlockList(this.#name, list, sealed, replaces);
    this.#layout = { etag, blocks: Promise.resolve({ ...layoutOf(blocks), encryptionScope }) };
    return { ...sealed, etag };
  }

  /** Those of an interrupted upload to a new name, if ours could be among them. The credential may not be allowed to ask. */
  async #leftBlocks(): Promise<BlockLayout> {
    if (!this.#staged.isMarked) return NO_BLOCKS;
    const left = await fetchLayout(this.#container, this.#name, undefined, { probe: true }).catch(() => NO_BLOCKS);
    return { ...left, committed: [] };
  }

  async #layoutAt(etag: string | undefined): Promise<BlockLayout> {
    if (!this.#layout || this.#layout.etag !== etag) {
      const blocks = etag === undefined ? this.#leftBlocks() : fetchLayout(this.#container, this.#name, etag);
      this.#layout = { etag, blocks };
    }
    const layout = this.#layout;
    try {
      return await layout.blocks;
    } catch (error) {
      if (this.#layout === layout) this.#layout = undefined;
      throw error;
    }
  }
}

/** The file was written through DFS, or a dead upload has left blocks among which ours have no place. */
export function refusesBlocks(error: unknown): boolean {
  if (!(error instanceof StoreError)) return false;
  return error.code === 'EFBIG' || ['BlobOperationNotSupported', 'InvalidBlobOrBlock'].includes(error.azureCode ?? '');
}

/** Premium and version 1 accounts have no tiers, and others may lack the newer ones. */
function refusesTier(error: unknown): boolean {
  const codes = [
    'BlobAccessTierNotSupportedForAccountType',
    'InvalidBlobTier',
    'InvalidHeaderValue',
    'UnsupportedHeader',
  ];
  return error instanceof StoreError && codes.includes(error.azureCode ?? '');
}

function isPutWhole(content: Content): boolean {
  return content.size <= FIRST_CELL && !content.source && !isAppendToLongLog(content);
}

function isAppendToLongLog(content: Content): boolean {
  if (content.size <= LONG_LOG) return false;
  const spans = content.spans({ offset: 0, length: content.size });
  const changed = spans.find(({ origin }) => origin !== 'base');
  if (!changed) return true;
  return (
    changed.offset >= LONG_LOG && spans.every(({ origin, offset }) => origin !== 'base' || offset < changed.offset)
  );
}
