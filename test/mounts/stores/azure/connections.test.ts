import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { BLOCK_SIZE, BlockCache } from '../../../../fuse/cache/block-cache.js';
import { Gateway } from '../../../../mounts/stores/azure/gateway.js';
import { BlobStore } from '../../../../mounts/stores/blob/blob-store.js';
import { MiB, noise, sha } from '../../../support/store-calls.js';
import { TEST_TIMINGS, testAccount } from '../../../support/stores.js';
import { loopbackTls, trustLoopbackTls } from '../../../support/tls.js';
import { startTlsThreads } from '../../../support/tls-threads.js';

const bytes = noise(MiB);
afterEach(() => vi.unstubAllEnvs());

async function listen(server: http.Server, host = '127.0.0.1') {
  const sockets: Socket[] = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, host), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { sockets, port: (server.address() as AddressInfo).port };
}

async function startProxy(port: number) {
  const proxy = await listen(
    http.createServer().on('connect', (_, client) => {
      client.on('error', () => client.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(port, '127.0.0.1').on('error', () => client.destroy())).pipe(client);
    }),
  );
  vi.stubEnv('HTTPS_PROXY', `http://127.0.0.1:${proxy.port}`);
  for (const name of ['https_proxy', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, undefined);
  return proxy;
}

/** Serves one blob over TLS. Each of `quirks` takes over the sending of one reply. */
async function serve(count: number, host: string) {
  const heard: unknown[] = [];
  const ranges: string[] = [];
  const quirks: ((response: http.ServerResponse, body: Buffer) => void)[] = [];
  const known = new Set<Socket>();
  let forgotten = { sockets: new Set<Socket>(), met: new Set<Socket>(), resets: false };
  /** `forget` returns the forgotten connections that requests come on from then on. */
  const firewall = {
    known,
    forget: (resets: boolean) => (forgotten = { sockets: new Set(known), met: new Set(), resets }).met,
  };
  const server = https.createServer(loopbackTls(), (request, response) => {
    if (forgotten.sockets.has(request.socket)) {
      forgotten.met.add(request.socket);
      return void (forgotten.resets && request.socket.destroy());
    }
    heard.push(request.method);
    if (request.method === 'HEAD') return void response.setHeader('etag', '"1"').setHeader('content-length', 1).end();
    const range = String(request.headers['x-ms-range']).slice('bytes='.length);
    const [from, to] = range.split('-').map(Number);
    ranges.push(range);
    response.statusCode = 206;
    response.setHeader('etag', '"1"').setHeader('content-range', `bytes ${range}/${bytes.length}`);
    (quirks.shift() ?? ((reply, body) => reply.end(body)))(response, bytes.subarray(from, to! + 1));
  });
  const { sockets, port } = await listen(
    server.on('secureConnection', (socket) => known.add(socket)),
    host,
  );
  const open = (stallMs = 20_000, trusting = true) => {
    const tlsThreads = startTlsThreads({ count, trusting }).threads;
    const account = testAccount(
      `https://${host}:${port}/account`,
      'lake',
      { kind: 'bearer', token: 't' },
      { tlsThreads },
    );
    const store = new BlobStore(account, new Gateway(account, { ...TEST_TIMINGS, stallMs, giveUpMs: 40_000 }));
    const read = async (offset: number, length: number, etag = '"1"') => {
      const parts: Buffer[] = [];
      await store.read('f', etag, { offset, length }, (chunk) => parts.push(Buffer.from(chunk)));
      expect(Buffer.concat(parts).equals(bytes.subarray(offset, offset + length))).toBe(true);
    };
    return Object.assign(read, { store, stat: () => store.stat('f', 'file') });
  };
  return { open, heard, ranges, quirks, sockets, port, firewall };
}

// This process trusts the authority from the first test on, so it has its turn before the threads.
describe.each([0, 1])('with %i TLS threads', (count) => {
  const lake = (host = '127.0.0.1') => serve(count, host);

  test('a token goes only to a server whose certificate is trusted and has its name', async () => {
    const [right, wrong] = [await lake(), await lake('127.0.0.2')];
    await expect(right.open(20_000, false)(0, 10)).rejects.toThrow('NODE_EXTRA_CA_CERTS');
    trustLoopbackTls();
    await expect(wrong.open()(0, 10)).rejects.toThrow('ERR_TLS_CERT_ALTNAME_INVALID');
    await expect(wrong.open().stat()).rejects.toThrow('ERR_TLS_CERT_ALTNAME_INVALID');
    expect([...right.heard, ...wrong.heard]).toEqual([]);
    await right.open()(0, 10);
  });

  test('reads side by side get their own bytes, and reads in turn share a connection', async () => {
    trustLoopbackTls();
    const { open, sockets } = await lake();
    const read = open();
    for (let n = 0; n < 3; n++) await read(n, 100_000);
    expect(sockets).toHaveLength(1);
    await Promise.all(Array.from({ length: 12 }, (_, n) => read(n * 1001, 500_000)));
  });

  test.each(['cut', 'stalled'])('a body that is %s goes on where it stopped', async (fault) => {
    trustLoopbackTls();
    const { open, quirks, ranges } = await lake();
    quirks.push((response, body) => {
      response.setHeader('content-length', body.length);
      response.write(body.subarray(0, 1000), () => fault === 'cut' && response.socket!.end());
    });
    await open(fault === 'cut' ? 20_000 : 1000)(0, 5000);
    expect(ranges).toEqual(['0-4999', '1000-4999']);
  });

  test('a body that is cut after whole records keeps them all', async () => {
    trustLoopbackTls();
    const { open, quirks, ranges } = await lake();
    quirks.push((response, body) => {
      response.setHeader('content-length', body.length).flushHeaders();
      setImmediate(() => response.socket!.end(body.subarray(0, 3 << 14)));
    });
    await open()(0, 100_000);
    expect(ranges).toEqual(['0-99999', `${3 << 14}-99999`]);
  });

  test('a small cache gets the right bytes from downloads that are cut, and called off while they arrive', async () => {
    trustLoopbackTls();
    const { open, quirks } = await lake();
    const { store } = open();
    const cache = new BlockCache(6 * BLOCK_SIZE);
    const version = (path: string) => ({ store, path, etag: '"1"', size: bytes.length, remote: true });
    for (let round = 1; round <= 12; round++) {
      quirks.push((response, body) => {
        response.setHeader('content-length', body.length);
        response.write(body.subarray(0, (round * 70_001) % body.length), () => response.socket?.end());
      });
      const unwanted = new AbortController();
      cache.prefetch(version(`unwanted${round}`), { offset: 0, length: MiB }, { signal: unwanted.signal });
      void cache.arriving(version(`unwanted${round}`), (round % 4) * BLOCK_SIZE)!.then(() => unwanted.abort());
      const offsets = [1, 2, 3].map((n) => n * round * 9001);
      const read = offsets.map((offset) => cache.read(version(`${round}-${offset}`), { offset, length: 600_000 }));
      expect((await Promise.all(read)).map((parts) => sha(Buffer.concat(parts)))).toEqual(
        offsets.map((offset) => sha(bytes.subarray(offset, offset + 600_000))),
      );
    }
  });

  test('a read takes the connection that a lookup has made', async () => {
    trustLoopbackTls();
    const { open, sockets } = await lake();
    const read = open();
    await read.stat();
    await read(0, 100_000);
    expect(sockets).toHaveLength(1);
  });

  describe.each(['directly', 'through a proxy'])('%s', (way) => {
    test.each([
      ['drops', 'read'],
      ['drops', 'stat'],
      ['resets', 'read'],
      ['resets', 'stat'],
    ])(
      'a firewall that has forgotten every connection and %s their packets costs a %s one attempt',
      async (answer, call) => {
        trustLoopbackTls();
        const { open, port, sockets, firewall } = await lake();
        if (way !== 'directly') await startProxy(port);
        const read = open(answer === 'drops' ? 1000 : 20_000);
        await Promise.all(Array.from({ length: 8 }, () => [read.stat(), read(0, 10)]).flat());
        await expect.poll(() => firewall.known.size).toBe(sockets.length);
        const met = firewall.forget(answer === 'resets');
        await (call === 'read' ? read(0, 10) : read.stat());
        expect(met.size).toBe(1);
      },
    );
  });

  test('bytes that follow a reply are never taken for the next one', async () => {
    trustLoopbackTls();
    const { open, quirks, sockets } = await lake();
    const forged = 'HTTP/1.1 206 OK\r\netag: "1"\r\ncontent-range: bytes 4-7/9\r\ncontent-length: 4\r\n\r\nevil';
    quirks.push((response, body) => {
      const head = 'HTTP/1.1 206 OK\r\netag: "1"\r\ncontent-range: bytes 0-3/9\r\ncontent-length: 4\r\n\r\n';
      response.socket!.write(Buffer.concat([Buffer.from(head), body, Buffer.from(forged)]));
    });
    const read = open();
    await read(0, 4);
    await read(4, 4);
    expect(sockets).toHaveLength(2);
  });

  test('an ETag cannot add a header', async () => {
    const { open, sockets } = await lake();
    await expect(open()(0, 4, '"1"\r\nx-ms-range: bytes=1-4')).rejects.toThrow('Invalid character');
    expect(sockets).toEqual([]);
  });

  test('reads go through HTTPS_PROXY', async () => {
    trustLoopbackTls();
    const { open, port } = await lake();
    const proxy = await startProxy(port);
    await open()(5, 300_000);
    expect(proxy.sockets).toHaveLength(1);
  });
});
