/** The daemon's end of a file command's connection. files/protocol.ts tells what travels on it. */
import type { Request, Response } from 'express';
import { finished } from 'node:stream/promises';
import { z } from 'zod';
import { Deferred } from '../../../base/deferred.js';
import { DaemonError } from '../../daemon-error.js';
import type { CallClient } from '../../files/client-chunks.js';
import { ClientDisk, DiskError } from '../../files/client-disk.js';
import { runCommand } from '../../files/commands.js';
import { readFrames, writeFrame, type Frame } from '../../files/frames.js';
import type { ClientMessage, Command, DaemonMessage } from '../../files/protocol.js';
import { noCounts } from '../../files/transfer.js';
import { refusalOf } from '../errors.js';
import { mayPrompt } from '../progress.js';
import { parameters, validated } from '../request.js';
import { IDLE_MS } from '../streams.js';
import type { Sites } from './sites.js';

const PROGRESS_MS = 200;

const flag = z.boolean().optional();
const patterns = z.array(z.string().max(1024)).max(1000).optional();
const CommandFrame: z.ZodType<Command> = z.object({
  name: z.enum(['ls', 'stat', 'cat', 'put', 'mkdirs', 'cp', 'mv', 'sync', 'rm', 'warm']),
  paths: z.array(z.string()),
  shell: flag,
  recursive: flag,
  overwrite: flag,
  into: flag,
  checkMd5: flag,
  force: flag,
  prune: flag,
  dryRun: flag,
  include: patterns,
  exclude: patterns,
  missingOk: flag,
  stopAtFirst: flag,
  jobs: z.int().min(1).max(64).optional(),
  maxBytes: z.int().nonnegative().optional(),
});
const LaterFrame: z.ZodType<ClientMessage> = z.union([
  z.object({
    id: z.int(),
    result: z.unknown().optional(),
    error: z.object({ errno: z.string(), reason: z.string() }).optional(),
  }),
  z.object({ cancel: z.literal(true) }),
]);
const Options = z.object({ options: z.record(z.string(), z.string()) });

type Answer = Awaited<ReturnType<CallClient>>;

class Client {
  /** Aborted once the client has cancelled or gone. */
  readonly stop = new AbortController();
  readonly #response: Response;
  readonly #waiting = new Map<number, { path: string; answer: Deferred<Answer> }>();
  /** A client that leaves its callbacks unanswered, such as a suspended one, must not keep files open for ever. */
  readonly #idle = setTimeout(() => this.#waiting.size > 0 && this.#response.destroy(), IDLE_MS).unref();
  #lastId = 0;
  #gone = false;

  constructor(response: Response, frames: AsyncIterable<Frame>) {
    this.#response = response;
    const hangUp = (): void => this.#hangUp();
    response.on('close', hangUp);
    this.#listen(frames).then(hangUp, hangUp);
  }

  tell(message: DaemonMessage, parts?: readonly Buffer[]): void {
    if (!this.#response.writableEnded) writeFrame(this.#response, message, parts);
  }

  readonly call: CallClient = async (method, args, parts) => {
    if (this.#gone) this.stop.signal.throwIfAborted();
    const [id, answer] = [++this.#lastId, new Deferred<Answer>()];
    this.#waiting.set(id, { path: String(args[0]), answer });
    this.#idle.refresh();
    this.tell({ id, method, args }, parts);
    return answer.promise;
  };

  async #listen(frames: AsyncIterable<Frame>): Promise<void> {
    for await (const { message, parts } of frames) {
      const reply = LaterFrame.parse(message);
      if ('cancel' in reply) {
        this.#cancel();
        continue;
      }
      const call = this.#waiting.get(reply.id);
      this.#waiting.delete(reply.id);
      if (reply.error) call?.answer.reject(new DiskError(call.path, reply.error));
      else call?.answer.resolve({ result: reply.result, parts });
    }
  }

  #cancel(): void {
    this.stop.abort(new DaemonError('CANCELLED', 'The client has cancelled the command, or has gone.'));
  }

  #hangUp(): void {
    this.#gone = true;
    this.#cancel();
    clearTimeout(this.#idle);
    for (const { answer } of this.#waiting.values()) answer.reject(this.stop.signal.reason);
  }
}

export async function serveCommand(sites: Sites, request: Request, response: Response): Promise<void> {
  const frames = readFrames(request.iterator({ destroyOnReturn: false }));
  request.setTimeout(IDLE_MS);
  request.body = (await frames.next()).value?.message;
  const command = parameters(request, CommandFrame);

  const client = new Client(response, frames);
  const { call } = client;
  const prompt = mayPrompt(request) ? (text: string) => void call('prompt', [text]).catch(() => {}) : undefined;
  const optionsFor = async (uri: string) =>
    validated({ options: (await call('options', [uri])).result }, Options).options;
  const places = sites.placesFor(new ClientDisk(call), optionsFor, prompt);
  const counts = noCounts();
  const report = (): void => client.tell({ progress: counts });
  const reporting = setInterval(report, PROGRESS_MS);
  const outcome = await runCommand(command, {
    places,
    memory: sites.memory,
    call,
    counts,
    signal: client.stop.signal,
  }).then(
    (result) => ({ result }),
    (error: unknown) => ({ error }),
  );
  clearInterval(reporting);
  report();
  if ('error' in outcome) response.locals.failure = outcome.error;
  client.tell('error' in outcome ? { error: refusalOf(outcome.error) } : outcome);
  await finished(response.end()).catch(() => {});
  // The client has been told. This is for the log.
  if ('error' in outcome) throw outcome.error;
}
