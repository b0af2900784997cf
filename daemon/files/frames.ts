/** A frame is one line of JSON, and then as many raw bytes as its `bytes` says. */
import type { Writable } from 'node:stream';
import { DaemonError } from '../daemon-error.js';
import { CHUNK_BYTES } from './protocol.js';

/** More than the paths that a command line can hold. */
const MOST_LINE_BYTES = 32 << 20;
const NEWLINE = 10;

export interface Frame {
  readonly message: object;
  /** The bytes as they arrived. Joining them would cost a large file a copy, and as much again in garbage collection. */
  readonly parts: readonly Buffer[];
}

const lengthOf = (parts: readonly Buffer[]): number => parts.reduce((sum, part) => sum + part.length, 0);

/** The frames of one turn of the event loop leave in one system call. */
export function writeFrame(stream: Writable, message: object, parts: readonly Buffer[] = []): void {
  if (!stream.writableCorked) {
    stream.cork();
    setImmediate(() => stream.uncork());
  }
  stream.write(`${JSON.stringify({ ...message, bytes: lengthOf(parts) })}\n`);
  for (const part of parts) if (part.length > 0) stream.write(part);
}

/** Drops a last frame that is incomplete. */
export async function* readFrames(chunks: AsyncIterable<Buffer>): AsyncGenerator<Frame, void> {
  let parts: Buffer[] = [];
  let size = 0;
  let message: { bytes: number } | undefined;
  for await (let chunk of chunks) {
    for (;;) {
      const end = message ? message.bytes - size : chunk.indexOf(NEWLINE) + 1 || Infinity;
      if (end > 0 && chunk.length > 0) parts.push(chunk.subarray(0, end));
      size += Math.min(end, chunk.length);
      if (size > MOST_LINE_BYTES) throw malformed();
      if (end > chunk.length) break;
      if (message) yield { message, parts };
      message = message ? undefined : parseLine(Buffer.concat(parts));
      [parts, size, chunk] = [[], 0, chunk.subarray(end)];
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
  return new DaemonError('MALFORMED_REQUEST', 'A frame is up to 32 MiB of JSON on one line, and up to 1 MiB of bytes.');
}
