import http from 'node:http';
import https from 'node:https';
import tls from 'node:tls';
import { agentFor, closeIdleSockets, KEEP_ALIVE } from '../../../base/agents.js';
import { hostOf, peerOf } from '../../../base/peer.js';
import { proxyFor } from '../../../base/proxy.js';
import type { TlsThreads } from '../../../base/tls-threads/tls-threads.js';
import { ConnectionPool } from './connection-pool.js';
import { LARGEST_HEAD } from './reply-parser.js';
import { targetOf, type AzureRequest } from './request.js';

/** One store's connections to one origin. */
export class Route {
  /** Undefined behind a proxy, which only Node's client can pass. */
  readonly pool: ConnectionPool | undefined;
  readonly #origin: URL;
  /** Undefined without TLS. Node would otherwise set up its trust anew for each connection. */
  readonly #secureContext: tls.SecureContext | undefined;
  /** For streamed bodies, and for all requests behind a proxy. */
  readonly #agent: http.Agent;

  constructor(origin: URL, tlsThreads: TlsThreads | undefined) {
    const isDirect = !proxyFor(origin);
    this.#origin = origin;
    this.#secureContext = origin.protocol === 'https:' ? tls.createSecureContext() : undefined;
    const threads = isDirect && this.#secureContext ? tlsThreads : undefined;
    this.#agent = threads?.agent(peerOf(origin)) ?? agentFor(origin, KEEP_ALIVE);
    this.pool = isDirect ? new ConnectionPool(origin, this.#secureContext, threads) : undefined;
  }

  /** By Node's client. The caller writes the body. */
  request(request: AzureRequest): http.ClientRequest {
    const secureContext = this.#secureContext;
    return (secureContext ? https : http).request({
      agent: this.#agent,
      // Without it a proxy's agent files an idle tunnel under another name than it looks for, and never reuses one.
      protocol: this.#origin.protocol,
      hostname: hostOf(this.#origin),
      port: this.#origin.port,
      method: request.method,
      path: targetOf(request),
      headers: request.headers,
      maxHeaderSize: LARGEST_HEAD,
      ...(secureContext && { secureContext }),
    });
  }

  closeIdle(): void {
    this.pool?.closeIdle();
    closeIdleSockets(this.#agent);
  }
}
