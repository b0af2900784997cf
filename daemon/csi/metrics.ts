/** The daemon's TCP address is on loopback and its token opens every route. This passes on /metrics alone, for a scraper. */
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { buffer } from 'node:stream/consumers';
import type { Peer } from '../../base/peer.js';
import { codeOf } from '../../base/thrown.js';
import type { Transport } from '../client/transport.js';

const MOST_CONNECTIONS = 32;
const IDLE_MS = 30_000;

export async function serveMetrics(daemon: Transport, { host, port }: Peer): Promise<Server> {
  const server = createServer(({ method, url }, response) => {
    if (method !== 'GET' || url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end();
    const relay = async (): Promise<void> => {
      const reply = await daemon.send('GET', '/metrics');
      const body = await buffer(reply);
      response.writeHead(200, { 'content-type': reply.headers['content-type'] }).end(body);
    };
    relay().catch(() => response.writeHead(503).end('The dbfs daemon does not answer.\n'));
  });
  server.maxConnections = MOST_CONNECTIONS;
  await once(server.setTimeout(IDLE_MS).listen(port, host), 'listening').catch((error: unknown) => {
    throw new Error(`Metrics cannot be served on port ${port} of ${host} (${codeOf(error)}); give another --metrics.`);
  });
  return server.unref();
}
