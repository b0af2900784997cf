/**
 * One connection straight to an origin, which carries one exchange at a time. All of them receive into one buffer, and a
 * body is handed on from there, so a download allocates nothing. Certificates are checked by Node, as for any other request.
 */
import net from 'node:net';
import tls from 'node:tls';
import { IDLE_MS } from '../../../base/agents.js';
import { alignedBuffer } from '../../../base/aligned.js';
import type { Peer } from '../../../base/peer.js';
import type { ThreadSocket } from '../../../base/tls-threads/thread-socket.js';
import type { TlsThreads } from '../../../base/tls-threads/tls-threads.js';
import { NodeParser } from './node-parser.js';
import { dropRecords, gatherRecord, handOnRecords, RECORD, type RecordTaker } from './records.js';
import { ReplyParser, type Parser, type ReplyListener } from './reply-parser.js';
import { header, type ReplyHead } from './request.js';

const PLAIN_BYTES = alignedBuffer(256 << 10);
/** A server's own limit on idle time is undercut by this much, so that no request meets its closing. */
const IDLE_MARGIN_MS = 1000;

export interface ExchangeListener extends ReplyListener {
  /** As in `ReadOptions`. */
  room?(): Buffer | undefined;
  end(): void;
  broke(error: unknown): void;
}

/** Takes the next part of a body. Resolves once that is free again: to false if no more is wanted. */
export type SendPart = (part: Buffer) => Promise<boolean>;

/** A body that leaves in parts. */
export interface PartedBody {
  readonly length: number;
  pump(send: SendPart): void;
}

export interface Exchange {
  /** The request line and the headers. */
  readonly head: string;
  readonly body: Buffer | PartedBody | undefined;
  /** Only the reply to a ranged GET goes through our own parser. */
  readonly reply: 'range' | 'bodiless' | 'other';
  readonly listener: ExchangeListener;
}

export interface Destination {
  readonly peer: Peer;
  /** In the clear without it. */
  readonly security: tls.ConnectionOptions | undefined;
  readonly threads: TlsThreads | undefined;
}

export interface ConnectionOwner {
  /** It can take an exchange: its certificate has been accepted, or its last reply is complete. */
  free(connection: HttpConnection): void;
  /** Once, whatever it was doing. */
  gone(connection: HttpConnection, error: unknown): void;
}

interface Current {
  readonly exchange: Exchange;
  readonly parser: Parser;
  /** Bytes of the body that the socket has not been given. */
  unsent: number;
}

export class HttpConnection {
  readonly socket: net.Socket | ThreadSocket;
  /** While it is free: when it is no longer safe to use. Before that: when its handshake is given up. */
  expiresAt = performance.now() + IDLE_MS;
  readonly #owner: ConnectionOwner;
  readonly #records: RecordTaker = { take: (bytes, length) => this.#receive(bytes, length), room: () => this.#room() };
  #current: Current | undefined;
  #nodeParser: NodeParser | undefined;
  #partSent: ((goOn: boolean) => void) | undefined;
  #idleMs = IDLE_MS;
  #refused = false;
  #closed = false;

  constructor({ peer, security, threads }: Destination, owner: ConnectionOwner) {
    this.#owner = owner;
    const threaded = security && threads?.connect(peer);
    if (threaded) threaded.onBytes = (bytes) => this.#receive(bytes, bytes.length);
    this.socket = threaded ?? this.#connectHere(peer, security);
    this.socket
      .once(security ? 'secureConnect' : 'connect', () => this.#rest())
      .on('error', (error) => {
        handOnRecords();
        this.close(error);
      })
      .on('end', () => {
        handOnRecords();
        this.#current?.parser.end();
        if (this.#current?.parser.complete) this.#finish();
        this.close();
      })
      .on('close', () => {
        this.close();
        this.#partSent?.(false);
        this.#nodeParser?.close();
        this.#nodeParser = undefined;
      });
  }

  /** Only while it is free. */
  send(exchange: Exchange): void {
    const { head, body, reply, listener } = exchange;
    const hearing: ReplyListener = {
      head: (given) => {
        this.#note(given);
        listener.head(given);
      },
      data: (chunk) => listener.data(chunk),
    };
    const parser =
      reply === 'range'
        ? new ReplyParser(hearing)
        : (this.#nodeParser ??= new NodeParser()).expect(hearing, reply === 'bodiless');
    const [whole, parted] = Buffer.isBuffer(body) ? [body] : [undefined, body];
    const current = (this.#current = { exchange, parser, unsent: parted?.length ?? 0 });
    if (parted) return parted.pump((part) => this.#sendPart(current, part, parted));
    const bytes = Buffer.allocUnsafe(head.length + (whole?.length ?? 0));
    bytes.write(head, 'latin1');
    if (whole) bytes.set(whole, head.length);
    this.socket.write(bytes);
  }

  callOff(exchange: Exchange): void {
    if (this.#current?.exchange === exchange) this.close();
  }

  close(error?: unknown): void {
    if (this.#closed) return;
    const current = this.#current;
    this.#closed = true;
    this.#current = undefined;
    dropRecords(this.#records);
    this.socket.destroy();
    this.#owner.gone(this, error);
    current?.exchange.listener.broke(error);
  }

  /** Whoever waits for a reply has a timer that keeps the process alive. */
  #connectHere(peer: Peer, security: tls.ConnectionOptions | undefined): net.Socket {
    const callback = (length: number): boolean => {
      if (security) gatherRecord(this.#records, length);
      else this.#receive(PLAIN_BYTES, length);
      return true;
    };
    const address = { ...peer, onread: { buffer: security ? RECORD : PLAIN_BYTES, callback } };
    return (security ? tls.connect({ ...address, ...security }) : net.connect(address)).setNoDelay().unref();
  }

  /** The head waits for the first part, so a body that cannot be read makes no request. */
  #sendPart(current: Current, part: Buffer, body: PartedBody): Promise<boolean> {
    if (this.#current !== current) return Promise.resolve(false);
    if (current.unsent === body.length) this.socket.write(Buffer.from(current.exchange.head, 'latin1'));
    current.unsent -= part.length;
    return new Promise((resolve) => {
      this.#partSent = resolve;
      this.socket.write(part, (error) => resolve(!error));
    });
  }

  #note(head: ReplyHead): void {
    const hint = header(head, 'keep-alive')?.match(/\btimeout=(\d+)/)?.[1];
    this.#idleMs = Math.min(IDLE_MS, Number(hint ?? Infinity) * 1000 - IDLE_MARGIN_MS);
    this.#refused = head.status >= 300;
  }

  /** None that reaches the body's end, since the parser must see with it any bytes that follow. */
  #room(): Buffer | undefined {
    const left = this.#current?.parser.bodyLeft ?? 0;
    const room = left > 0 ? this.#current?.exchange.listener.room?.() : undefined;
    return room && room.length < left ? room : undefined;
  }

  #receive(buffer: Buffer, length: number): void {
    try {
      if (!this.#current) throw new Error('The server spoke unasked.');
      this.#current.parser.write(buffer, length);
    } catch (error) {
      this.close(error);
    }
    if (this.#current?.parser.complete) this.#finish();
  }

  #finish(): void {
    const current = this.#current;
    this.#current = undefined;
    if (!current) return;
    // A refusal can come before the whole body has gone out, which leaves the connection unusable.
    const isEarly = current.unsent > 0 || (this.#refused && current.exchange.body && this.socket.writableLength > 0);
    if (current.parser.reusable && this.#idleMs > 0 && !isEarly) this.#rest();
    else this.close();
    current.exchange.listener.end();
  }

  #rest(): void {
    if (this.#closed) return;
    this.expiresAt = performance.now() + this.#idleMs;
    this.#owner.free(this);
  }
}
