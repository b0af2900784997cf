/**
 * A file's changes that the store does not have yet, laid over the version that it has.
 *
 * Writes are appended to a staging file, and bytes that a snapshot has seen are never overwritten. So a snapshot costs a
 * copy of the piece list, uploads and journal entries stay whole while writing goes on, and a crash tears neither.
 *
 * A range is `base` only if it was never written or cut off. It is therefore the same in every version committed from
 * this draft, and the draft stays valid as those replace the version that it began on.
 */
import { endOf, firstEndingAfter, overlaps, withRange } from '../../mounts/stores/ranges.js';
import type { ByteRange, Store, Upload } from '../../mounts/stores/store.js';
import { toError } from '../../base/thrown.js';
import { FsError } from '../errors.js';
import { partsOf, place, type Piece } from './pieces.js';
import { readSnapshot, type ReadBase, type Snapshot } from './snapshot.js';
import { StagingFile } from './staging-file.js';

/** How much a file must have grown before the store is offered its blocks again. */
export const OFFER_EVERY = 1024 * 1024;

/** All that a draft is. */
export interface DraftState {
  readonly size: number;
  readonly pieces: readonly Piece[];
  readonly frozenTo: number;
  readonly keptTo: number;
  readonly filledTo: number;
  readonly givenUp: readonly ByteRange[];
  readonly onlyAdds: boolean;
  readonly lost: { readonly offset: number; readonly error: Error } | undefined;
  readonly upload: { readonly path: string; readonly upload: Upload } | undefined;
}

export class Draft {
  size: number;
  /** The size at which the store was last offered complete blocks. */
  offeredAt = 0;
  /** Each change began at its end or beyond, so every snapshot starts with all the bytes of the one before. */
  onlyAdds = true;
  /** In order: ranges that only the store's uncommitted blocks hold. They cannot change, nor move to another path. */
  givenUp: readonly ByteRange[] = [];
  /** How far it has been written from its start with no gap. Downloaders set a file's size first, and then fill it. */
  filledTo = 0;
  /** From where on more may be given up. */
  keptTo: number;
  staging: StagingFile;
  #pieces: Piece[];
  #frozenTo = 0;
  #lost: { offset: number; error: Error } | undefined;
  #upload: { path: string; upload: Upload } | undefined;

  constructor(staging: StagingFile, baseSize: number) {
    this.staging = staging;
    this.size = this.keptTo = baseSize;
    this.#pieces = baseSize > 0 ? [{ offset: 0, length: baseSize, at: 'base' }] : [];
    staging.hold();
  }

  /** Why a write failed that has not been repeated or cut off since. The draft lacks bytes, and must not replace a whole version. */
  get incomplete(): Error | undefined {
    return this.#lost?.error;
  }

  get pieceCount(): number {
    return this.#pieces.length;
  }

  get state(): DraftState {
    const { size, keptTo, filledTo, givenUp, onlyAdds } = this;
    const hidden = { pieces: this.#pieces, frozenTo: this.#frozenTo, lost: this.#lost, upload: this.#upload };
    return { size, keptTo, filledTo, givenUp, onlyAdds, ...hidden };
  }

  static restore(staging: StagingFile, state: DraftState): Draft {
    const draft = new Draft(staging, state.size);
    ({ keptTo: draft.keptTo, filledTo: draft.filledTo, givenUp: draft.givenUp, onlyAdds: draft.onlyAdds } = state);
    ({ frozenTo: draft.#frozenTo, lost: draft.#lost, upload: draft.#upload } = state);
    draft.#pieces = [...state.pieces];
    return draft;
  }

  write(offset: number, bytes: Buffer): void {
    if (offset < this.size) this.onlyAdds = false;
    try {
      this.#assertKept({ offset, length: bytes.length });
      this.#put(offset, bytes);
    } catch (error) {
      this.#lost ??= { offset, error: toError(error) };
      throw error;
    }
    this.size = Math.max(this.size, offset + bytes.length);
    if (offset <= this.filledTo) this.filledTo = Math.max(this.filledTo, offset + bytes.length);
    if (this.#lost && offset <= this.#lost.offset && this.#lost.offset < offset + bytes.length) this.#lost = undefined;
  }

  /** For a draft with nothing written: it is now this much of its base. */
  takeBase(size: number): void {
    this.#pieces.splice(0, Infinity, { offset: 0, length: size, at: 'base' });
    this.size = size;
  }

  /** Its base cannot be had. */
  lose(error: Error): void {
    this.#lost = { offset: 0, error };
  }

  truncate(size: number): void {
    this.#assertKept({ offset: size, length: 0 });
    this.givenUp = this.givenUp.filter(({ offset }) => offset < size);
    this.keptTo = Math.min(this.keptTo, size);
    this.filledTo = Math.min(this.filledTo, size);
    this.punch({ offset: size, length: this.size - size });
    this.size = size;
    this.#reclaim();
    if (this.#lost && size <= this.#lost.offset) this.#lost = undefined;
    this.offeredAt = Math.min(this.offeredAt, size);
  }

  punch(range: ByteRange): void {
    if (range.length > 0) this.#assertKept(range);
    if (range.length > 0 && range.offset < this.size) this.onlyAdds = false;
    place(this.#pieces, range, 'hole');
  }

  read(range: ByteRange, readBase: ReadBase): Promise<Buffer[]> {
    const { size, staging } = this;
    return readSnapshot({ size, pieces: this.#pieces, staging, inline: staging.inline }, range, readBase);
  }

  /** The first range from `offset` on that only the store has. */
  nextBase(offset: number, most: number): ByteRange | undefined {
    for (let index = firstEndingAfter(this.#pieces, offset); index < this.#pieces.length; index++) {
      const piece = this.#pieces[index];
      if (piece?.at !== 'base') continue;
      const start = Math.max(offset, piece.offset);
      return { offset: start, length: Math.min(most, piece.offset + piece.length - start) };
    }
    return undefined;
  }

  /** Takes a copy of stored bytes, wherever nothing was written over them meanwhile. It is no change to the file. */
  adopt(offset: number, bytes: Buffer): void {
    for (const part of partsOf(this.#pieces, { offset, length: bytes.length })) {
      if (part.at === 'base') this.#put(part.offset, bytes.subarray(part.offset - offset).subarray(0, part.length));
    }
  }

  snapshot(): Snapshot {
    this.#frozenTo = this.staging.length;
    return { size: this.size, pieces: [...this.#pieces], staging: this.staging, inline: this.staging.inline };
  }

  /** Gives back the space of a range that the store has been sent. False where the disk cannot take it. */
  giveUp(range: ByteRange): boolean {
    this.keptTo = endOf(range);
    for (const { at, length } of partsOf(this.#pieces, range)) {
      if (typeof at !== 'number') continue;
      if (!this.staging.giveUp({ offset: at, length })) return false;
      if (!this.givenUp.some((known) => overlaps(known, range))) this.givenUp = withRange(this.givenUp, range);
    }
    return true;
  }

  /** Blocks sent ahead belong to a path, so a rename starts afresh. */
  uploadTo(store: Store, path: string): Upload {
    if (this.#upload?.path !== path) this.#upload = { path, upload: store.upload(path) };
    return this.#upload.upload;
  }

  discard(): void {
    this.#upload?.upload.abort();
    this.staging.rest();
    this.staging.release();
  }

  #assertKept(range: ByteRange): void {
    if (!this.givenUp.some((gone) => overlaps(gone, range))) return;
    throw new FsError(
      'ENOSPC',
      `The staging disk was too small to keep the bytes around ${range.offset}; close the file before changing them.`,
    );
  }

  /** Keeps a file that is emptied and written again, over and over, from filling the disk. */
  #reclaim(): void {
    const used = this.#pieces.reduce((end, { at, length }) => (at === 'base' ? end : Math.max(end, at + length)), 0);
    if (used > 0 || this.staging.length === 0) {
      this.staging.length = Math.max(used, this.#frozenTo);
      return;
    }
    this.staging.rest();
    this.staging.release();
    this.staging = new StagingFile(this.staging.area);
    this.staging.hold();
    this.#frozenTo = 0;
  }

  #put(offset: number, bytes: Buffer): void {
    for (const part of partsOf(this.#pieces, { offset, length: bytes.length })) {
      const at = typeof part.at === 'number' && part.at >= this.#frozenTo ? part.at : this.staging.length;
      const slice = bytes.subarray(part.offset - offset, part.offset - offset + part.length);
      this.staging.write(at, slice);
      if (at !== part.at) place(this.#pieces, part, at);
    }
  }
}
