/** Lets the store begin on a large file while it is being written in sequence. */
import type { Store } from '../../mounts/stores/store.js';
import { OFFER_EVERY, type Draft } from '../staging/draft.js';
import { makeRoom } from '../staging/room.js';
import { contentOf, type ReadBase } from '../staging/snapshot.js';

/** A file in more pieces than this is being written at random, and its blocks would be sent again anyway. */
const MOST_PIECES = 1024;

interface Destination {
  readonly store: Store;
  readonly path: string;
  readonly replaces: string | undefined;
  readonly readBase: ReadBase;
  /** As for `makeRoom`. */
  readonly isAlone: () => boolean;
  readonly passing?: boolean;
}

/** After a write up to `end`. */
export function hasBlocksToSend(draft: Draft, end: number): boolean {
  const inSequence = end === draft.size || end === draft.filledTo;
  return inSequence && end - draft.offeredAt >= OFFER_EVERY && draft.pieceCount <= MOST_PIECES;
}

/** The writer waits for the result, if there is one. */
export function sendAhead(draft: Draft, end: number, to: Destination): Promise<void> | undefined {
  draft.offeredAt = end;
  const upload = draft.uploadTo(to.store, to.path);
  upload.offer(contentOf({ ...draft.snapshot(), size: end }, to.readBase), to.replaces);
  return makeRoom(draft, upload, to.isAlone, to.passing);
}
