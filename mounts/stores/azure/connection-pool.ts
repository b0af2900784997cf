/**
 * Sends one origin's requests, unless their body is streamed. Node's client allocates and copies every chunk of a reply,
 * and builds two streams for each request, whereas these connections all receive into one buffer. Node still checks the
 * certificates.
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

export class ConnectionPool {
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
  send(request: AzureRequest, body: Buffer | undefined, listener: ExchangeListener): () => void {
    const head = Buffer.from(serialize(request, this.#origin.host), 'latin1');
    const outgoing = { bytes: body ? Buffer.concat([head, body]) : head, isHead: request.method === 'HEAD' };
    const lastUsed = [...this.#idle].at(-1);
    return (lastUsed ?? new HttpConnection(this.#connect, this.#idle)).send(outgoing, listener);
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
