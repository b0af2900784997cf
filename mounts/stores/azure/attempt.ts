import http from 'node:http';
import https from 'node:https';
import type { SecureContext } from 'node:tls';
import { hostOf } from '../../../base/peer.js';
import { codeOf, toError } from '../../../base/thrown.js';
import { isDfsRequest } from './billing.js';
import type { ConnectionPool } from './connection-pool.js';
import type { Exchange, ExchangeListener, SendPart } from './http-connection.js';
import { LARGEST_HEAD } from './reply-parser.js';
import { targetOf, type AzureRequest, type Reply, type ReplyHead, type StreamedBody } from './request.js';
import type { Patience } from './retry-policy.js';

/** A body goes out in slices of this size, so that a slow link still shows progress. */
const SLICE = 256 << 10;
/** The largest reply that is held in memory. A page of 5,000 blobs with all the metadata that they can have fits. */
const LARGEST_REPLY = 128 << 20;

/** The network failed, as opposed to the source of the body or the receiver of the reply. */
export class ConnectionError extends Error {
  constructor(readonly code: string) {
    super(code);
  }
}

/** Takes a successful reply's body as it arrives. If it throws, the call ends. */
export interface Receiver {
  /** The request for what is still missing. */
  resume(request: AzureRequest): AzureRequest;
  begin(head: ReplyHead): void;
  /** Returns how many bytes it has had over all attempts. The chunk is valid only during the call. */
  take(chunk: Buffer): number;
}

export interface AttemptOptions {
  readonly signal?: AbortSignal | undefined;
  readonly receiver?: Receiver;
  /** Where the receiver will put its next bytes, as in `ReadOptions`. */
  readonly room?: (() => Buffer | undefined) | undefined;
  /** Nobody will need its reply soon, so it lets other requests have a connection first. */
  readonly distant?: boolean | undefined;
}

/** The way to one origin. */
export interface Route {
  readonly origin: URL;
  /** Undefined without TLS. Node would otherwise set up its trust anew for each connection. */
  readonly secureContext: SecureContext | undefined;
  readonly agent: http.Agent;
  /** For streamed bodies, where other threads can encrypt them. */
  readonly bulkAgent: http.Agent | undefined;
  /** For downloads. Undefined behind a proxy, which only the agent can pass. */
  readonly ranges: ConnectionPool | undefined;
  /** For the other requests. They are the same connections, unless threads serve the downloads. */
  readonly others: ConnectionPool | undefined;
}

function bulkAgentFor({ body }: AzureRequest, { bulkAgent }: Route): http.Agent | undefined {
  return body === undefined || Buffer.isBuffer(body) ? undefined : bulkAgent;
}

/** Transfers follow these, at the Blob endpoint. */
function isLookup(request: AzureRequest): boolean {
  return (request.method === 'GET' || request.method === 'HEAD') && !isDfsRequest(request);
}

/** One HTTP exchange. Bodies pass through as they are: nothing is decompressed, and no redirect is followed. */
export class Attempt {
  status = 0;
  sent = 0;
  received = 0;
  readonly #patience: Patience;
  #lastActive = performance.now();
  #awaitingSource = false;
  #ended = false;

  constructor(patience: Patience) {
    this.#patience = patience;
  }

  run(request: AzureRequest, route: Route, options: AttemptOptions): Promise<Reply> {
    const { receiver, signal, distant = false } = options;
    return new Promise((resolve, reject) => {
      let callOff = (): void => {};
      const end = (): void => {
        this.#ended = true;
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      };
      const fail = (error: unknown): void => {
        if (this.#ended) return;
        end();
        callOff();
        reject(toError(error));
      };
      const abort = (): void => fail(signal?.reason);
      // Timers run before sockets are read. After a pause of this process, what has come meanwhile gets its turn first.
      const wake = (): void => void setImmediate(watch);
      const watch = (): void => {
        if (this.#ended) return;
        const silent = this.#awaitingSource ? 0 : performance.now() - this.#lastActive;
        const allowed = this.#patience.silenceMs(silent);
        if (silent < allowed) {
          timer = setTimeout(wake, allowed - silent);
        } else {
          this.#patience.stalled();
          fail(new ConnectionError('ETIMEDOUT'));
        }
      };
      let timer = setTimeout(wake, this.#patience.silenceMs(0));
      signal?.addEventListener('abort', abort);

      const listener = this.#listen(options, fail, (reply) => {
        end();
        resolve(reply);
      });
      try {
        const isRange = receiver !== undefined && request.method === 'GET';
        const direct = isRange ? route.ranges : route.others;
        if (direct && !bulkAgentFor(request, route)) {
          callOff = direct.send(request, { body: this.#bodyOf(request, route, fail), isRange, distant }, listener);
        } else {
          callOff = this.#send(request, route, listener, fail);
        }
        if (!isRange && isLookup(request)) route.ranges?.prepare();
      } catch (error) {
        fail(error);
      }
    });
  }

  #listen(
    { receiver, room }: AttemptOptions,
    fail: (error: unknown) => void,
    finish: (reply: Reply) => void,
  ): ExchangeListener {
    const chunks: Buffer[] = [];
    let head: ReplyHead = { status: 0, headers: {}, rawHeaders: [] };
    let taker: Receiver | undefined;
    return {
      head: (given) => {
        head = given;
        taker = head.status < 300 ? receiver : undefined;
        this.status = head.status;
        this.#lastActive = performance.now();
        try {
          taker?.begin(head);
        } catch (error) {
          fail(error);
        }
      },
      data: (chunk) => {
        if (this.#ended) return;
        this.received += chunk.length;
        this.#lastActive = performance.now();
        try {
          if (taker) this.#patience.reached(taker.take(chunk));
          else if (this.received <= LARGEST_REPLY) chunks.push(Buffer.from(chunk));
          else throw new Error('the reply is larger than any that Azure sends');
        } catch (error) {
          fail(error);
        }
      },
      room: () => taker && room?.(),
      end: () => finish({ ...head, body: Buffer.concat(chunks) }),
      broke: (error) => fail(new ConnectionError(codeOf(error) ?? 'ECONNRESET')),
    };
  }

  /** By Node's own client. Returns what calls the exchange off. */
  #send(request: AzureRequest, route: Route, listener: ExchangeListener, fail: (error: unknown) => void): () => void {
    const { origin, secureContext, agent } = route;
    const outgoing = (secureContext ? https : http).request({
      agent: bulkAgentFor(request, route) ?? agent,
      // Without it a proxy's agent files an idle tunnel under another name than it looks for, and never reuses one.
      protocol: origin.protocol,
      hostname: hostOf(origin),
      port: origin.port,
      method: request.method,
      path: targetOf(request),
      headers: request.headers,
      maxHeaderSize: LARGEST_HEAD,
      ...(secureContext && { secureContext }),
    });
    const broke = (error: Error): void => listener.broke(error);
    outgoing.on('error', broke).on('response', (incoming) => {
      incoming.on('error', broke);
      incoming.on('data', (chunk: Buffer) => listener.data(chunk));
      incoming.on('end', () => {
        listener.end();
        // A refusal can come before the whole body has gone out, which leaves the connection unusable.
        if (!outgoing.writableEnded) outgoing.destroy();
      });
      listener.head({ status: incoming.statusCode ?? 0, headers: incoming.headers, rawHeaders: incoming.rawHeaders });
    });

    const body = this.#bodyOf(request, route, fail);
    if (body === undefined || Buffer.isBuffer(body)) outgoing.end(body);
    else body.pump(partsInto(outgoing, body.length));
    return () => outgoing.destroy();
  }

  #bodyOf({ body }: AzureRequest, route: Route, fail: (error: unknown) => void): Exchange['body'] {
    if (body === undefined || (Buffer.isBuffer(body) && body.length <= SLICE)) {
      this.sent = body?.length ?? 0;
      return body;
    }
    return { length: body.length, pump: (send) => void this.#pump(body, send).catch(fail) };
  }

  async #pump(body: Buffer | StreamedBody, send: SendPart): Promise<void> {
    this.#awaitingSource = true;
    for await (const piece of Buffer.isBuffer(body) ? [body] : body.pieces()) {
      this.#awaitingSource = false;
      this.#patience.excuse(performance.now() - this.#lastActive);
      this.#lastActive = performance.now();
      for (let at = 0; at < piece.length; at += SLICE) {
        const slice = piece.subarray(at, at + SLICE);
        if (this.#ended || !(await send(slice))) return;
        this.sent += slice.length;
        if (this.#ended) return;
        this.#lastActive = performance.now();
        this.#patience.reached(this.sent);
        if (this.sent >= body.length) return;
      }
      this.#awaitingSource = true;
    }
    throw new Error(`the body ended after ${this.sent} of ${body.length} bytes`);
  }
}

function partsInto(outgoing: http.ClientRequest, length: number): SendPart {
  let wake = (): void => {};
  outgoing.once('close', () => wake());
  return (part) =>
    new Promise((resolve) => {
      const done = (wake = () => resolve(!outgoing.destroyed));
      if ((length -= part.length) <= 0) outgoing.end(part, done);
      else outgoing.write(part, done);
    });
}
