/** A file's bytes on their way from or to a client's disk, a frame at a time. */
import { setImmediate as breathe } from 'node:timers/promises';
import { z } from 'zod';
import { DaemonError } from '../daemon-error.js';
import { CHUNK_BYTES, type WriteEnd } from './protocol.js';
import type { Bytes } from './site.js';

/** One callback to the client. Rejects with a `DiskError` if a system call has failed there. */
export type CallClient = (
  method: string,
  args: readonly unknown[],
  parts?: readonly Buffer[],
) => Promise<{ readonly result?: unknown; readonly parts: readonly Buffer[] }>;

const Read = z.tuple([z.string(), z.string(), z.int(), z.string().nullable()]);

interface Chunk {
  readonly version: string;
  readonly parts: readonly Buffer[];
  /** How many bytes have been read with these, and their digest. */
  readonly end: number;
  readonly digest: string | undefined;
}

/** Of one version, or it throws. `file` is a key that no other reading has. The client reads ahead while a chunk is used. */
export async function* readChunks(
  call: CallClient,
  file: string,
  path: string,
  maxBytes: number,
  algorithm: string | null,
  send: boolean,
): AsyncGenerator<Chunk, undefined> {
  const next = async (before?: Chunk): Promise<Chunk> => {
    const wanted = Math.min(maxBytes - (before?.end ?? 0), CHUNK_BYTES);
    const { result, parts } = await call('read', [path, file, wanted, algorithm, send]);
    const [first, version, length, digest] = Read.parse(result);
    open = length === wanted;
    if (version === (before?.version ?? first))
      return { version, parts, end: (before?.end ?? 0) + length, digest: digest ?? undefined };
    throw new DaemonError('RESOURCE_CONFLICT', `file:${path} changed while it was read; try again.`);
  };
  let open = true;
  let ahead: Promise<Chunk> | undefined = next();
  try {
    while (ahead) {
      const chunk: Chunk = await ahead;
      ahead = open && chunk.end < maxBytes ? next(chunk) : undefined;
      ahead?.catch(() => {});
      // The call leaves at the end of this turn, and must not wait for whoever uses the chunk.
      if (ahead) await breathe();
      yield chunk;
    }
  } finally {
    await ahead?.catch(() => {});
    if (open) await call('close', [file]).catch(() => {});
  }
}

/** A small file takes one call. The next frame is gathered while the client is at the one before. */
export async function sendChunks(
  call: CallClient,
  path: string,
  partial: string,
  bytes: Bytes,
  end: WriteEnd,
): Promise<void> {
  let writing: Promise<unknown> | undefined;
  let [parts, size] = [new Array<Buffer>(), 0];
  try {
    for await (const part of bytes) {
      if (size + part.length > CHUNK_BYTES) {
        await writing;
        (writing = call('write', [path, partial, null], parts)).catch(() => {});
        [parts, size] = [[], 0];
      }
      parts.push(part);
      size += part.length;
    }
    await writing;
    await call('write', [path, partial, end], parts);
  } finally {
    await writing?.catch(() => {});
  }
}
