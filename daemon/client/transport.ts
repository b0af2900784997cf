/** HTTP calls to a daemon's Unix socket. Every command loads this file, so it imports nothing heavy. */
import { statSync } from 'node:fs';
import { request, type ClientRequest, type IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../base/thrown.js';
import { DEFAULT_CLUSTER, type Cluster } from '../home.js';
import { PROGRESS_HEADER, PROMPT_HEADER, PROTOCOL, PROTOCOL_HEADER } from '../protocol.js';
import { socketAddress } from '../socket-address.js';
import { findDaemon } from './find-daemon.js';

/**
 * The daemon's refusal, with Databricks' `error_code`. Three codes come from the client itself: DAEMON_NOT_RUNNING,
 * DAEMON_NOT_ANSWERING, and CONNECTION_LOST, after which the call may or may not have taken effect.
 */
export class ApiError extends Error {
  override readonly name = 'ApiError';

  constructor(
    readonly errorCode: string,
    message: string,
  ) {
    super(message);
  }
}

/** While the socket's queue of connections is full. */
const RETRY_MS = 100;
const OTHER_VERSION =
  'The running daemon is of another version of dbfs than this client; run "dbfs daemon stop" and start it again, or reinstall the client.';

interface TransportOptions {
  /** Shows an instruction that the call waits on, such as a device code. Standard error by default. */
  readonly onPrompt?: (message: string) => void;
  /** How long a daemon may send no heartbeat. One that is working sends one every second. */
  readonly silenceMs?: number;
}

type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Call {
  readonly query?: Query;
  readonly headers?: Readonly<Record<string, string>>;
  /** If a stream fails, the request is cut off and the call rejects with the stream's error. */
  readonly body?: Buffer | string | Readable;
  readonly signal?: AbortSignal;
}

/** Makes a call when its turn has come. */
export type WithDaemon = <Result>(call: (daemon: Transport) => Promise<Result>) => Promise<Result>;

export class Transport {
  readonly onPrompt: (message: string) => void;
  readonly #cluster: Cluster;
  readonly #silenceMs: number;

  constructor(cluster: Cluster = findDaemon(), options: TransportOptions = {}) {
    this.#cluster = cluster;
    this.onPrompt = options.onPrompt ?? console.error;
    this.#silenceMs = options.silenceMs ?? 8000;
  }

  async get<Reply>(path: string, query: Query = {}): Promise<Reply> {
    return this.json<Reply>(await this.send('GET', path, { query }));
  }

  async post<Reply>(path: string, body: object = {}): Promise<Reply> {
    const headers = { 'content-type': 'application/json' };
    return this.json<Reply>(await this.send('POST', path, { headers, body: JSON.stringify(body) }));
  }

  /** Resolves once a successful reply begins. The caller reads it to its end, or destroys it. */
  async send(method: string, path: string, call: Call = {}): Promise<IncomingMessage> {
    const socket = await this.#connect();
    const outgoing = request({
      method,
      path: path + queryString(call.query ?? {}),
      // Were the daemon to hang up on refusing an upload, we would see EPIPE instead of its reason.
      headers: { ...call.headers, [PROTOCOL_HEADER]: PROTOCOL, [PROGRESS_HEADER]: '1', connection: 'keep-alive' },
      signal: call.signal,
      createConnection: () => socket,
    });
    const reply = await this.#exchange(outgoing, call);
    reply.on('close', () => socket.destroy());
    if ((reply.statusCode ?? 0) < 300) return reply;
    const refusal = await this.json<{ error_code: string; message: string }>(reply);
    throw new ApiError(
      refusal.error_code,
      refusal.error_code === 'ENDPOINT_NOT_FOUND' ? OTHER_VERSION : refusal.message,
    );
  }

  /** The body of a reply in which the daemon keeps sending heartbeats. */
  async *watched(reply: IncomingMessage): AsyncIterable<Buffer> {
    const watchdog = this.#watchdog(reply);
    try {
      for await (const chunk of reply as AsyncIterable<Buffer>) {
        watchdog.feed();
        yield chunk;
      }
    } catch (error) {
      throw error instanceof ApiError ? error : this.#lost(error);
    } finally {
      watchdog.stop();
    }
  }

  async json<Reply>(reply: IncomingMessage): Promise<Reply> {
    let text = '';
    try {
      for await (const chunk of reply.setEncoding('utf8')) text += String(chunk);
    } catch (error) {
      throw this.#lost(error);
    }
    return JSON.parse(text) as Reply;
  }

  async #connect(): Promise<Socket> {
    try {
      const address = socketAddress(this.#cluster.socket);
      return await new Promise<Socket>((resolve, reject) => {
        const socket = connect(address.path, () => resolve(socket)).on('error', reject);
      }).finally(() => address.release());
    } catch (error) {
      if (codeOf(error) === 'EAGAIN' && this.#isBusy()) return sleep(RETRY_MS).then(() => this.#connect());
      throw this.#unreachable(error);
    }
  }

  #exchange(outgoing: ClientRequest, { body, signal }: Call): Promise<IncomingMessage> {
    const watchdog = this.#watchdog(outgoing);
    return new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on('information', ({ headers }) => {
        watchdog.feed();
        const prompt = headers[PROMPT_HEADER];
        if (typeof prompt === 'string') this.onPrompt(decodeURIComponent(prompt));
      });
      outgoing.on('response', resolve);
      outgoing.on('error', (error) => reject(error instanceof ApiError || signal?.aborted ? error : this.#lost(error)));
      if (body === undefined || typeof body === 'string' || Buffer.isBuffer(body)) {
        outgoing.end(body);
        return;
      }
      body.on('error', (error) => {
        reject(error);
        outgoing.destroy();
      });
      outgoing.on('close', () => body.destroy()).flushHeaders();
      body.pipe(outgoing);
    }).finally(() => watchdog.stop());
  }

  /** Destroys the stream unless it is fed in time. */
  #watchdog(stream: { destroy(error: Error): void }): { feed(): void; stop(): void } {
    let verdict: NodeJS.Immediate | undefined;
    const judge = (): void => void (this.#isBusy() ? silence.refresh() : stream.destroy(this.#silent()));
    // A client that was itself suspended must read what has arrived before it blames the daemon.
    const silence = setTimeout(() => (verdict = setImmediate(judge)), this.#silenceMs);
    return {
      feed() {
        clearImmediate(verdict);
        silence.refresh();
      },
      stop() {
        clearImmediate(verdict);
        clearTimeout(silence);
      },
    };
  }

  /** A daemon that is taking requests, though it has not come to ours, keeps setting the time of its socket's file. */
  #isBusy(): boolean {
    try {
      return Math.abs(Date.now() - statSync(this.#cluster.socket).mtimeMs) < this.#silenceMs;
    } catch {
      return false;
    }
  }

  #unreachable(error: unknown): ApiError {
    const { name, home, socket } = this.#cluster;
    if (codeOf(error) === 'EAGAIN') return this.#silent();
    if (codeOf(error) === 'EACCES') {
      const fix = 'other users need a daemon with --allow-other, and leave to enter the folders above its home';
      return new ApiError('PERMISSION_DENIED', `You may not use ${socket}; ${fix}.`);
    }
    const start = `dbfs daemon start${name === DEFAULT_CLUSTER ? '' : ` --cluster ${name}`}`;
    return new ApiError('DAEMON_NOT_RUNNING', `${this.#daemon} is not running in ${home.dir}; run "${start}".`);
  }

  #silent(): ApiError {
    const fix = 'if it is suspended or hung, end it and start it again';
    return new ApiError(
      'DAEMON_NOT_ANSWERING',
      `${this.#daemon} has not answered for ${this.#silenceMs / 1000} s; ${fix}.`,
    );
  }

  #lost(error: unknown): ApiError {
    const cause = codeOf(error) ?? messageOf(error);
    return new ApiError(
      'CONNECTION_LOST',
      `${this.#daemon} closed the connection (${cause}); see "dbfs daemon status" and its log.`,
    );
  }

  get #daemon(): string {
    return this.#cluster.name === DEFAULT_CLUSTER
      ? 'The dbfs daemon'
      : `The dbfs daemon of cluster ${this.#cluster.name}`;
  }
}

function queryString(query: Query): string {
  const search = new URLSearchParams();
  for (const [key, value] of Object.entries(query)) if (value !== undefined) search.set(key, String(value));
  return search.size > 0 ? `?${search.toString()}` : '';
}
