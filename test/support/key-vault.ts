/** A stand-in for the two Key Vault operations that scopes use: Get Secret and Get Secrets. */
import { randomBytes } from 'node:crypto';
import { type Entra, VAULT_AUDIENCE } from './entra.js';
import { type JsonReply, type JsonRequest, serveJson } from './json-server.js';

export type Vault = Awaited<ReturnType<typeof startKeyVault>>;

const API_VERSIONS = /^(7\.[0-6]|2016-10-01|2025-07-01)$/;
const LARGEST_PAGE = 25;

function refuse(status: number, code: string, message: string, inner?: string): JsonReply {
  return { status, body: { error: { code, message, ...(inner && { innererror: { code: inner } }) } } };
}

export async function startKeyVault(entra: Entra) {
  const secrets = new Map<string, { name: string; value: string; version: string; time: number; enabled: boolean }>();
  const readers = new Set<string>();
  const state = {
    /** Answers every request with this status, or cuts the connection. */
    outage: undefined as number | 'reset' | undefined,
    pageSize: LARGEST_PAGE,
    /** Every other page of a listing has no entries and still a `nextLink`. */
    emptyPages: false,
    /** Refuses the token, whichever it is, for this many requests after the first `after` that were let in. */
    unauthorized: { after: 0, times: 0 },
    /** The path of each request that was let in. */
    reads: [] as string[],
  };

  function handle({ method, url, headers }: JsonRequest): JsonReply | undefined {
    if (state.outage === 'reset') return undefined;
    if (state.outage)
      return refuse(state.outage, state.outage === 429 ? 'Throttled' : 'ServiceUnavailable', 'Try later.');
    const token = /^Bearer (.+)/.exec(headers.authorization ?? '')?.[1];
    const claims = token && entra.verify(token, VAULT_AUDIENCE);
    const { unauthorized } = state;
    if (!claims || (state.reads.length >= unauthorized.after && unauthorized.times-- > 0)) {
      const challenge = `Bearer authorization="${entra.authority}/${entra.tenant}", resource="${VAULT_AUDIENCE}"`;
      const message = token
        ? 'AKV10046: Unable to validate the token.'
        : 'AKV10000: Request is missing a Bearer or PoP token.';
      return { ...refuse(401, 'Unauthorized', message), headers: { 'www-authenticate': challenge } };
    }
    if (!readers.has(claims.oid)) {
      return refuse(
        403,
        'Forbidden',
        'Caller is not authorized to perform action on resource.\r\nCaller: …',
        'ForbiddenByRbac',
      );
    }
    const [, collection, name] = url.pathname.split('/');
    if (method !== 'GET' || collection !== 'secrets' || !API_VERSIONS.test(url.searchParams.get('api-version') ?? '')) {
      return refuse(400, 'BadParameter', 'The stand-in does not serve this request.');
    }
    state.reads.push(url.pathname);
    return name ? get(url, name) : list(url);
  }

  function attributes({ enabled, time }: { enabled: boolean; time: number }) {
    return { enabled, created: time, updated: time, recoveryLevel: 'Recoverable+Purgeable', recoverableDays: 90 };
  }

  function get(url: URL, name: string): JsonReply {
    if (!/^[0-9a-z-]{1,127}$/i.test(name))
      return refuse(400, 'BadParameter', `The request URI contains an invalid name: ${name}`);
    const secret = secrets.get(name.toLowerCase());
    if (!secret)
      return refuse(404, 'SecretNotFound', `A secret with (name/id) ${name} was not found in this key vault.`);
    if (!secret.enabled)
      return refuse(403, 'Forbidden', 'Operation get is not allowed on a disabled secret.', 'SecretDisabled');
    const id = `${url.origin}/secrets/${secret.name}/${secret.version}`;
    return { status: 200, body: { value: secret.value, id, attributes: attributes(secret) } };
  }

  function list(url: URL): JsonReply {
    if (Number(url.searchParams.get('maxresults')) > LARGEST_PAGE)
      return refuse(400, 'BadParameter', 'invalid maxresults');
    const step = Number(url.searchParams.get('$skiptoken') ?? 0);
    const empty = state.emptyPages && step % 2 === 0;
    const start = (state.emptyPages ? Math.floor(step / 2) : step) * state.pageSize;
    const page = empty ? [] : [...secrets.values()].slice(start, start + state.pageSize);
    const value = page.map((secret) => ({
      id: `${url.origin}/secrets/${secret.name}`,
      attributes: attributes(secret),
    }));
    const next = `${url.origin}/secrets?api-version=${url.searchParams.get('api-version')}&$skiptoken=${step + 1}`;
    return { status: 200, body: { value, nextLink: empty || start + page.length < secrets.size ? next : null } };
  }

  const { origin, stop, forgetConnections } = await serveJson('https', handle);
  return Object.assign(state, {
    url: origin,
    stop,
    forgetConnections,
    /** Gives a principal the role Key Vault Secrets User. */
    grant: (principal: string) => void readers.add(principal),
    /** Adds a version, which becomes the current one. */
    set(name: string, value: string, { enabled = true } = {}) {
      const [version, time] = [randomBytes(16).toString('hex'), Math.floor(Date.now() / 1000)];
      secrets.set(name.toLowerCase(), { name, value, version, time, enabled });
    },
    delete: (name: string) => void secrets.delete(name.toLowerCase()),
  });
}
