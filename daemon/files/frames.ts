/** A frame is one line of JSON, and then as many raw bytes as its `bytes` says. */
import type { Writable } from 'node:stream';
import { DaemonError } from '../daemon-error.js';
import { CHUNK_BYTES } from './protocol.js';

/** The listing of a local folder of about a million names. */
const MOST_LINE_BYTES = 192 << 20;

export const NO_BYTES: Buffer = Buffer.alloc(0);

export interface Frame {
  readonly message: object;
  readonly bytes: Buffer;
}

export function writeFrame(stream: Writable, message: object, bytes = NO_BYTES): void {
  stream.write(`${JSON.stringify({ ...message, bytes: bytes.length })}\n`);
  if (bytes.length > 0) stream.write(bytes);
}

/** Drops a last frame that is incomplete. */
export async function* readFrames(chunks: AsyncIterable<Buffer>): AsyncGenerator<Frame, void> {
  let parts: Buffer[] = [];
  let size = 0;
  let message: { bytes: number } | undefined;
  for await (let chunk of chunks) {
    for (;;) {
      const end = message ? message.bytes - size : chunk.indexOf('\n') + 1 || Infinity;
      parts.push(chunk.subarray(0, end));
      size += Math.min(end, chunk.length);
      if (size > MOST_LINE_BYTES) throw malformed();
      if (end > chunk.length) break;
      const whole = parts.length === 1 ? chunk.subarray(0, end) : Buffer.concat(parts);
      [parts, size, chunk] = [[], 0, chunk.subarray(end)];
      if (message) yield { message, bytes: whole };
      message = message ? undefined : parseLine(whole);
    }
  }
}

/** The parser's own message would quote the line, which may hold a credential. */
function parseLine(line: Buffer): { bytes: number } {
  try {
    const { bytes = 0, ...message } = JSON.parse(line.toString()) as { bytes?: number };
    if (Number.isInteger(bytes) && bytes >= 0 && bytes <= CHUNK_BYTES) return { ...message, bytes };
  } catch {
    throw malformed();
  }
  throw malformed();
}

function malformed(): Error {
  return new DaemonError(
    'MALFORMED_REQUEST',
    'A frame is up to 192 MiB of JSON on one line, and up to 1 MiB of bytes.',
  );
}
