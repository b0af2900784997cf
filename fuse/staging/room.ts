/**
 * A file that outgrows the staging disk. When that is nearly full, or the file is only passing, the oldest bytes that the
 * store has been sent give their space back, and the writer waits for those that are on their way.
 */
import type { Upload } from '../../mounts/stores/store.js';
import { ignore } from '../errors.js';
import type { Draft } from './draft.js';
import { contentOf } from './snapshot.js';

/** Many formats go back to write their header last. */
const HEADER = 4 * 1024 * 1024;

/** Enough for all the blocks that are on their way, which grow with the file. */
const windowOf = ({ size }: Draft): number => Math.max(96 * 1024 * 1024, size / 128);

/**
 * `isAlone`: no change in the outbox or the journal has a claim on its staged bytes. `passing`: its sender can send it again,
 * so only its last bytes are kept, however much room there is.
 */
export function makeRoom(
  draft: Draft,
  upload: Upload,
  isAlone: () => boolean,
  passing = false,
): Promise<void> | undefined {
  const isOver = (): boolean =>
    (passing && draft.size - draft.keptTo > windowOf(draft)) || draft.staging.area.nearlyFull;
  while (draft.size > HEADER && upload.sentFrom && isAlone() && isOver()) {
    const content = contentOf(draft.snapshot(), () => Promise.resolve([]));
    const sent = upload.sentFrom(content, Math.max(HEADER, draft.keptTo));
    if (sent?.arriving) return sent.arriving.then(() => makeRoom(draft, upload, isAlone, passing), ignore);
    if (!sent || !draft.giveUp(sent)) break;
  }
  return undefined;
}
