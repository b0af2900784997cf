import express, { type RequestHandler } from 'express';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { Socket } from 'node:net';
import type { Logger } from 'pino';
import { AF_UNIX, familyOf, receiveDescriptors, sendDescriptors } from '../../base/descriptors.js';
import { DaemonError } from '../daemon-error.js';
import type { Inheritance } from '../process/keeper-protocol.js';
import { BACKLOG } from '../process/listeners.js';
import { urlOf } from '../settings.js';
import type { Certificate } from './certificate.js';
import { Connections } from './connections.js';
import { answerErrors } from './errors.js';
import { gate, limitConnections } from './gate.js';
import { sameProtocol } from './private-routes.js';

const MOST_TCP_CONNECTIONS = 256;

/** An upload may stream for hours, so each route bounds its own body. */
const TIME_LIMITS = {
  requestTimeout: 0,
  headersTimeout: 10_000,
  keepAliveTimeout: 30_000,
  connectionsCheckingInterval: 2000,
};

type Sockets = Pick<Inheritance, 'socket' | 'tcp' | 'shelf'>;

/** The HTTP servers of one daemon, on the sockets that its keeper holds. */
export class Api {
  /** Of the TCP address, once there is one. */
  url: string | undefined;
  readonly #sockets: Sockets;
  readonly #log: Logger;
  readonly #connections = new Connections();
  #onSocket: Server | undefined;
  #onTcp: Server | undefined;

  constructor(sockets: Sockets, log: Logger) {
    this.#sockets = sockets;
    this.#log = log;
  }

  /** Before the handlers comes `guard` on TCP, and on the socket the gate for other users. */
  async listen(handlers: RequestHandler[], guard: RequestHandler, certificate: Certificate | undefined): Promise<void> {
    const { socket, tcp } = this.#sockets;
    if (tcp !== null) {
      this.#onTcp = this.#serve([guard, sameProtocol, ...handlers], certificate).listen({ fd: tcp }, BACKLOG);
      this.#onTcp.maxConnections = MOST_TCP_CONNECTIONS;
      await once(this.#onTcp, 'listening');
      const bound = this.#onTcp.address();
      if (typeof bound === 'object' && bound)
        this.url = urlOf({ host: bound.address, port: bound.port }, certificate && 'https');
    }
    this.#onSocket = this.#serve([sameProtocol, gate(), ...handlers]).listen({ fd: socket }, BACKLOG);
    limitConnections(this.#onSocket);
    await once(this.#onSocket, 'listening');
    this.resume();
  }

  /** A request that has been under way for at least this long, in words. None can be handed over. */
  obstacle(forMs: number): string | undefined {
    return this.#connections.underWay(forMs);
  }

  /** Begins no more requests. */
  hold(): void {
    this.#connections.park();
  }

  /** Leaves the connections for whichever process calls `resume` next. */
  shelve(): void {
    const parked = this.#connections.unpark();
    try {
      sendDescriptors(this.#sockets.shelf[0], parked);
    } finally {
      for (const fd of parked) closeSync(fd);
    }
  }

  resume(): void {
    for (const fd of [...this.#connections.unpark(), ...receiveDescriptors(this.#sockets.shelf[1])]) {
      const server = familyOf(fd) === AF_UNIX ? this.#onSocket : this.#onTcp;
      if (server) server.emit('connection', new Socket({ fd, readable: true, writable: true, allowHalfOpen: true }));
      else closeSync(fd);
    }
  }

  /** Requests under way, such as the one that asked for the stop, can still be answered. */
  stop(): void {
    this.#onSocket?.close();
    this.#onTcp?.close();
  }

  #serve(handlers: RequestHandler[], certificate?: Certificate): Server {
    const application = express()
      .disable('x-powered-by')
      .disable('etag')
      .use(handlers)
      .use((request) => {
        throw new DaemonError('ENDPOINT_NOT_FOUND', `No API found for '${request.method} ${request.path}'.`);
      })
      .use(answerErrors(this.#log));
    const server = certificate
      ? createTlsServer({ ...TIME_LIMITS, ...certificate, handshakeTimeout: TIME_LIMITS.headersTimeout })
      : createServer(TIME_LIMITS);
    this.#connections.track(server);
    return server.on('request', application);
  }
}
