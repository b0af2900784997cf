/** Databricks' Files API. It takes every DBFS path, where Databricks takes those of volumes. */
import { Router, type Request, type Response } from 'express';
import { posix } from 'node:path';
import { z } from 'zod';
import { errorCode } from '../../fuse/errors.js';
import { chunks } from '../../fuse/file-reader.js';
import type { Inode } from '../../fuse/tree/inode.js';
import { DaemonError, invalid } from '../daemon-error.js';
import type { FilesSite } from './files-site.js';
import { absolutePath } from './path-parameter.js';
import { parameters, validated } from './request.js';
import { incoming, sendChunks } from './streams.js';
import { changedAt, VersionDates } from './version-dates.js';

const PAGE_SIZE = 1000;

const Upload = z.object({ overwrite: z.stringbool().default(true) });
const Page = z.object({
  page_size: z.coerce.number().int().nonnegative().default(0),
  page_token: z.base64url().default(''),
});

function describe(response: Response, file: Inode, date: Date): void {
  response.type('bin').set({
    'accept-ranges': 'bytes',
    'content-length': String(file.size),
    'last-modified': date.toUTCString(),
  });
}

/** As HTTP allows, several ranges or a malformed one are answered with the whole file. */
function rangeOf(request: Request, response: Response, size: number): [start: number, end: number] {
  const ranges = request.range(size);
  if (ranges === -1) throw new DaemonError('OUT_OF_RANGE', `The range lies beyond the file's ${size} bytes.`);
  const range = typeof ranges === 'object' && ranges.type === 'bytes' && ranges.length === 1 ? ranges[0] : undefined;
  if (!range) return [0, size];
  const { start, end } = range;
  response
    .status(206)
    .set({ 'content-range': `bytes ${start}-${end}/${size}`, 'content-length': `${end + 1 - start}` });
  return [start, end + 1];
}

/** This API has a code of its own for a name that is taken. */
function refuseTaken(error: unknown): never {
  throw errorCode(error) === 'EEXIST' && error instanceof Error
    ? new DaemonError('ALREADY_EXISTS', error.message)
    : error;
}

export function fsRoutes(dbfs: FilesSite): Router {
  const { namespace } = dbfs;
  const [router, dates] = [Router(), new VersionDates()];

  /** Unless `answer` has replied itself, the reply is empty. */
  function route(
    method: 'head' | 'get' | 'put' | 'delete',
    kind: 'files' | 'directories',
    answer: (path: string, request: Request, response: Response) => Promise<unknown>,
  ): void {
    router[method](`/${kind}{/*names}`, async (request, response) => {
      const typed = { path: decodeURIComponent(request.path.slice(kind.length + 1)) || '/' };
      await answer(validated(typed, z.object({ path: absolutePath })).path, request, response);
      if (!response.headersSent) response.status(method === 'head' ? 200 : 204).end();
    });
  }

  /** The SDKs tell a file from a folder by which of the two is not found. */
  async function existing(kind: 'file' | 'folder', path: string): Promise<Inode> {
    const inode = await namespace.existing(path);
    if (inode.kind === kind) return inode;
    throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${path} is not a ${kind}.`);
  }

  route('head', 'files', async (path, _, response) => {
    const file = await existing('file', path);
    describe(response, file, dates.of(path, file));
  });

  route('get', 'files', async (path, request, response) => {
    const handle = await namespace.open(path);
    try {
      const date = dates.of(path, handle.file);
      describe(response, handle.file, date);
      if (date.getTime() > Date.parse(request.get('if-unmodified-since') ?? '')) {
        throw new DaemonError('FAILED_PRECONDITION', `${path} has been changed since the given time.`);
      }
      await sendChunks(response, chunks(handle, ...rangeOf(request, response, handle.file.size)));
    } finally {
      await handle.release();
    }
  });

  route('put', 'files', (path, request) => {
    if (request.path.endsWith('/')) throw invalid(`${path}/ names a folder; add the file's name.`);
    return dbfs.write(path, incoming(request), parameters(request, Upload)).catch(refuseTaken);
  });

  route('delete', 'files', (path) => existing('file', path).then(() => dbfs.remove(path, false)));

  route('head', 'directories', (path) => existing('folder', path));

  route('get', 'directories', async (path, request, response) => {
    const { page_size, page_token } = parameters(request, Page);
    const size = Math.min(page_size || PAGE_SIZE, PAGE_SIZE);
    const entries = await namespace.page(path, Buffer.from(page_token, 'base64url').toString(), size + 1);
    const contents = entries.slice(0, size).map(({ name, inode }) => ({
      name,
      path: posix.join(path, name),
      is_directory: inode.kind === 'folder',
      ...(inode.kind !== 'folder' && { file_size: inode.size, last_modified: changedAt(inode) }),
    }));
    const last = entries.length > size ? entries[size - 1] : undefined;
    response.json({ contents, next_page_token: last && Buffer.from(last.key).toString('base64url') });
  });

  route('put', 'directories', (path) => dbfs.mkdirs(path).catch(refuseTaken));

  route('delete', 'directories', (path) => existing('folder', path).then(() => dbfs.remove(path, false)));

  return router;
}
