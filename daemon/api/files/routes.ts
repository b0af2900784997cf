/**
 * The file API. But for `command`, a body is one line of JSON, and then up to 4 MiB of a file. So the Hadoop filesystem in
 * spark/ makes only short requests, which it can send again when the daemon has been away.
 */
import express, { Router, type Request, type Response } from 'express';
import { z } from 'zod';
import { messageOf } from '../../../base/thrown.js';
import { isMissingContainer } from '../../../mounts/stores/azure/azure-error.js';
import { StoreError } from '../../../mounts/stores/store-error.js';
import { DaemonError } from '../../daemon-error.js';
import type { SiteEntry } from '../../files/site.js';
import type { WriteHandles } from '../handles.js';
import { absolutePath } from '../path-parameter.js';
import { promptOf, whileConnected } from '../progress.js';
import { parameters } from '../request.js';
import { sendChunks } from '../streams.js';
import { serveCommand } from './command-route.js';
import type { Namespace } from './namespace.js';
import type { Readers } from './readers.js';
import type { Call, Sites } from './sites.js';

const MIB = 1024 * 1024;
const MOST_BYTES = 4 * MIB;
const SIZE_HEADER = 'dbfs-size';
const VERSION_HEADER = 'dbfs-version';

const Target = z.object({
  path: absolutePath,
  direct: z.object({ uri: z.string(), options: z.record(z.string(), z.string()) }).optional(),
});
const Reader = Target.extend({ reader: z.string().max(64) });
const Range = Reader.extend({
  version: z.string(),
  offset: z.int().nonnegative(),
  length: z.int().nonnegative().max(MOST_BYTES),
});
const Move = Target.extend({ to: absolutePath });
const NewFile = Target.extend({ overwrite: z.boolean(), mtimeMs: z.int().optional() });
const Upload = Target.extend({ handle: z.int() });

const plain = ({ name, kind, size, mtimeMs, version }: SiteEntry): SiteEntry => ({
  name,
  kind,
  size,
  mtimeMs,
  version,
});

export function fileApi(sites: Sites, readers: Readers, handles: WriteHandles): Router {
  const router = Router();
  const body = express.raw({ limit: MOST_BYTES + MIB, type: () => true, inflate: false });

  /** Unless `answer` has replied itself, its result is the reply. */
  function route<Parameters extends Call>(
    name: string,
    schema: z.ZodType<Parameters>,
    answer: (namespace: Namespace, call: Parameters, bytes: Buffer, response: Response) => Promise<unknown> | void,
  ): void {
    router.post(`/${name}`, body, async (request, response) => {
      const bytes = takeParameters(request);
      const call = parameters(request, schema);
      const result = await sites
        .serve(call, promptOf(response), async (namespace, placed) => answer(namespace, placed, bytes, response))
        .catch((error: unknown) => {
          // Hadoop would take it for a missing file, and drop the cause.
          const noContainer = error instanceof StoreError && isMissingContainer(error.azureCode);
          throw noContainer ? new DaemonError('IO_ERROR', error.message) : error;
        });
      if (!response.headersSent) response.json({ result: result ?? null });
    });
  }

  router.post('/command', (request, response) => serveCommand(sites, request, response));

  route('stat', Target, (namespace, { path }) => namespace.stat(path));
  route('list', Target, (namespace, { path }, _, response) =>
    sendChunks(response.type('json'), listing(namespace.list(path))),
  );
  route('mkdirs', Target, (namespace, { path }) => namespace.mkdirs(path, { forFiles: true }));
  route('delete', Target.extend({ recursive: z.boolean() }), (namespace, { path, recursive }, _, response) =>
    namespace.remove(path, recursive, whileConnected(response)),
  );
  route('check-rename', Move, (namespace, { path, to }) => namespace.checkRename(path, to));
  route('rename', Move.extend({ overwrite: z.boolean() }), ({ files }, { path, to, overwrite }, _, response) =>
    files.rename(path, to, { overwrite, checked: true, watch: whileConnected(response) }),
  );
  route('set-time', Target.extend({ mtimeMs: z.int() }), (namespace, { path, mtimeMs }) =>
    namespace.setTime(path, mtimeMs),
  );

  route('open', Reader, async (namespace, { path, reader }, _, response) =>
    sendBytes(response, await readers.open(namespace, path, reader)),
  );
  route('read', Range, async (namespace, range, _, response) =>
    sendBytes(response, await readers.read(namespace, range)),
  );
  route('release', Reader, (namespace, { reader }) => readers.close(namespace, reader));

  const versionOf = async ({ files }: Namespace, path: string): Promise<string> => (await files.stat(path)).version;
  route('check-create', NewFile, (namespace, { path, overwrite }) => namespace.checkCreate(path, overwrite));
  route('put', NewFile, async (namespace, call, bytes) => {
    const file = await namespace.createChecked(call.path, call);
    try {
      if (bytes.length > 0) await file.write(bytes);
      await file.commit();
    } finally {
      file.abort();
    }
    return versionOf(namespace, call.path);
  });
  route('begin', NewFile, (namespace, call) => handles.create(() => namespace.createChecked(call.path, call)));
  route('add', Upload, (_, { handle }, bytes) => handles.add(handle, bytes));
  route('commit', Upload, (namespace, { path, handle }) =>
    handles.close(handle).then(() => versionOf(namespace, path)),
  );
  route('append', Target.extend({ version: z.string() }), (namespace, { path, version }, bytes) =>
    namespace.append(path, version, bytes),
  );
  return router;
}

/** Makes the first line the request's parameters, and returns what follows it. */
function takeParameters(request: Request): Buffer {
  const whole: unknown = request.body;
  const bytes = Buffer.isBuffer(whole) ? whole : Buffer.alloc(0);
  const end = bytes.includes('\n') ? bytes.indexOf('\n') : bytes.length;
  try {
    const parsed: unknown = JSON.parse(bytes.toString('utf8', 0, end));
    request.body = parsed;
  } catch {
    throw new DaemonError('MALFORMED_REQUEST', 'The body must start with one line of JSON.');
  }
  return bytes.subarray(end + 1);
}

function sendBytes(response: Response, { size, version, bytes }: Awaited<ReturnType<Readers['read']>>): void {
  response.type('bin').set({
    'content-length': String(bytes.reduce((sum, part) => sum + part.length, 0)),
    [SIZE_HEADER]: String(size),
    [VERSION_HEADER]: encodeURIComponent(version),
  });
  response.cork();
  for (const part of bytes) response.write(part);
  response.end();
}

/** A failure after the reply has begun is told at its end, since a cut connection would hide the cause. */
async function* listing(entries: AsyncIterable<SiteEntry>): AsyncIterable<string> {
  let batch = '{"result":[';
  let separator = '';
  let begun = false;
  try {
    for await (const entry of entries) {
      batch += separator + JSON.stringify(plain(entry));
      separator = ',';
      if (batch.length < 65_536) continue;
      yield batch;
      [batch, begun] = ['', true];
    }
    yield `${batch}]}`;
  } catch (error) {
    if (!begun) throw error;
    yield `${batch}],"error_code":"IO_ERROR","message":${JSON.stringify(messageOf(error))}}`;
  }
}
