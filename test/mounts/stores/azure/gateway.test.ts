import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { pino } from 'pino';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import type { Account, Authorization } from '../../../../mounts/stores/azure/account.js';
import { Gateway } from '../../../../mounts/stores/azure/gateway.js';
import { BlobStore } from '../../../../mounts/stores/blob/blob-store.js';
import { StoreError } from '../../../../mounts/stores/store-error.js';
import { startAzurite, type Azurite } from '../../../support/azurite.js';
import { listingPage, refusal, startLink, type Link } from '../../../support/link.js';
import { MiB, names, noise, put, text } from '../../../support/store-calls.js';
import { fixedAuthorizer, TEST_TIMINGS, testAccount } from '../../../support/stores.js';
import { loopbackTls, trustLoopbackTls } from '../../../support/tls.js';

let azurite: Azurite;
let link: Link;
let container: string;
let good: Authorization & { kind: 'sas' };
let logged: string[];
const observer = { request: vi.fn(), retry: vi.fn(), failure: vi.fn() };

beforeAll(async () => {
  azurite = await startAzurite();
  link = await startLink(azurite.endpoint);
});
afterAll(() => Promise.all([link.stop(), azurite.stop()]));
beforeEach(async () => {
  container = (await azurite.container()).containerName;
  good = { kind: 'sas', query: azurite.sas() };
  logged = [];
  link.reset();
  vi.clearAllMocks();
});
afterEach(() => vi.unstubAllEnvs());

function open(authorization: Authorization, rest: Partial<Account> = {}, giveUpMs = 20_000): BlobStore {
  const log = pino({ level: 'debug' }, { write: (line) => void logged.push(line) });
  const account = testAccount(link.endpoint, container, authorization, { observer, log, ...rest });
  return new BlobStore(account, new Gateway(account, { ...TEST_TIMINGS, stallMs: 10_000, giveUpMs }));
}

async function listen(server: http.Server): Promise<number> {
  const sockets: Socket[] = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return (server.address() as AddressInfo).port;
}

describe('credentials', () => {
  it('signs every kind of request with a shared key', async () => {
    const store = open({ kind: 'shared-key', account: azurite.account, key: azurite.key });
    const { etag } = await put(store, 'd é/a+b=%41?', noise(5 * MiB));
    await put(store, 'd é/a+b=%41?', 'small', { replaces: etag, mode: 0o600 });
    await store.moveFolder('d é', 'e', { id: 'm' });
    expect(await text(store, 'e/a+b=%41?')).toBe('small');
    expect(await names(store)).toEqual(['e/']);
  });

  it('reads a public container with none', async () => {
    await put(open(good), 'f', 'open data');
    await expect(open({ kind: 'anonymous' }).check({ create: false })).rejects.toMatchObject({ code: 'EACCES' });
    await (await azurite.container(container)).setAccessPolicy('container');
    expect(await text(open({ kind: 'anonymous' }), 'f')).toBe('open data');
  });

  it('sends no token without TLS', async () => {
    await expect(open({ kind: 'bearer', token: 't' }).list('')).rejects.toThrow('need TLS');
    expect(link.requests).toEqual([]);
  });

  it('asks for the credential before every attempt', async () => {
    let asked = 0;
    const current = () => Promise.resolve({ ...good, query: `${good.query}&n=${++asked}` });
    link.strike('busy');
    await open(good, { authorizer: { ...fixedAuthorizer(good), current } }).list('');
    expect(link.requests.map((line) => line.at(-1))).toEqual(['1', '2']);
  });

  it('renews a rejected credential once, and then has it explained', async () => {
    const expired: Authorization = { kind: 'sas', query: azurite.sas({ expiresOn: new Date(0) }) };
    const queue = [expired, good];
    const renew = vi.fn(() => Promise.resolve(queue.length === 1 || queue.shift() !== undefined));
    const store = open(good, {
      authorizer: { current: () => Promise.resolve(queue[0]!), renew, explain: (status) => `It expired (${status}).` },
    });
    await put(store, 'f', 'x');
    expect(renew.mock.calls).toEqual([[expired]]);
    expect(observer.failure).not.toHaveBeenCalled();

    queue[0] = expired;
    await expect(put(store, 'g', 'x')).rejects.toMatchObject({
      code: 'EACCES',
      message: expect.stringContaining('It expired (403).'),
    });
    expect(renew).toHaveBeenCalledTimes(2);
    expect(observer.failure).toHaveBeenCalledOnce();
  });

  it('waits out a passing failure to get a token, but not a lasting one', async () => {
    const current = vi.fn(() => Promise.resolve<Authorization>(good));
    const store = open(good, { authorizer: { ...fixedAuthorizer(good), current } });
    current.mockRejectedValueOnce(new StoreError('EIO', 'Entra is down.', { transient: true }));
    expect(await names(store)).toEqual([]);
    current.mockRejectedValueOnce(new StoreError('EACCES', 'The secret is wrong.'));
    await expect(store.list('')).rejects.toThrow('The secret is wrong.');
  });

  it.each([refusal(404, 'BlobNotFound'), refusal(412, 'ConditionNotMet')])(
    'warns of nothing when it finds that it may delete ($status)',
    async (answer) => {
      const store = open(good);
      const { etag } = await put(store, 'f', 'x');
      link.intercept(({ headers }) => (headers['if-match'] === '"0x0"' ? answer : undefined));
      await store.moveFile('f', 'g', { id: 'm', etag, replaces: undefined });
      expect(logged.filter((line) => line.includes('DELETE')).map((line) => JSON.parse(line).level)).toEqual([20]);
    },
  );

  it("logs Azure's code and request id, and never the signature", async () => {
    const store = open(good);
    const { etag } = await put(store, 'f', 'x');
    link.intercept(({ url }) => ({ ...refusal(400, 'Odd'), body: `<Error><Message>${url}</Message></Error>` }));
    const refused = await store.moveFile('f', 'g', { id: 'm', etag, replaces: undefined }).catch((error) => error);
    link.intercept(() => 'reset');
    const unreached = await open(good, {}, 100)
      .list('')
      .catch((error) => error);
    expect(JSON.parse(logged[0]!)).toMatchObject({ azureCode: 'Odd', requestId: 'link-request', status: 400 });
    // The two trials before the move, and the listing.
    expect(logged).toHaveLength(3);
    expect(
      [...logged, refused.stack, unreached.stack, JSON.stringify([refused, unreached]), store.id].join(),
    ).not.toContain('sig=');
  });
});

describe('retries', () => {
  it('names the cause that lasted, when the deadline cuts the last attempt short', async () => {
    vi.useFakeTimers({ toFake: ['performance'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    link.intercept(() => {
      if (link.count.requests > 1) return 'stall';
      vi.advanceTimersByTime(8_000);
      return refusal(503, 'ServerBusy');
    });
    const failure = { transient: true, message: expect.stringContaining('ServerBusy') };
    await expect(open(good, {}, 9_000).list('')).rejects.toMatchObject(failure);
    expect(link.count.requests).toBe(2);
  });

  it('does not take a pause of its own process for a silent server', async () => {
    const server = http.createServer((_, response) => {
      response.end(listingPage('').body, () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100));
    });
    const store = open(good, { blobEndpoint: `http://127.0.0.1:${await listen(server)}/account` }, 4000);
    expect(await names(store)).toEqual([]);
    expect(observer.retry).not.toHaveBeenCalled();
  });

  it.each([408, 429, 500, 502, 503, 504])('follow a %i, and the observer sees each attempt', async (status) => {
    link.strike(refusal(status, 'Later'));
    await put(open(good), 'f', 'abc');
    expect(observer.request.mock.calls).toEqual([
      ['PUT', status, 3, expect.any(Number), 'write'],
      ['PUT', 201, 3, 0, 'write'],
    ]);
    expect(observer.retry).toHaveBeenCalledOnce();
  });

  it.each([301, 400, 405, 501])('do not follow a %i', async (status) => {
    link.strike(refusal(status, 'Never', { location: link.endpoint }));
    await expect(put(open(good), 'f', 'abc')).rejects.toMatchObject({ code: 'EIO', transient: false });
    expect(link.requests).toHaveLength(1);
  });

  it.each([403, 404, 407])("do not follow a proxy's %i, which is not taken for Azure's answer", async (status) => {
    link.strike({ status, body: '<html>Blocked</html>' });
    await expect(open(good).removeFile('f', '"1"')).rejects.toMatchObject({
      code: 'EIO',
      message: expect.stringContaining('proxy'),
    });
  });

  it('end at once if Retry-After asks for longer than a call may wait', async () => {
    link.strike(refusal(503, 'ServerBusy', { 'retry-after': '3600' }));
    await expect(open(good).list('')).rejects.toMatchObject({ code: 'EIO', transient: true, azureCode: 'ServerBusy' });
    expect(observer.failure).toHaveBeenCalledOnce();
  });
});

describe('the check of a new mount', () => {
  it('names a missing container, or makes it', async () => {
    const store = open(good, { container: 'not-yet' });
    const missing = { code: 'ENOENT', azureCode: 'ContainerNotFound', message: expect.stringContaining('"not-yet"') };
    await expect(store.check({ create: false })).rejects.toMatchObject(missing);
    await expect(store.list('')).rejects.toMatchObject(missing);
    await store.check({ create: true });
    expect(await names(store)).toEqual([]);
  });

  it('accepts a credential that can only read, and refuses one that cannot', async () => {
    const allowing = (permissions: string) => open({ kind: 'sas', query: azurite.sas({ container, permissions }) });
    await allowing('r').check({ create: false });
    expect(logged.join()).toContain('cannot list');
    await expect(allowing('w').check({ create: false })).rejects.toMatchObject({ code: 'EACCES' });
  });

  it('names the address that it cannot reach', async () => {
    const gone = await startLink(azurite.endpoint);
    await gone.stop();
    const check = open(good, { blobEndpoint: gone.endpoint }, 100).check({ create: false });
    await expect(check).rejects.toThrow(`Cannot reach ${new URL(gone.endpoint).host}: the connection was refused`);
  });
});

describe('TLS and proxies', () => {
  async function secureStore() {
    const tokens: unknown[] = [];
    const server = https.createServer(loopbackTls(), (request, response) => {
      tokens.push(request.headers.authorization);
      response.end(listingPage('').body);
    });
    const host = `127.0.0.1:${await listen(server)}`;
    return {
      host,
      tokens,
      open: () => open({ kind: 'bearer', token: 't' }, { blobEndpoint: `https://${host}/account` }),
    };
  }

  it('sends a token only to a server whose certificate is trusted', async () => {
    const secure = await secureStore();
    await expect(secure.open().list('')).rejects.toThrow('NODE_EXTRA_CA_CERTS');
    trustLoopbackTls();
    await secure.open().list('');
    expect(secure.tokens).toEqual(['Bearer t']);
  });

  it.each(['http://', ''])(
    'keeps one tunnel through HTTPS_PROXY=%sHOST:PORT, unless NO_PROXY names the host',
    async (scheme) => {
      trustLoopbackTls();
      const secure = await secureStore();
      const tunnels: unknown[] = [];
      const proxy = http.createServer().on('connect', ({ url }, client) => {
        tunnels.push(url);
        client.write('HTTP/1.1 200 OK\r\n\r\n');
        const server = connect(Number(secure.host.split(':')[1]), '127.0.0.1').on('error', () => client.destroy());
        client.pipe(server).pipe(client);
      });
      vi.stubEnv('HTTPS_PROXY', `${scheme}127.0.0.1:${await listen(proxy)}`);
      for (const name of ['https_proxy', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, undefined);
      const store = secure.open();
      await store.list('');
      await store.list('');
      vi.stubEnv('NO_PROXY', 'example.invalid, 127.0.0.1');
      await secure.open().list('');
      expect(secure.tokens).toHaveLength(3);
      expect(tunnels).toEqual([secure.host]);
    },
  );
});
