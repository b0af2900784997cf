/**
 * TLS delivers 16 KiB at a time, and handing so little on costs more than copying it. So the records that one connection
 * delivers in a row are handed on together, within the same turn of the event loop.
 */
import { alignedBuffer } from '../../../base/aligned.js';

/** Every connection receives into this. A buffer of just a record's size needs no view made of it. */
export const RECORD = alignedBuffer(16 << 10);
/** Small enough to stay in a core's own cache. */
const GATHERED = alignedBuffer(8 * RECORD.length);

/** The bytes are valid only during the call. */
type Taker = (bytes: Buffer, length: number) => void;

let taker: Taker | undefined;
let gathered = 0;
let turnEnd: NodeJS.Immediate | undefined;

/** `RECORD` holds this many bytes for `next`. The first of a turn goes on at once, which shows that the connection lives. */
export function gatherRecord(next: Taker, length: number): void {
  if (next !== taker || length < RECORD.length) {
    handOnRecords();
    taker = next;
    turnEnd ??= setImmediate(endTurn);
    return next(RECORD, length);
  }
  GATHERED.set(RECORD, gathered);
  if ((gathered += length) === GATHERED.length) handOnRecords();
}

/** Also before a connection's end is acted on. */
export function handOnRecords(): void {
  const length = gathered;
  gathered = 0;
  if (length > 0) taker?.(GATHERED, length);
}

function endTurn(): void {
  turnEnd = undefined;
  handOnRecords();
  taker = undefined;
}
