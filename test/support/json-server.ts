import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { loopbackTls } from './tls.js';

export interface JsonRequest {
  readonly method: string;
  readonly url: URL;
  readonly headers: http.IncomingHttpHeaders;
  readonly body: string;
}

export interface JsonReply {
  readonly status: number;
  readonly body: unknown;
  readonly headers?: Record<string, string>;
}

/** A server on loopback. A handler that gives undefined cuts the connection. */
export async function serveJson(protocol: 'http' | 'https', handle: (request: JsonRequest) => JsonReply | undefined) {
  const server = protocol === 'https' ? https.createServer(loopbackTls()) : http.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `${protocol}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const used = new Set<Socket>();
  let forgotten = new Set<Socket>();
  server.on('request', async (request: http.IncomingMessage, response: http.ServerResponse) => {
    if (forgotten.has(request.socket)) return;
    used.add(request.socket);
    const { method = 'GET', url = '/', headers } = request;
    const body = await text(request).catch(() => '');
    const reply = handle({ method, url: new URL(origin + url), headers, body });
    if (!reply) return request.socket.destroy();
    const json = Buffer.from(JSON.stringify(reply.body));
    const common = { 'content-type': 'application/json; charset=utf-8', 'content-length': json.length };
    response.writeHead(reply.status, { ...common, ...reply.headers }).end(json);
  });
  const stop = async () => {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  };
  /** As a firewall does: a request on a connection that is open now is never answered. */
  const forgetConnections = () => void (forgotten = new Set(used));
  return { origin, stop, forgetConnections };
}
