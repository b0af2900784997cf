import busboy from 'busboy';
import type { Request } from 'express';
import { randomUUID } from 'node:crypto';
import { open, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { DaemonError } from '../daemon-error.js';
import { incoming } from './streams.js';

/**
 * Makes a form's fields the request's parameters, and hands `store` the bytes of its one file, which end only once the
 * whole form has proved well formed. Unless all the `awaited` parameters come before the file, it waits in `spoolFolder`.
 */
export async function receiveForm(
  request: Request,
  awaited: readonly string[],
  spoolFolder: string,
  store: (bytes: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const malformed = (cause: string): Error => new DaemonError('MALFORMED_REQUEST', `The multipart form ${cause}.`);
  let form: busboy.Busboy;
  try {
    form = busboy({ headers: request.headers, limits: { files: 1, fields: 8, fieldSize: 8192 } });
  } catch {
    throw malformed('names no boundary');
  }
  const fields: Record<string, string> = {};
  request.body = fields;
  const given = (name: string): unknown => fields[name] ?? request.query[name];
  let fault: Error | undefined;
  form.on('filesLimit', () => (fault = malformed('has more than one file')));
  form.on('fieldsLimit', () => (fault = malformed('has more than 8 fields')));
  form.on('field', (name, value, { valueTruncated }) => {
    if (valueTruncated) fault = malformed('has a field of over 8 KiB; send the contents as a file');
    if (awaited.includes(name) && (given(name) ?? value) !== value) fault = malformed(`gives two values for ${name}`);
    fields[name] = value;
  });
  // A file's error is met again by whoever reads it.
  const file = new Promise<Readable>((resolve) => form.on('file', (_, part) => resolve(part.on('error', () => {}))));
  const ended = pipeline(incoming(request), form).catch(() => void (fault ??= malformed('is cut short or malformed')));

  async function* bytes(part: Readable): AsyncIterable<Buffer> {
    yield* incoming(part);
    await ended;
    if (fault) throw fault;
  }
  try {
    const part = await Promise.race([file, ended]);
    if (fault) throw fault;
    if (!part) throw malformed('has no file; with curl, write -F contents=@FILE');
    if (awaited.every((name) => given(name) !== undefined)) await store(bytes(part));
    else await withSpooled(bytes(part), spoolFolder, store);
  } finally {
    form.destroy();
  }
}

/** The file has no name, so a crash leaves nothing behind. */
async function withSpooled(
  bytes: AsyncIterable<Buffer>,
  folder: string,
  use: (bytes: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const path = join(folder, `form-${randomUUID()}`);
  const spool = await open(path, 'wx+', 0o600);
  try {
    await unlink(path);
    await writeFile(spool, bytes);
    await use(spool.createReadStream({ start: 0, autoClose: false, highWaterMark: 1 << 20 }));
  } finally {
    await spool.close();
  }
}
