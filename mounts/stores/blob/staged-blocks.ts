import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { bodyOf } from '../content.js';
import { endOf } from '../ranges.js';
import { StoreError } from '../store-error.js';
import type { ByteRange, Content, SentBlocks, SentRange } from '../store.js';
import { cellAt } from './block-plan.js';
import type { Container } from './container.js';

/** Fewer than the store allows, so that one large file leaves room for others. */
const BLOCKS_AT_ONCE_PER_FILE = 14;
/** Fills an MD5 up to the length of our ids. Another grid of cells would need another. */
const MARKED = Buffer.from('m1');
const STOPPED = new StoreError('EIO', 'The upload was stopped.');

/** All ids of one blob have one length, and a new one must not be the twin of another. */
export interface IdRules {
  readonly idBytes: number;
  readonly ids: ReadonlySet<string>;
  /** All its blocks have one, too. */
  readonly encryptionScope?: string | undefined;
}

interface Staged {
  readonly id: string;
  /** Resolves once Azure has the block. */
  readonly done: Promise<void>;
  stored: boolean;
}

/** The blocks that one upload has sent or is sending, by what is in them. The first failure stops all the others. */
export class StagedBlocks {
  readonly #container: Container;
  readonly #name: string;
  readonly #storeSlots: LimitFunction;
  readonly #blocks = new Map<string, Staged>();
  readonly #ids = new Set<string>();
  readonly #slots = pLimit(BLOCKS_AT_ONCE_PER_FILE);
  /** The ids of whole cells, by their ends, which `mark` has made from their bytes. */
  readonly #marks = new Map<number, string>();
  #sending = newController();

  constructor(container: Container, name: string, storeSlots: LimitFunction) {
    this.#container = container;
    this.#name = name;
    this.#storeSlots = storeSlots;
  }

  get isEmpty(): boolean {
    return this.#blocks.size === 0;
  }

  get stopped(): boolean {
    return this.#sending.signal.aborted;
  }

  /** Those that Azure has. */
  handOver(): SentBlocks {
    return new Map([...this.#blocks].flatMap(([key, { id, stored }]) => (stored ? [[key, id]] : [])));
  }

  takeOver(sent: SentBlocks): void {
    for (const [key, id] of sent) {
      this.#blocks.set(key, { id, done: Promise.resolve(), stored: true });
      this.#ids.add(id);
    }
  }

  get isMarked(): boolean {
    return this.#marks.size > 0;
  }

  mark(end: number, md5: string): void {
    if (cellAt(end).offset === end)
      this.#marks.set(end, Buffer.concat([MARKED, Buffer.from(md5, 'base64')]).toString('base64'));
  }

  /** Starts to send these bytes, unless they are already there or on their way. */
  stage(content: Content, range: ByteRange, rules: IdRules): Pick<Staged, 'id' | 'done'> {
    const key = keyOf(content, range);
    const known = this.#blocks.get(key);
    if (known) return known;

    const marked = this.#markOf(range, rules);
    const id = marked ?? this.#newId(rules);
    const sending = this.#sending;
    const { encryptionScope } = rules;
    const put = async (): Promise<void> =>
      content.source
        ? this.#container.putBlockFrom(this.#name, id, await content.source(range), sending.signal, encryptionScope)
        : this.#container.putBlock(this.#name, id, bodyOf(content, range), sending.signal, encryptionScope);
    const wanted = (): boolean => this.#blocks.get(key)?.id === id;
    const send = async (): Promise<void> => {
      try {
        sending.signal.throwIfAborted();
        if (wanted() && !(marked && rules.ids.has(marked))) await put();
        block.stored = true;
      } catch (error) {
        if (wanted()) sending.abort(error);
        throw error;
      }
    };
    const block: Staged = { id, done: this.#slots(() => this.#storeSlots(send)), stored: false };
    // Whoever needs the block waits for it, and hears of the failure then.
    block.done.catch(() => {});
    this.#blocks.set(key, block);
    return block;
  }

  /** Undefined unless these bytes are in a block that Azure has, or that is on its way. */
  find(content: Content, range: ByteRange): SentRange | undefined {
    const block = this.#blocks.get(keyOf(content, range));
    if (!block || (this.stopped && !block.stored)) return undefined;
    return { ...range, arriving: block.stored ? undefined : block.done };
  }

  /** Forgets all other blocks, and does not send those that are still waiting. */
  keepOnly(ids: ReadonlySet<string>): void {
    this.#forget(({ id }) => !ids.has(id));
  }

  stop(): void {
    this.#sending.abort(STOPPED);
  }

  /** After a stop or a failure: what did not arrive can be sent again. */
  resume(): void {
    if (!this.stopped) return;
    this.#sending = newController();
    this.#forget(({ stored }) => !stored);
  }

  #forget(unwanted: (block: Staged) => boolean): void {
    for (const [key, block] of this.#blocks) {
      if (!unwanted(block)) continue;
      this.#blocks.delete(key);
      // A short id could be drawn again while the forgotten block is still on its way.
      if (block.id.length > 12) this.#ids.delete(block.id);
    }
  }

  #markOf(range: ByteRange, { idBytes }: IdRules): string | undefined {
    const marked = cellAt(range.offset).length === range.length ? this.#marks.get(endOf(range)) : undefined;
    return Buffer.byteLength(marked ?? '', 'base64') === idBytes ? marked : undefined;
  }

  #newId({ idBytes, ids }: IdRules): string {
    for (let tries = 0; tries < 10_000; tries++) {
      const id = randomBytes(idBytes).toString('base64');
      if (ids.has(id) || this.#ids.has(id)) continue;
      this.#ids.add(id);
      return id;
    }
    const blob = this.#container.quote(this.#name);
    throw new StoreError(
      'EFBIG',
      `${blob} was written with block ids too short for more blocks. Write a copy instead.`,
    );
  }
}

function keyOf(content: Content, range: ByteRange): string {
  const isHole = content.spans(range).every(({ origin }) => origin === 'hole');
  return isHole ? `zeros ${range.length}` : `${range.offset} ${range.length} ${content.fingerprint(range)}`;
}

function newController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
