/**
 * The connections to one origin, and the requests that wait for one.
 *
 * Requests take whichever connection is free first, in their order, but distant ones last. A request holds a credential, and no
 * connection is free before its certificate has been accepted.
 *
 * A handshake takes as much CPU as several MiB do. So at most one is begun in each turn of the event loop, a few are made
 * while lookups wait for their answers, and a daemon that is busy opens no more than it can serve.
 */
import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { SecureContext } from 'node:tls';
import { IDLE_MS } from '../../../base/agents.js';
import { peerOf, serverNameOf } from '../../../base/peer.js';
import type { TlsThreads } from '../../../base/tls-threads/tls-threads.js';
import { HttpConnection, type ConnectionOwner, type Destination } from './http-connection.js';
import type { Exchange, ExchangeListener } from './http-connection.js';
import { targetOf, type AzureRequest } from './request.js';

/** So many are made ready for each lookup of a mount that has come into use, until there are plenty. */
const READY_PER_LOOKUP = 4;
/** Beyond this many, distant requests get one more each time that the event loop has lately been idle for so long. */
const PLENTY = 16;
const IDLE_TO_CONNECT = { ms: 4, withinMs: 20 } as const;
const LOOK_AGAIN_MS = 10;
const SWEEP_EVERY_MS = 5000;

export interface Sending {
  readonly body: Exchange['body'];
  readonly isRange: boolean;
  readonly distant: boolean;
}

interface Waiting extends Exchange {
  readonly distant: boolean;
  carrier: HttpConnection | undefined;
}

export class ConnectionPool implements ConnectionOwner {
  readonly #host: string;
  readonly #destination: Destination;
  readonly #waiting: Waiting[] = [];
  /** Oldest first. */
  readonly #opening = new Set<HttpConnection>();
  /** The last one is the warmest. */
  #free: HttpConnection[] = [];
  #count = 0;
  /** How many are yet to be opened with no request waiting. */
  #spares = 0;
  /** Since the last quiet time. */
  #lookups = 0;
  #usedAt = -Infinity;
  /** From when the event loop's idle time is counted, and how much it had had by then. */
  #counted = { from: 0, idleTime: 0 };
  #mayConnect = true;
  #session: Buffer | undefined;
  #lookAgain: NodeJS.Timeout | undefined;
  #sweep: NodeJS.Timeout | undefined;

  constructor(origin: URL, secureContext: SecureContext | undefined, threads?: TlsThreads) {
    const peer = peerOf(origin);
    this.#host = origin.host;
    this.#destination = { peer, security: secureContext && { secureContext, ...serverNameOf(peer) }, threads };
  }

  /** A lookup has left, and transfers may follow. The first gets only one connection made, since it may stay alone. */
  prepare(): void {
    this.#noteUse();
    const ready = ++this.#lookups === 1 ? 1 : this.#lookups * READY_PER_LOOKUP;
    if (ready > PLENTY) return;
    this.#spares = ready - this.#count;
    this.#connectNextTurn();
  }

  /** Returns what calls the exchange off. */
  send(request: AzureRequest, { body, isRange, distant }: Sending, listener: ExchangeListener): () => void {
    const reply = isRange ? 'range' : request.method === 'HEAD' ? 'bodiless' : 'other';
    const waiting: Waiting = { head: this.#spell(request), body, reply, listener, distant, carrier: undefined };
    const before = distant ? -1 : this.#waiting.findIndex((other) => other.distant);
    if (before < 0) this.#waiting.push(waiting);
    else this.#waiting.splice(before, 0, waiting);
    this.#noteUse();
    this.#dispatch();
    return () => this.#callOff(waiting);
  }

  free(connection: HttpConnection): void {
    this.#opening.delete(connection);
    this.#free.push(connection);
    this.#dispatch();
  }

  gone(connection: HttpConnection, error: unknown): void {
    this.#count--;
    this.#free = this.#free.filter((other) => other !== connection);
    if (error !== undefined) this.#session = undefined;
    if (this.#opening.delete(connection)) this.#failedToOpen(error);
  }

  #spell(request: AzureRequest): string {
    const target = targetOf(request);
    if (/[^!-~]/.test(target)) throw new Error('the address has characters that are not encoded');
    let text = `${request.method} ${target} HTTP/1.1\r\nHost: ${this.#host}\r\nConnection: keep-alive\r\n`;
    for (const name in request.headers) {
      const value = request.headers[name] ?? '';
      validateHeaderName(name);
      validateHeaderValue(name, value);
      text += `${name}: ${value}\r\n`;
    }
    return `${text}\r\n`;
  }

  #noteUse(): void {
    const now = performance.now();
    if (now - this.#usedAt >= IDLE_MS) this.#lookups = 0;
    this.#usedAt = now;
  }

  /** A request that gives up may have waited for handshakes that hang, and its next attempt must not. */
  #callOff(waiting: Waiting): void {
    const at = this.#waiting.indexOf(waiting);
    if (at < 0) return waiting.carrier?.callOff(waiting);
    this.#waiting.splice(at, 1);
    for (const oldest of this.#opening) if (this.#opening.size > this.#waiting.length) oldest.close();
  }

  /** The request that it was for fails, and the gateway decides whether to try again. */
  #failedToOpen(error: unknown): void {
    this.#spares = 0;
    if (this.#waiting.length <= this.#opening.size) return;
    this.#waiting.shift()?.listener.broke(error);
    this.#dispatch();
  }

  #dispatch(): void {
    for (let next, connection; (next = this.#waiting[0]) && (connection = this.#free.pop());) {
      if (connection.expiresAt <= this.#usedAt) {
        connection.close();
      } else {
        this.#waiting.shift();
        (next.carrier = connection).send(next);
      }
    }
    if (!this.#mayConnect || (this.#waiting.length <= this.#opening.size && this.#spares <= 0)) return;
    if (this.#isWorthAHandshake()) return this.#connect();
    if (this.#lookAgain) return;
    this.#lookAgain = setTimeout(() => {
      this.#lookAgain = undefined;
      this.#dispatch();
    }, LOOK_AGAIN_MS);
  }

  #isWorthAHandshake(): boolean {
    const now = performance.now();
    const { idleTime } = performance.nodeTiming;
    const spans = Math.max(1, (now - this.#counted.from) / IDLE_TO_CONNECT.withinMs);
    const isIdle = idleTime - this.#counted.idleTime >= spans * IDLE_TO_CONNECT.ms;
    const isWorth = this.#count < PLENTY || !this.#waiting[0]?.distant || isIdle;
    if (isWorth || spans > 1) this.#counted = { from: now, idleTime };
    return isWorth;
  }

  #connect(): void {
    const { security } = this.#destination;
    this.#spares--;
    this.#connectNextTurn();
    try {
      const resumed = security && { ...security, session: this.#session };
      const connection = new HttpConnection({ ...this.#destination, security: resumed }, this);
      this.#opening.add(connection);
      this.#count++;
      this.#sweep ??= setInterval(() => this.#closeExpired(), SWEEP_EVERY_MS).unref();
      connection.socket.on('session', (session: Buffer) => (this.#session = session));
    } catch (error) {
      this.#failedToOpen(error);
    }
  }

  #connectNextTurn(): void {
    if (!this.#mayConnect) return;
    this.#mayConnect = false;
    setImmediate(() => {
      this.#mayConnect = true;
      this.#dispatch();
    });
  }

  #closeExpired(): void {
    const now = performance.now();
    for (const connection of [...this.#free, ...this.#opening]) if (connection.expiresAt <= now) connection.close();
    if (this.#count > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  }
}
