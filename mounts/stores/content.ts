import type { StreamedBody } from './azure/request.js';
import { StoreError } from './store-error.js';
import type { ByteRange, Content } from './store.js';

const PIECE = 1 << 20;
const MOST_SPARES = 16;

/** A new buffer for each piece would cost a large upload page faults and garbage collection. */
const spares: Buffer[] = [];

/** The bytes of a range, at most 1 MiB at a time. */
export async function* piecesOf(
  content: Content,
  { offset, length }: ByteRange,
  room?: Buffer,
): AsyncGenerator<Buffer, undefined> {
  for (let at = offset; at < offset + length; at += PIECE) {
    const wanted = Math.min(PIECE, offset + length - at);
    const piece = await content.read({ offset: at, length: wanted }, room);
    if (piece.length !== wanted) throw new StoreError('EIO', `Only ${piece.length} of ${wanted} bytes could be read.`);
    yield piece;
  }
}

export function bodyOf(content: Content, range: ByteRange): StreamedBody {
  return { length: range.length, pieces: () => lentPiecesOf(content, range) };
}

/** As `piecesOf`, but each piece is valid only until the next is asked for, or the loop is left. */
async function* lentPiecesOf(content: Content, range: ByteRange): AsyncGenerator<Buffer, undefined> {
  const room = spares.pop() ?? Buffer.allocUnsafeSlow(PIECE);
  try {
    yield* piecesOf(content, range, room);
  } finally {
    if (spares.length < MOST_SPARES) spares.push(room);
  }
}
