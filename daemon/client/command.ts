/** The client's end of a file command's connection. files/protocol.ts tells what travels on it. */
import { PassThrough } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import { Deferred } from '../../base/deferred.js';
import { codeOf, messageOf } from '../../base/thrown.js';
import { readFrames, writeFrame } from '../files/frames.js';
import {
  CHUNK_BYTES,
  COMMAND_ROUTE,
  type Callback,
  type Command,
  type Counts,
  type DaemonMessage,
  type Direct,
  type DiskFailure,
  type ListingRow,
} from '../files/protocol.js';
import { Disk } from './disk.js';
import { ApiError, type Transport } from './transport.js';

/** What the caller of a command gives and takes. If one of these fails, so does the command, with that error. */
export interface Hooks {
  readonly options: (uri: string) => Direct['options'] | Promise<Direct['options']>;
  readonly input?: AsyncIterable<Buffer> | Iterable<Buffer>;
  readonly output?: (bytes: Buffer) => unknown;
  readonly rows?: (rows: ListingRow[]) => unknown;
  readonly progress?: (counts: Counts) => void;
  /** Makes the command end once the work under way has. */
  readonly signal?: AbortSignal;
}

interface Answer {
  readonly result?: unknown;
  readonly error?: DiskFailure;
  readonly parts?: readonly Buffer[];
}

/** False only if `rm` has found nothing to remove. */
export async function runCommand(transport: Transport, command: Command, hooks: Hooks): Promise<boolean> {
  const [body, disk, input] = [new PassThrough(), new Disk(), chunksOf(hooks.input ?? [])];
  const [outcome, onDisk] = [new Deferred<boolean>(), new Set<Promise<Answer>>()];

  async function answer({ method, args }: Callback, parts: readonly Buffer[]): Promise<Answer> {
    if (method === 'options') return { result: await hooks.options(String(args[0])) };
    if (method === 'input') return { parts: (await input.next()).value ?? [] };
    if (method === 'output') await hooks.output?.(Buffer.concat(parts));
    else if (method === 'rows') hooks.rows?.(args[0] as ListingRow[]);
    else if (method === 'prompt') transport.onPrompt(String(args[0]));
    else {
      const call = callDisk(disk, method, args, parts);
      onDisk.add(call);
      return call.finally(() => onDisk.delete(call));
    }
    return {};
  }

  async function listen(reply: AsyncIterable<Buffer>): Promise<boolean> {
    for await (const frame of readFrames(reply)) {
      const message = frame.message as DaemonMessage;
      if ('result' in message) return message.result;
      if ('error' in message) throw new ApiError(message.error.error_code, message.error.message);
      if ('progress' in message) hooks.progress?.(message.progress);
      else {
        const send = ({ parts, ...rest }: Answer): void => writeFrame(body, { id: message.id, ...rest }, parts);
        answer(message, frame.parts).then(send, outcome.reject);
      }
    }
    throw new ApiError('CONNECTION_LOST', 'The dbfs daemon went away before the command had ended.');
  }

  writeFrame(body, command);
  hooks.signal?.addEventListener('abort', () => writeFrame(body, { cancel: true }));
  const reply = await transport.send('POST', COMMAND_ROUTE, { body });
  listen(transport.watched(reply)).then(outcome.resolve, outcome.reject);
  try {
    return await outcome.promise;
  } finally {
    reply.destroy();
    await Promise.all(onDisk);
    await disk.closeAll();
  }
}

/** Never rejects: the daemon decides what a failure means. */
export async function callDisk(
  disk: Disk,
  method: string,
  args: readonly unknown[],
  parts?: readonly Buffer[],
): Promise<Answer> {
  try {
    const result: unknown = await Reflect.apply(Reflect.get(disk, method as keyof Disk), disk, [...args, parts]);
    return method === 'read' ? (result as Answer) : { result };
  } catch (error) {
    const errno = codeOf(error) ?? 'EIO';
    const [, reason = messageOf(error)] =
      [...getSystemErrorMap().values()].find(([name]) => name === codeOf(error)) ?? [];
    return { error: { errno, reason } };
  }
}

async function* chunksOf(input: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer[], undefined> {
  for await (const bytes of input) {
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield [bytes.subarray(at, at + CHUNK_BYTES)];
  }
}

/** The rows of `ls`, in the order of their names. */
export async function listRows(run: (hooks: Pick<Hooks, 'rows'>) => Promise<unknown>): Promise<ListingRow[]> {
  const pages: ListingRow[][] = [];
  await run({ rows: (rows) => pages.push(rows) });
  return pages.flat().sort((a, b) => (a.name < b.name ? -1 : 1));
}
