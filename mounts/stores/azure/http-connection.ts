/** One connection straight to an origin, which carries one request at a time and hands on the reply's body where it was received. */
import type { Duplex } from 'node:stream';
import { IDLE_MS } from '../../../base/agents.js';
import { ReplyParser, type ReplyListener } from './reply-parser.js';
import { header, type ReplyHead } from './request.js';

/** A server's own limit on idle time is undercut by this much, so that no request meets its closing. */
const IDLE_MARGIN_MS = 1000;

export interface ExchangeListener extends ReplyListener {
  end(): void;
  broke(error: unknown): void;
}

export interface Outgoing {
  /** The whole request. */
  readonly bytes: Buffer;
  readonly isHead: boolean;
}

/** Gives the socket's bytes to `receive`, and calls `ready` once it is connected and any certificate has been accepted. */
export type Connect = (receive: (bytes: Buffer, length: number) => void, ready: () => void) => Duplex;

export class HttpConnection {
  /** Those of one origin that carry no request. It is in there for as long as it can take one. */
  readonly #idle: Set<HttpConnection>;
  readonly #socket: Duplex;
  /** A request holds a credential, so it is not written before this. */
  #isReady = false;
  #current: { readonly bytes: Buffer; readonly parser: ReplyParser; readonly listener: ExchangeListener } | undefined;
  #idleMs = IDLE_MS;
  #expiry: NodeJS.Timeout | undefined;

  constructor(connect: Connect, idle: Set<HttpConnection>) {
    this.#idle = idle;
    const ready = (): void => {
      this.#isReady = true;
      if (this.#current) this.#socket.write(this.#current.bytes);
    };
    this.#socket = connect((bytes, length) => this.#receive(bytes, length), ready)
      .on('error', (error) => this.close(error))
      .on('end', () => {
        this.#current?.parser.end();
        this.#finishIfComplete();
        this.close();
      })
      .on('close', () => this.close());
  }

  /** Only while it is new or idle. Returns what cancels the request. */
  send({ bytes, isHead }: Outgoing, listener: ExchangeListener): () => void {
    this.#leaveIdle();
    const parser = new ReplyParser(
      {
        head: (reply) => {
          this.#idleMs = idleLimitOf(reply);
          listener.head(reply);
        },
        data: (chunk) => listener.data(chunk),
      },
      isHead,
    );
    const current = (this.#current = { bytes, parser, listener });
    if (this.#isReady) this.#socket.write(bytes);
    return () => this.#current === current && this.close();
  }

  close(error?: unknown): void {
    const current = this.#current;
    this.#current = undefined;
    this.#leaveIdle();
    this.#socket.destroy();
    current?.listener.broke(error);
  }

  #receive(bytes: Buffer, length: number): void {
    try {
      if (!this.#current) throw new Error('The server sent bytes that no request asked for.');
      this.#current.parser.write(bytes, length);
    } catch (error) {
      this.close(error);
    }
    this.#finishIfComplete();
  }

  #finishIfComplete(): void {
    const current = this.#current;
    if (!current?.parser.complete) return;
    this.#current = undefined;
    // A refusal can come before the whole request has gone out.
    if (current.parser.reusable && this.#idleMs > 0 && this.#socket.writableLength === 0) this.#becomeIdle();
    else this.close();
    current.listener.end();
  }

  #becomeIdle(): void {
    this.#idle.add(this);
    this.#expiry = setTimeout(() => this.close(), this.#idleMs).unref();
  }

  #leaveIdle(): void {
    this.#idle.delete(this);
    clearTimeout(this.#expiry);
  }
}

function idleLimitOf(reply: ReplyHead): number {
  const seconds = header(reply, 'keep-alive')?.match(/\btimeout=(\d+)/)?.[1];
  return Math.min(IDLE_MS, Number(seconds ?? Infinity) * 1000 - IDLE_MARGIN_MS);
}
