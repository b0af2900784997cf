/**
 * TLS delivers 16 KiB at a time, and handing so little on costs more than copying it. So the records that one connection
 * delivers in a row are handed on together, within the same turn of the event loop. They are gathered in the place where
 * they will stay, if the taker knows it.
 */
import { alignedBuffer } from '../../../base/aligned.js';

/** Every connection receives into this. A buffer of just a record's size needs no view made of it. */
export const RECORD = alignedBuffer(16 << 10);
/** Small enough to stay in a core's own cache. */
const ENOUGH = 8 * RECORD.length;
/** For a taker that has none. No record is cut by its end. */
const SHARED_ROOM = alignedBuffer(ENOUGH + RECORD.length);

export interface RecordTaker {
  /** The bytes are valid only during the call. */
  take(bytes: Buffer, length: number): void;
  /** Memory for its next bytes, not empty. It is written to until the next `take`, or `dropRecords`. */
  room(): Buffer | undefined;
}

let taker: RecordTaker | undefined;
/** Only while it holds bytes. */
let room: Buffer | undefined;
let gathered = 0;
let turnEnd: NodeJS.Immediate | undefined;

/** `RECORD` holds this many bytes for `next`. The first of a turn goes on at once, which shows that the connection lives. */
export function gatherRecord(next: RecordTaker, length: number): void {
  if (next !== taker || length < RECORD.length) {
    handOnRecords();
    taker = next;
    turnEnd ??= setImmediate(endTurn);
    return next.take(RECORD, length);
  }
  for (let at = 0; at < length && next === taker;) {
    room ??= next.room() ?? SHARED_ROOM;
    const free = room.length - gathered;
    const count = free < length - at ? free : length - at;
    room.set(count === length ? RECORD : new Uint8Array(RECORD.buffer, RECORD.byteOffset + at, count), gathered);
    at += count;
    gathered += count;
    if (count === free || gathered >= ENOUGH) handOnRecords();
  }
}

/** Also before a connection's end is acted on. */
export function handOnRecords(): void {
  const bytes = room;
  const length = gathered;
  room = undefined;
  gathered = 0;
  if (bytes) taker?.take(bytes, length);
}

/** It wants no more bytes, and its room may be given to others. */
export function dropRecords(closing: RecordTaker): void {
  if (closing !== taker) return;
  taker = undefined;
  handOnRecords();
}

function endTurn(): void {
  turnEnd = undefined;
  handOnRecords();
  taker = undefined;
}
