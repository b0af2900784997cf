/**
 * The connections that carry ranged GETs straight to one origin. All of them receive into one buffer, and a body is
 * handed on from there, so a download allocates nothing. Certificates are checked by Node, as for any other request.
 */
import { validateHeaderName, validateHeaderValue } from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { IDLE_MS } from '../../../base/agents.js';
import { peerOf, serverNameOf } from '../../../base/peer.js';
import { ThreadSocket } from '../../../base/tls-threads/thread-socket.js';
import type { TlsThreads } from '../../../base/tls-threads/tls-threads.js';
import { gatherRecord, handOnRecords, RECORD } from './records.js';
import { ReplyParser, type ReplyListener } from './reply-parser.js';
import { header, targetOf, type AzureRequest } from './request.js';

const PLAIN_BYTES = Buffer.allocUnsafeSlow(256 << 10);
/** A server's own limit on idle time is undercut by this much, so that no request meets its closing. */
const IDLE_MARGIN_MS = 1000;

export interface ExchangeListener extends ReplyListener {
  end(): void;
  broke(error: unknown): void;
}

class Connection {
  readonly socket: net.Socket | ThreadSocket;
  readonly #onIdle: () => void;
  #exchange: { parser: ReplyParser; listener: ExchangeListener } | undefined;
  #ready = false;
  #idleMs = IDLE_MS;
  #expiry: NodeJS.Timeout | undefined;

  /** In the clear unless `security` is given. */
  constructor(
    origin: URL,
    security: tls.ConnectionOptions | undefined,
    threads: TlsThreads | undefined,
    onIdle: () => void,
  ) {
    this.#onIdle = onIdle;
    const threaded = security && threads?.connect(peerOf(origin));
    if (threaded) {
      threaded.onBytes = (bytes) => this.#receive(bytes, bytes.length);
      this.#ready = true;
    }
    this.socket = threaded ?? this.#connectHere(origin, security);
    this.socket
      .on('error', (error) => {
        handOnRecords();
        this.#break(error);
      })
      .on('close', () => this.#break(undefined))
      .on('end', () => {
        handOnRecords();
        this.#exchange?.parser.end();
        if (this.#exchange?.parser.complete) this.#finish();
        this.#break(undefined);
      });
  }

  send(text: string, listener: ExchangeListener): () => void {
    const parser = new ReplyParser({
      head: (head) => {
        const hint = /\btimeout=(\d+)/.exec(header(head, 'keep-alive') ?? '')?.[1];
        this.#idleMs = Math.min(IDLE_MS, Number(hint ?? Infinity) * 1000 - IDLE_MARGIN_MS);
        listener.head(head);
      },
      data: (chunk) => listener.data(chunk),
    });
    const exchange = (this.#exchange = { parser, listener });
    clearTimeout(this.#expiry);
    this.socket.ref();
    const write = (): void => void this.socket.write(Buffer.from(text, 'latin1'));
    // The request holds a credential, so it waits until the certificate has been accepted.
    if (this.#ready) write();
    else this.socket.once(this.socket instanceof tls.TLSSocket ? 'secureConnect' : 'connect', write);
    return () => {
      if (this.#exchange === exchange) this.#break(undefined);
    };
  }

  rest(): void {
    this.socket.unref();
    this.#expiry = setTimeout(() => this.socket.destroy(), this.#idleMs).unref();
    this.#onIdle();
  }

  #connectHere(origin: URL, security: tls.ConnectionOptions | undefined): net.Socket {
    const receive = (bytes: Buffer, length: number): void => this.#receive(bytes, length);
    const callback = (length: number): boolean => {
      if (security) gatherRecord(receive, length);
      else receive(PLAIN_BYTES, length);
      return true;
    };
    const address = { ...peerOf(origin), onread: { buffer: security ? RECORD : PLAIN_BYTES, callback } };
    const socket = security ? tls.connect({ ...address, ...security }) : net.connect(address);
    return socket.setNoDelay().once(security ? 'secureConnect' : 'connect', () => (this.#ready = true));
  }

  #receive(buffer: Buffer, length: number): void {
    try {
      if (!this.#exchange) throw new Error('The server spoke unasked.');
      this.#exchange.parser.write(buffer, length);
    } catch (error) {
      this.#break(error);
    }
    if (this.#exchange?.parser.complete) this.#finish();
  }

  #finish(): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    if (exchange?.parser.reusable && this.#idleMs > 0) this.rest();
    else this.socket.destroy();
    exchange?.listener.end();
  }

  #break(error: unknown): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    clearTimeout(this.#expiry);
    this.socket.destroy();
    exchange?.listener.broke(error);
  }
}

interface Waiting {
  readonly text: string;
  readonly listener: ExchangeListener;
  callOff: (() => void) | undefined;
}

/**
 * A handshake takes as much CPU as several MiB do. So one connection is begun in each turn of the event loop, and a request
 * takes whichever is free first: an idle daemon opens all that it needs at once, and a busy one no more than it can serve.
 */
export class RangeConnections {
  readonly #origin: URL;
  readonly #security: tls.ConnectionOptions | undefined;
  readonly #threads: TlsThreads | undefined;
  /** The last one is the warmest. */
  #idle: Connection[] = [];
  readonly #waiting = new Set<Waiting>();
  #connectedThisTurn = false;
  #usedAt = -Infinity;
  #session: Buffer | undefined;

  constructor(origin: URL, secureContext: tls.SecureContext | undefined, threads: TlsThreads | undefined) {
    this.#threads = threads;
    this.#origin = origin;
    this.#security = secureContext && { secureContext, ...serverNameOf(peerOf(origin)) };
  }

  /** A download may follow. After a quiet time, its connection is made now, so that it need not wait for the handshake. */
  prepare(): void {
    if (performance.now() - this.#usedAt < IDLE_MS) return;
    this.#usedAt = performance.now();
    setImmediate(() => this.#connect().rest());
  }

  /** Returns what calls the exchange off. */
  get(request: AzureRequest, listener: ExchangeListener): () => void {
    const target = targetOf(request);
    if (/[^!-~]/.test(target)) throw new Error('the address has characters that are not encoded');
    let text = `GET ${target} HTTP/1.1\r\nHost: ${this.#origin.host}\r\nConnection: keep-alive\r\n`;
    for (const [name, value] of Object.entries(request.headers)) {
      validateHeaderName(name);
      validateHeaderValue(name, value);
      text += `${name}: ${value}\r\n`;
    }
    const waiting: Waiting = { text: `${text}\r\n`, listener, callOff: undefined };
    this.#usedAt = performance.now();
    this.#waiting.add(waiting);
    this.#dispatch();
    return () => {
      if (!this.#waiting.delete(waiting)) waiting.callOff?.();
    };
  }

  #dispatch(): void {
    for (const waiting of this.#waiting) {
      let connection = this.#idle.pop();
      while (connection?.socket.destroyed) connection = this.#idle.pop();
      if (!connection && this.#connectedThisTurn) return;
      this.#waiting.delete(waiting);
      try {
        waiting.callOff = (connection ?? this.#connect()).send(waiting.text, waiting.listener);
      } catch (error) {
        waiting.listener.broke(error);
      }
    }
  }

  #connect(): Connection {
    const security = this.#security && { ...this.#security, session: this.#session };
    const connection: Connection = new Connection(this.#origin, security, this.#threads, () => {
      this.#idle.push(connection);
      this.#dispatch();
    });
    this.#connectedThisTurn = true;
    setImmediate(() => {
      this.#connectedThisTurn = false;
      this.#dispatch();
    });
    connection.socket
      .on('session', (session: Buffer) => (this.#session = session))
      .on('error', () => (this.#session = undefined))
      .on('close', () => (this.#idle = this.#idle.filter((other) => other !== connection)));
    return connection;
  }
}
