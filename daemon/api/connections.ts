/**
 * The API's connections, and their way through a restart: between two requests, one is only a descriptor.
 * One with TLS is more, so it is closed there, and its client connects again.
 */
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer, TLSSocket } from 'node:tls';
import { duplicate } from '../../base/descriptors.js';

interface Connection {
  /** Requests and replies that have not ended. */
  open: number;
  /** How much had been read when the last of them did. More is the beginning of another request. */
  settledAt: number;
  latest?: { readonly request: IncomingMessage; readonly since: number };
}

export function descriptorOf(socket: Socket): number | undefined {
  // Node has no public way to ask.
  const handle: unknown = Reflect.get(socket, '_handle');
  const fd: unknown = typeof handle === 'object' && handle ? Reflect.get(handle, 'fd') : undefined;
  return typeof fd === 'number' && fd >= 0 ? fd : undefined;
}

export class Connections {
  readonly #all = new Map<Socket, Connection>();
  /** While it is set, each connection ends up here once it is idle. Whatever its client sends waits in the kernel. */
  #parked: number[] | undefined;

  /** Before the server has a listener of its own for requests. */
  track(server: Server): void {
    const isTls = server instanceof TlsServer;
    if (isTls)
      server.prependListener('connection', (socket: Socket) => this.#parkIfIdle(socket, { open: 0, settledAt: 0 }));
    server.on(isTls ? 'secureConnection' : 'connection', (socket: Socket) => {
      const connection = { open: 0, settledAt: 0 };
      this.#all.set(socket, connection);
      socket.on('close', () => this.#all.delete(socket));
      this.#parkIfIdle(socket, connection);
    });
    server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      const { socket } = request;
      const connection = this.#all.get(socket);
      if (!connection) return;
      connection.latest = { request, since: performance.now() };
      connection.open += 2;
      const ended = (): void => {
        if (--connection.open > 0) return;
        connection.settledAt = socket.bytesRead;
        this.#parkIfIdle(socket, connection);
      };
      request.once('close', ended);
      response.once('close', ended);
    });
  }

  /** A request that has been under way for at least this long, in words. */
  underWay(forMs: number): string | undefined {
    for (const [socket, { open, settledAt, latest }] of this.#all) {
      if (open > 0 && latest && performance.now() - latest.since >= forMs) {
        const { method, originalUrl = '' }: IncomingMessage & { originalUrl?: string } = latest.request;
        return `a client's ${method} ${originalUrl.split('?')[0]}`;
      }
      if (forMs === 0 && socket.writable && socket.bytesRead !== settledAt) return 'a client that has begun a request';
    }
    return undefined;
  }

  /** Returns the list that idle connections join from now on. */
  park(): readonly number[] {
    this.#parked ??= [];
    for (const [socket, connection] of this.#all) this.#parkIfIdle(socket, connection);
    return this.#parked;
  }

  /** The caller owns the descriptors. */
  unpark(): number[] {
    const parked = this.#parked ?? [];
    this.#parked = undefined;
    return parked;
  }

  #parkIfIdle(socket: Socket, { open, settledAt }: Connection): void {
    if (!this.#parked || open > 0 || !socket.writable || socket.bytesRead !== settledAt) return;
    const fd = descriptorOf(socket);
    if (fd === undefined) return;
    if (!(socket instanceof TLSSocket)) this.#parked.push(duplicate(fd));
    this.#all.delete(socket);
    socket.destroy();
  }
}
