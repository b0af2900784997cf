/**
 * A loopback proxy that makes a store's server distant and unreliable, and counts what crosses it.
 *
 * As its own process: `tsx test/support/link.ts UPSTREAM [MODE_JSON]` prints its endpoint. A POST of a JSON patch of the
 * mode to `/_link` answers with the counters.
 */
import { once } from 'node:events';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/**
 * `busy`, `reset` and `stall` strike before the server sees the request. `lost-reply` lets it work and then cuts the
 * connection. `cut` and `stall-body` strike half way through the reply's body, or act as `lost-reply` if there is none.
 */
export type Fault = 'busy' | 'reset' | 'stall' | 'lost-reply' | 'cut' | 'stall-body';

export const FAULTS: readonly Fault[] = ['busy', 'reset', 'stall', 'lost-reply', 'cut', 'stall-body'];

export interface Answer {
  status: number;
  headers?: Record<string, string>;
  body?: string;
}

export type Fate = Fault | Answer | void;

export interface LinkMode {
  delayMs: number;
  /** For each connection and direction. 0 is no limit. */
  bytesPerSec: number;
  /** The share of requests that meet one of `faults`, drawn from `seed`. */
  faultRate: number;
  faults: readonly Fault[];
  seed: number;
  refuseWrites: boolean;
  stallWrites: boolean;
  /** Every listing starts with an empty page. For SAS requests only: a shared key signs the query. */
  emptyPages: boolean;
  /** A copy answers `pending`, and so do this many polls after it. */
  pendingPolls: number;
  /** This many copies end as `failed`. */
  failedCopies: number;
}

export interface Link {
  /** The upstream's address, through the link. */
  endpoint: string;
  count: { requests: number; up: number; down: number; faults: number };
  /** The latest requests, as `METHOD /path?query`. */
  requests: string[];
  set(mode: Partial<LinkMode>): void;
  /** Decides the fate of each request ahead of the mode, and may take its time. */
  intercept(rule: ((request: IncomingMessage, response: ServerResponse) => Fate | Promise<Fate>) | undefined): void;
  /** Strikes the next `times` requests whose `METHOD /path?query` matches. */
  strike(fault: Fault | Answer, match?: RegExp, times?: number): void;
  /** Back to a perfect link, with the counters at zero. */
  reset(): void;
  stop(): Promise<void>;
}

const PERFECT: LinkMode = {
  delayMs: 0,
  bytesPerSec: 0,
  faultRate: 0,
  faults: FAULTS,
  seed: 1,
  refuseWrites: false,
  stallWrites: false,
  emptyPages: false,
  pendingPolls: 0,
  failedCopies: 0,
};

/** Azurite closes a connection that is idle for 5 s. Only an agent with a time-out heeds its notice, and closes first. */
export function keepAliveAgent(): http.Agent {
  return new http.Agent({ keepAlive: true, timeout: 600_000 });
}

/** `METHOD /path?query`, without the random letters of a SAS's signature, which any pattern matches now and then. */
export function lineOf({ method, url }: IncomingMessage): string {
  return `${method} ${url}`.replace(/([?&]sig=)[^&]*/, '$1');
}

export function refusal(status: number, code: string, headers: Record<string, string> = {}): Answer {
  return {
    status,
    headers: {
      'x-ms-error-code': code,
      'x-ms-request-id': 'link-request',
      'content-type': 'application/xml',
      ...headers,
    },
    body: `<?xml version="1.0" encoding="utf-8"?><Error><Code>${code}</Code><Message>${code}</Message></Error>`,
  };
}

export function listingPage(blobs: string, marker = ''): Answer {
  const body = `<EnumerationResults><Blobs>${blobs}</Blobs><NextMarker>${marker}</NextMarker></EnumerationResults>`;
  return {
    status: 200,
    headers: { 'content-type': 'application/xml' },
    body: `<?xml version="1.0" encoding="utf-8"?>${body}`,
  };
}

export async function startLink(upstream: string, initial: Partial<LinkMode> = {}): Promise<Link> {
  const target = new URL(upstream);
  const agent = keepAliveAgent();
  const mode = { ...PERFECT, ...initial };
  const count = { requests: 0, up: 0, down: 0, faults: 0 };
  const requests: string[] = [];
  const copies = new Map<string, { polls: number; fails: boolean }>();
  let strikes: { fault: Fault | Answer; match: RegExp; times: number }[] = [];
  let rule: Parameters<Link['intercept']>[0];

  function random(): number {
    mode.seed = (Math.imul(mode.seed, 1664525) + 1013904223) >>> 0;
    return mode.seed / 2 ** 32;
  }

  function fateOf(request: IncomingMessage, line: string): Fault | Answer | undefined {
    const strike = strikes.find(({ match, times }) => times > 0 && match.test(line));
    if (strike) {
      strike.times--;
      return strike.fault;
    }
    const writes = request.method !== 'GET' && request.method !== 'HEAD';
    if (writes && mode.stallWrites) return 'stall';
    if (writes && mode.refuseWrites) return refusal(403, 'AuthorizationPermissionMismatch');
    if (mode.faultRate > 0 && random() < mode.faultRate) return mode.faults[Math.floor(random() * mode.faults.length)];
    if (line.includes('marker=after-empty')) request.url = request.url!.replace(/marker=after-empty&?/, '');
    else if (
      mode.emptyPages &&
      line.includes('comp=list') &&
      !/[?&]marker=/.test(line) &&
      !request.headers.authorization
    ) {
      return listingPage('', 'after-empty');
    }
    return undefined;
  }

  /** The servers behind the link finish every copy at once. This makes it look slower, or failed. */
  function copyStatus(request: IncomingMessage): string | undefined {
    const path = request.url!.split('?')[0]!;
    if (request.headers['x-ms-copy-source']) {
      copies.delete(path);
      if (mode.pendingPolls === 0 && mode.failedCopies === 0) return undefined;
      copies.set(path, { polls: mode.pendingPolls, fails: mode.failedCopies > 0 });
      mode.failedCopies = Math.max(0, mode.failedCopies - 1);
      return 'pending';
    }
    const copy = request.method === 'HEAD' ? copies.get(path) : undefined;
    return copy && (copy.polls-- > 0 ? 'pending' : copy.fails ? 'failed' : 'success');
  }

  async function pump(from: IncomingMessage, to: http.OutgoingMessage, counter: 'up' | 'down', limit = Infinity) {
    const start = performance.now();
    let sent = 0;
    for await (const whole of from) {
      const chunk = (whole as Buffer).subarray(0, limit - sent);
      sent += chunk.length;
      count[counter] += chunk.length;
      if (to.destroyed) throw new Error('The other end has gone.');
      await new Promise<void>((resolve) => {
        to.once('close', resolve).write(chunk, () => {
          to.off('close', resolve);
          resolve();
        });
      });
      if (sent >= limit) return;
      const ahead = mode.bytesPerSec > 0 ? (sent / mode.bytesPerSec) * 1000 - (performance.now() - start) : 0;
      if (ahead > 4) await sleep(ahead);
    }
    to.end();
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    if (request.url === '/_link') {
      Object.assign(mode, await json(request));
      return response.end(JSON.stringify(count));
    }
    // Azurite checks a copy's source by fetching its URL, which leads back here. In Azure that never leaves the account.
    if (request.headers['user-agent']?.startsWith('axios/')) {
      const check = http.request(new URL(request.url!, target.origin), { method: 'HEAD', agent }).end();
      const [verdict] = (await once(check, 'response')) as [IncomingMessage];
      return response.writeHead(verdict.resume().statusCode!).end();
    }
    const line = lineOf(request);
    count.requests++;
    if (requests.push(line) > 20_000) requests.splice(0, 10_000);
    if (mode.delayMs > 0) await sleep(mode.delayMs);
    const chosen = (await rule?.(request, response)) ?? fateOf(request, line);
    const fate = chosen === 'busy' ? refusal(503, 'ServerBusy') : chosen;
    if (fate) count.faults++;
    if (fate === 'stall') return undefined;
    if (fate === 'reset') return request.socket.resetAndDestroy();
    if (typeof fate === 'object') {
      await once(request.resume(), 'end');
      return response.writeHead(fate.status, fate.headers).end(fate.body);
    }

    const { method, url: path, rawHeaders: headers } = request;
    const outgoing = http.request({ host: target.hostname, port: target.port, agent, method, path, headers });
    outgoing.on('error', () => response.destroy());
    pump(request, outgoing, 'up').catch(() => outgoing.destroy());
    const [reply] = (await once(outgoing, 'response')) as [IncomingMessage];
    const status = reply.statusCode! < 300 ? copyStatus(request) : undefined;
    const replyHeaders = reply.rawHeaders.map((value, at, all) =>
      status && at % 2 === 1 && all[at - 1]!.toLowerCase() === 'x-ms-copy-status' ? status : value,
    );
    const half = method === 'GET' ? Math.floor(Number(reply.headers['content-length'] ?? 200) / 2) : 0;
    if (fate === 'lost-reply' || (fate && half === 0)) {
      reply.resume();
      return response.destroy();
    }
    await pump(reply, response.writeHead(reply.statusCode!, replyHeaders), 'down', fate ? half : Infinity);
    return fate === 'cut' && response.destroy();
  }

  const server = http.createServer({ keepAliveTimeout: 600_000, maxHeaderSize: 128 << 10 }, (request, response) => {
    serve(request, response).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}${target.pathname.replace(/\/$/, '')}`,
    count,
    requests,
    set: (patch) => void Object.assign(mode, patch),
    intercept: (next) => void (rule = next),
    strike: (fault, match = /^/, times = 1) => void strikes.push({ fault, match, times }),
    reset() {
      Object.assign(mode, PERFECT);
      Object.assign(count, { requests: 0, up: 0, down: 0, faults: 0 });
      requests.length = 0;
      copies.clear();
      strikes = [];
      rule = undefined;
    },
    async stop() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      agent.destroy();
      await closed;
    },
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [upstream, mode = '{}'] = process.argv.slice(2);
  if (upstream === undefined) throw new Error('usage: link.ts UPSTREAM [MODE_JSON]');
  console.log((await startLink(upstream, JSON.parse(mode) as Partial<LinkMode>)).endpoint);
}
