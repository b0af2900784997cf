/**
 * Sends the ranged GETs for one origin. Node's client allocates and copies every chunk of a body, whereas these
 * connections all receive into one buffer. Node still checks the certificates. Deletes come this way too, since they come
 * by the thousand, and Node's client would add a third to their time.
 */
import { validateHeaderName, validateHeaderValue } from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { peerOf, serverNameOf } from '../../../base/peer.js';
import type { TlsThreads } from '../../../base/tls-threads/tls-threads.js';
import { HttpConnection, type Connect, type ExchangeListener } from './http-connection.js';
import { targetOf, type AzureRequest } from './request.js';

/** TLS delivers one record at a time, and none is larger. */
const TLS_RECORD_BYTES = 16 << 10;
const PLAIN_READ_BYTES = 256 << 10;

export class Downloader {
  readonly #origin: URL;
  readonly #secureContext: tls.SecureContext | undefined;
  readonly #threads: TlsThreads | undefined;
  readonly #buffer: Buffer;
  readonly #idle = new Set<HttpConnection>();
  #session: Buffer | undefined;

  /** In the clear without `secureContext`. */
  constructor(origin: URL, secureContext: tls.SecureContext | undefined, threads?: TlsThreads) {
    this.#origin = origin;
    this.#secureContext = secureContext;
    this.#threads = threads;
    this.#buffer = Buffer.allocUnsafeSlow(secureContext ? TLS_RECORD_BYTES : PLAIN_READ_BYTES);
  }

  /** Returns what cancels the request. */
  send(request: AzureRequest, listener: ExchangeListener): () => void {
    const head = serialize(request, this.#origin.host);
    const lastUsed = [...this.#idle].at(-1);
    return (lastUsed ?? new HttpConnection(this.#connect, this.#idle)).send(head, listener);
  }

  /** Saves a download that may follow the round trips of its handshake. */
  preconnect(): void {
    if (this.#idle.size === 0) new HttpConnection(this.#connect, this.#idle);
  }

  closeIdle(): void {
    for (const connection of this.#idle) connection.close();
  }

  readonly #connect: Connect = (receive, ready) => {
    const peer = peerOf(this.#origin);
    const threaded = this.#threads?.connect(peer);
    if (threaded) {
      threaded.onBytes = (bytes) => receive(bytes, bytes.length);
      return threaded.once('secureConnect', ready);
    }
    const callback = (length: number): boolean => {
      receive(this.#buffer, length);
      return true;
    };
    const address = { ...peer, onread: { buffer: this.#buffer, callback } };
    const secureContext = this.#secureContext;
    const socket = secureContext
      ? tls.connect({ ...address, ...serverNameOf(peer), secureContext, session: this.#session }, ready)
      : net.connect(address, ready);
    socket.on('session', (session: Buffer) => (this.#session = session)).on('error', () => (this.#session = undefined));
    // Whoever waits for a reply has a timer that keeps the process alive.
    return socket.setNoDelay().unref();
  };
}

function serialize(request: AzureRequest, host: string): string {
  const target = targetOf(request);
  if (/[^!-~]/.test(target)) throw new Error('the address has characters that are not encoded');
  let head = `${request.method} ${target} HTTP/1.1\r\nHost: ${host}\r\nConnection: keep-alive\r\n`;
  for (const [name, value] of Object.entries(request.headers)) {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    head += `${name}: ${value}\r\n`;
  }
  return `${head}\r\n`;
}
