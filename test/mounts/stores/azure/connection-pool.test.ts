import { once } from 'node:events';
import http from 'node:http';
import net, { type AddressInfo, type Socket } from 'node:net';
import tls from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { IDLE_MS } from '../../../../base/agents.js';
import { ConnectionPool } from '../../../../mounts/stores/azure/connection-pool.js';
import { loopbackTls, trustLoopbackTls } from '../../../support/tls.js';

async function poolFor(server: net.Server, scheme = 'http') {
  const sockets: Socket[] = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const origin = new URL(`${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const pool = new ConnectionPool(origin, scheme === 'https' ? tls.createSecureContext() : undefined);
  const send = (path: string, method: 'GET' | 'HEAD' | 'PUT' = 'GET', body?: Buffer) => {
    let cancel = () => {};
    const outcome = new Promise((resolve) => {
      let said = '';
      cancel = pool.send(
        { method, url: `${origin.href}${path}`, headers: body ? { 'content-length': String(body.length) } : {} },
        body,
        {
          head: ({ status }) => (said = `${status} `),
          data: (chunk) => (said += chunk.toString()),
          end: () => resolve(said),
          broke: (error) => resolve((error as NodeJS.ErrnoException | undefined)?.code ?? 'broke'),
        },
      );
    });
    return Object.assign(outcome, { cancel });
  };
  return { send, sockets };
}

/** Over TLS, it answers each request with its path, but shakes hands only on the connections that `welcomes` picks. */
function choosy(welcomes: (ordinal: number) => boolean) {
  trustLoopbackTls();
  const heard: string[] = [];
  const plain = http.createServer(({ url }, response) => response.end(heard[heard.push(url!) - 1]));
  const secure = tls.createServer(loopbackTls(), (socket) => plain.emit('connection', socket));
  let count = 0;
  const server = net.createServer((socket) =>
    welcomes(++count) ? secure.emit('connection', socket) : socket.resume(),
  );
  return { server, heard };
}

test('a request that is cancelled is never sent, and its next attempt has a new connection', async () => {
  const { server, heard } = choosy((ordinal) => ordinal > 1);
  const { send, sockets } = await poolFor(server, 'https');
  const first = send('first');
  await expect.poll(() => sockets).toHaveLength(1);
  first.cancel();
  expect(await send('second')).toBe('200 /second');
  expect(heard).toEqual(['/second']);
  await expect.poll(() => sockets[0]!.destroyed).toBe(true);
});

test('idle connections are closed in the end', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { send, sockets } = await poolFor(choosy(() => true).server, 'https');
  await Promise.all([send('a'), send('b')]);
  const closings = sockets.map((socket) => once(socket, 'close'));
  vi.advanceTimersByTime(2 * IDLE_MS);
  expect(await Promise.all(closings)).toHaveLength(2);
  expect(vi.getTimerCount()).toBe(0);
});

test('a connection goes on after a HEAD that states a length, and after a body', async () => {
  const server = http.createServer((request, response) => {
    if (request.method === 'HEAD') response.setHeader('content-length', 5).end();
    else request.pipe(response);
  });
  const { send, sockets } = await poolFor(server);
  expect(await send('f', 'HEAD')).toBe('200 ');
  expect(await send('f', 'PUT', Buffer.from('é\r\n\r\nbody'))).toBe('200 é\r\n\r\nbody');
  expect(await send('f')).toBe('200 ');
  expect(sockets).toHaveLength(1);
});

test('a connection whose request was refused before it had gone out is not used again', async () => {
  const refusal = 'HTTP/1.1 403 No\r\ncontent-length: 0\r\n\r\n';
  const server = net.createServer((socket) => socket.once('data', () => socket.pause().write(refusal)));
  const { send, sockets } = await poolFor(server);
  expect(await send('f', 'PUT', Buffer.alloc(64 << 20))).toBe('403 ');
  expect(await send('f')).toBe('403 ');
  expect(sockets).toHaveLength(2);
});

test('every request hears that the server is away', async () => {
  const server = http.createServer();
  const { send } = await poolFor(server);
  await once(server.close(), 'close');
  const outcomes = await Promise.all(Array.from({ length: 30 }, () => send('f')));
  expect(new Set(outcomes)).toEqual(new Set(['ECONNREFUSED']));
});

test('a connection that its server has closed is not used again', async () => {
  const { send, sockets } = await poolFor(http.createServer((_, response) => response.end('ok')));
  await send('f');
  await once(sockets[0]!.end(), 'close');
  expect(await send('f')).toBe('200 ok');
});

test('records that come together with the end of their connection are all handed on', async () => {
  trustLoopbackTls();
  const head = 'HTTP/1.1 200 OK\r\n\r\n';
  const body = 'x'.repeat((32 << 10) - head.length);
  const server = tls.createServer(loopbackTls(), (socket) => socket.once('data', () => socket.end(head + body)));
  const { send } = await poolFor(server, 'https');
  expect(await send('f')).toBe(`200 ${body}`);
});
