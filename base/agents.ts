import http from 'node:http';
import https from 'node:https';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { proxyFor } from './proxy.js';

/** Idle connections are closed well before Azure's load balancers drop them without a word. */
export const IDLE_MS = 50_000;
export const KEEP_ALIVE = { keepAlive: true, timeout: IDLE_MS, noDelay: true };

export function directAgent(url: URL, options: http.AgentOptions = {}): http.Agent {
  return url.protocol === 'https:' ? new https.Agent(options) : new http.Agent(options);
}

/** Through the proxy that the environment names for `url`, if any. Node adds NODE_EXTRA_CA_CERTS. */
export function agentFor(url: URL, options: http.AgentOptions = {}): http.Agent {
  const proxy = proxyFor(url);
  if (!proxy) return directAgent(url, options);
  return url.protocol === 'https:' ? new HttpsProxyAgent(proxy, options) : new HttpProxyAgent(proxy, options);
}

/** Requests in flight go on. */
export function closeIdleSockets(agent: http.Agent): void {
  for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
}
