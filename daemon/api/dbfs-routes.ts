/** Databricks' DBFS API 2.0. */
import { Router, type Request, type RequestHandler, type Response } from 'express';
import { posix } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import { DaemonError, invalid } from '../daemon-error.js';
import { followed } from '../files/listing.js';
import { remove } from '../files/remove.js';
import { transfer } from '../files/transfer.js';
import type { SiteEntry } from '../files/site.js';
import type { FilesSite } from './files-site.js';
import type { WriteHandles } from './handles.js';
import { receiveForm } from './multipart.js';
import { absolutePath } from './path-parameter.js';
import { whileConnected } from './progress.js';
import { jsonBody, parameters } from './request.js';
import { sendArray } from './streams.js';

const MIB = 1 << 20;

// A query or a form gives every value as text.
const flag = z.union([z.boolean(), z.stringbool()]).nullish().transform(Boolean);
const digits = z.string().regex(/^\d+$/).transform(Number);
const count = z.union([z.number(), digits], 'it must be a whole number').pipe(z.int().nonnegative());
const onePath = z.object({ path: absolutePath });
const newFile = onePath.extend({ overwrite: flag });

const blockTooLarge = (): Error =>
  new DaemonError('MAX_BLOCK_SIZE_EXCEEDED', 'A block holds up to 1 MiB; send more as several blocks, or as a form.');

/** Node's own decoder drops what it does not understand, which would store other bytes than were meant. */
function decodeBlock(text: string): Buffer {
  const compact = text.replace(/\s/g, '').replace(/={1,2}$/, '');
  if (/[^\w+/-]/.test(compact) || compact.length % 4 === 1) {
    throw invalid('The data is not base64.');
  }
  const block = Buffer.from(compact, 'base64');
  if (block.length > MIB) throw blockTooLarge();
  return block;
}

function fileInfo(path: string, { kind, size, mtimeMs }: SiteEntry): object {
  const folder = kind === 'folder';
  return { path, is_dir: folder, file_size: folder ? 0 : size, modification_time: Math.floor(mtimeMs) };
}

export function dbfsRoutes(dbfs: FilesSite, handles: WriteHandles, spoolFolder: string): Router {
  const router = Router();
  const parseJson = jsonBody(2 * MIB);
  const json: RequestHandler = (request, response, next) => {
    if (request.path === '/put' && request.is('multipart')) return next();
    void parseJson(request, response, (error: unknown) => {
      const overLimit = error instanceof Error && 'limit' in error && ['/put', '/add-block'].includes(request.path);
      next(overLimit ? blockTooLarge() : error);
    });
  };
  const route = (
    method: 'get' | 'post',
    name: string,
    answer: (request: Request, response: Response) => Promise<object | void>,
  ): void =>
    void router[method](`/${name}`, json, async (request, response) =>
      response.json((await answer(request, response)) ?? {}),
    );

  async function existing(path: string): Promise<SiteEntry> {
    const entry = await dbfs.stat(path);
    if (entry) return entry;
    throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `No file or directory exists on path ${path}.`);
  }

  /** Databricks gives one code for a file and for a folder that is in the way. */
  async function refuseTaken(path: string, replacesFile: boolean): Promise<void> {
    const entry = await dbfs.stat(path);
    if (!entry || (replacesFile && entry.kind !== 'folder')) return;
    throw new DaemonError('RESOURCE_ALREADY_EXISTS', `A file or directory already exists at the input path ${path}.`);
  }

  async function put(request: Request, bytes?: AsyncIterable<Buffer>): Promise<void> {
    const { path, overwrite, contents } = parameters(request, newFile.extend({ contents: z.string().nullish() }));
    await refuseTaken(path, overwrite);
    await dbfs.write(path, bytes ?? [decodeBlock(contents ?? '')], { overwrite });
  }

  route('post', 'put', (request) =>
    request.is('multipart')
      ? receiveForm(request, Object.keys(newFile.shape), spoolFolder, (bytes) => put(request, bytes))
      : put(request),
  );

  route('post', 'create', async (request) => {
    const { path, overwrite } = parameters(request, newFile);
    await refuseTaken(path, overwrite);
    let file: Awaited<ReturnType<typeof dbfs.files.create>> | undefined;
    const handle = await handles.create(async () => (file = await dbfs.files.create(path, { overwrite })));
    file?.keepAs(handle);
    return { handle };
  });

  route('post', 'add-block', (request) => {
    const { handle, data } = parameters(request, z.object({ handle: count, data: z.string() }));
    return handles.add(handle, decodeBlock(data));
  });

  route('post', 'close', (request) => handles.close(parameters(request, z.object({ handle: count })).handle));

  route('get', 'read', async (request) => {
    const range = onePath.extend({ offset: count.default(0), length: count.default(MIB / 2) });
    const { path, offset, length } = parameters(request, range);
    if (length > MIB) throw new DaemonError('MAX_READ_SIZE_EXCEEDED', `One read gives up to ${MIB} bytes.`);
    const reading = await dbfs.files.read(path, { offset, length });
    const data = await buffer(Readable.from(reading.bytes)).finally(() => reading.close());
    return { bytes_read: data.length, data: data.toString('base64') };
  });

  route('get', 'get-status', async (request) => {
    const { path } = parameters(request, onePath);
    return fileInfo(path, await existing(path));
  });

  router.get('/list', json, async (request, response) => {
    const { path } = parameters(request, onePath);
    const entry = await existing(path);
    if (entry.kind !== 'folder') return void response.json({ files: [fileInfo(path, entry)] });
    await sendArray(response, 'files', dbfs.list(path), async (child) => {
      const own = posix.join(path, child.name);
      return fileInfo(own, await followed(dbfs, own, child));
    });
  });

  route('post', 'mkdirs', (request) => dbfs.mkdirs(parameters(request, onePath).path));

  route('post', 'move', async (request, response) => {
    const call = parameters(request, z.object({ source_path: absolutePath, destination_path: absolutePath }));
    await existing(call.source_path);
    await refuseTaken(call.destination_path, false);
    const [source, target] = await Promise.all([dbfs.locate(call.source_path), dbfs.locate(call.destination_path)]);
    await transfer(source, target, {
      move: true,
      recursive: true,
      overwrite: false,
      signal: whileConnected(response).signal,
    });
  });

  route('post', 'delete', async (request, response) => {
    const { path, recursive } = parameters(request, onePath.extend({ recursive: flag }));
    await remove(await dbfs.locate(path), recursive, whileConnected(response));
  });

  return router;
}
