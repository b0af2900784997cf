import http from 'node:http';
import https from 'node:https';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { getProxyForUrl } from 'proxy-from-env';

/** Idle connections are closed well before Azure's load balancers drop them without a word. */
export const IDLE_MS = 50_000;
export const KEEP_ALIVE = { keepAlive: true, timeout: IDLE_MS, noDelay: true };

export function isProxied(origin: string): boolean {
  return getProxyForUrl(origin) !== '';
}

/** Connections to `origin`, through the proxy that the environment names for it. Node adds NODE_EXTRA_CA_CERTS. */
export function agentFor(origin: string, refusal = (message: string) => new Error(message)): http.Agent {
  const secure = origin.startsWith('https:');
  const proxy = getProxyForUrl(origin);
  if (proxy === '') return secure ? new https.Agent(KEEP_ALIVE) : new http.Agent(KEEP_ALIVE);

  // A bare HOST:PORT is a plain HTTP proxy to every other tool, but the library gives it the scheme of the target.
  const spelled = Object.entries(process.env).some(([name, value]) => /_proxy$/i.test(name) && value === proxy);
  const address = spelled ? proxy : proxy.replace(/^https:/, 'http:');
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
    const variable = secure ? 'HTTPS_PROXY' : 'HTTP_PROXY';
    throw refusal(`The proxy for ${origin} is not an HTTP one. Set ${variable} to http://HOST:PORT.`);
  }
  return secure ? new HttpsProxyAgent(address, KEEP_ALIVE) : new HttpProxyAgent(address, KEEP_ALIVE);
}
