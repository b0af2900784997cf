import type { ClientRequest } from 'node:http';
import { codeOf, toError } from '../../../base/thrown.js';
import type { ExchangeListener } from './http-connection.js';
import type { AzureRequest, Reply, ReplyHead, StreamedBody } from './request.js';
import type { RetryBudget } from './retry-policy.js';
import type { Route } from './route.js';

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
  /** Only for a GET. */
  readonly receiver?: Receiver;
}

/** One HTTP exchange. Bodies pass through as they are: nothing is decompressed, and no redirect is followed. */
export class Attempt {
  readonly startedAt = performance.now();
  status = 0;
  etag: string | undefined;
  sent = 0;
  received = 0;
  readonly #budget: RetryBudget;
  #lastActive = this.startedAt;
  #awaitingSource = false;
  #ended = false;

  constructor(budget: RetryBudget) {
    this.#budget = budget;
  }

  run(request: AzureRequest, route: Route, { receiver, signal }: AttemptOptions): Promise<Reply> {
    return new Promise((resolve, reject) => {
      let cancel = (): void => {};
      const end = (): void => {
        this.#ended = true;
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      };
      const fail = (error: unknown): void => {
        if (this.#ended) return;
        end();
        cancel();
        reject(toError(error));
      };
      const abort = (): void => fail(signal?.reason);
      // Timers run before sockets are read. After a pause of this process, what has come meanwhile gets its turn first.
      const wake = (): void => void setImmediate(watch);
      const watch = (): void => {
        if (this.#ended) return;
        const silent = this.#awaitingSource ? 0 : performance.now() - this.#lastActive;
        const allowed = this.#budget.silenceMs(silent);
        if (silent < allowed) {
          timer = setTimeout(wake, allowed - silent);
        } else {
          this.#budget.stalled();
          fail(new ConnectionError('ETIMEDOUT'));
        }
      };
      let timer = setTimeout(wake, this.#budget.silenceMs(0));
      signal?.addEventListener('abort', abort);

      const listener = this.#listen(receiver, fail, (reply) => {
        end();
        resolve(reply);
      });
      try {
        cancel = this.#send(request, route, listener, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  #listen(
    receiver: Receiver | undefined,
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
        this.etag = head.headers.etag;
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
          if (taker) this.#budget.progressed(taker.take(chunk));
          else if (this.received <= LARGEST_REPLY) chunks.push(Buffer.from(chunk));
          else throw new Error('the reply is larger than any that Azure sends');
        } catch (error) {
          fail(error);
        }
      },
      end: () => finish({ ...head, body: Buffer.concat(chunks) }),
      broke: (error) => fail(new ConnectionError(codeOf(error) ?? 'ECONNRESET')),
    };
  }

  /** Returns what cancels the request. */
  #send(request: AzureRequest, route: Route, listener: ExchangeListener, fail: (error: unknown) => void): () => void {
    const { body } = request;
    const isWhole = body === undefined || (Buffer.isBuffer(body) && body.length <= SLICE);
    if (isWhole) this.sent = body?.length ?? 0;
    if (isWhole && route.pool) return route.pool.send(request, body, listener);

    const outgoing = route.request(request);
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

    if (isWhole) outgoing.end(body);
    else this.#pump(body, outgoing).catch(fail);
    return () => outgoing.destroy();
  }

  async #pump(body: Buffer | StreamedBody, outgoing: ClientRequest): Promise<void> {
    // A write's callback may never come once the connection has closed, and the source's piece must still be given back.
    let wake = (): void => {};
    outgoing.once('close', () => wake());
    this.#awaitingSource = true;
    for await (const piece of Buffer.isBuffer(body) ? [body] : body.pieces()) {
      this.#awaitingSource = false;
      this.#budget.extend(performance.now() - this.#lastActive);
      this.#lastActive = performance.now();
      for (let at = 0; at < piece.length; at += SLICE) {
        const slice = piece.subarray(at, at + SLICE);
        if (this.#ended || outgoing.destroyed) return;
        await new Promise<void>((resolve) => {
          wake = resolve;
          if (this.sent + slice.length < body.length) outgoing.write(slice, () => resolve());
          else outgoing.end(slice, resolve);
        });
        if (outgoing.destroyed) return;
        this.sent += slice.length;
        if (this.#ended) return;
        this.#lastActive = performance.now();
        this.#budget.progressed(this.sent);
        if (this.sent >= body.length) return;
      }
      this.#awaitingSource = true;
    }
    throw new Error(`the body ended after ${this.sent} of ${body.length} bytes`);
  }
}
