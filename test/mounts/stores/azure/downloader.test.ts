import { once } from 'node:events';
import http from 'node:http';
import net, { type AddressInfo, type Socket } from 'node:net';
import tls from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { IDLE_MS } from '../../../../base/agents.js';
import { Downloader } from '../../../../mounts/stores/azure/downloader.js';
import { loopbackTls, trustLoopbackTls } from '../../../support/tls.js';

async function downloaderFor(server: net.Server, scheme = 'http') {
  const sockets: Socket[] = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const origin = new URL(`${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const downloader = new Downloader(origin, scheme === 'https' ? tls.createSecureContext() : undefined);
  const send = (path: string) => {
    let cancel = () => {};
    const outcome = new Promise((resolve) => {
      let said = '';
      cancel = downloader.send(
        { method: 'GET', url: `${origin.href}${path}`, headers: {} },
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
  return { downloader, send, sockets };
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
  const { send, sockets } = await downloaderFor(server, 'https');
  const first = send('first');
  await expect.poll(() => sockets).toHaveLength(1);
  first.cancel();
  expect(await send('second')).toBe('200 /second');
  expect(heard).toEqual(['/second']);
  await expect.poll(() => sockets[0]!.destroyed).toBe(true);
});

test('idle connections are closed in the end, and so is a handshake that hangs with nobody waiting', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { server } = choosy((ordinal) => ordinal === 1);
  const { downloader, send, sockets } = await downloaderFor(server, 'https');
  const reply = send('a');
  downloader.preconnect();
  await reply;
  const closings = sockets.map((socket) => once(socket, 'close'));
  vi.advanceTimersByTime(2 * IDLE_MS);
  expect(await Promise.all(closings)).toHaveLength(2);
  expect(vi.getTimerCount()).toBe(0);
});

test('every request hears that the server is away', async () => {
  const server = http.createServer();
  const { send } = await downloaderFor(server);
  await once(server.close(), 'close');
  const outcomes = await Promise.all(Array.from({ length: 30 }, () => send('f')));
  expect(new Set(outcomes)).toEqual(new Set(['ECONNREFUSED']));
});

test('a connection that its server has closed is not used again', async () => {
  const { send, sockets } = await downloaderFor(http.createServer((_, response) => response.end('ok')));
  await send('f');
  await once(sockets[0]!.end(), 'close');
  expect(await send('f')).toBe('200 ok');
});

test('records that come together with the end of their connection are all handed on', async () => {
  trustLoopbackTls();
  const head = 'HTTP/1.1 200 OK\r\n\r\n';
  const body = 'x'.repeat((32 << 10) - head.length);
  const server = tls.createServer(loopbackTls(), (socket) => socket.once('data', () => socket.end(head + body)));
  const { send } = await downloaderFor(server, 'https');
  expect(await send('f')).toBe(`200 ${body}`);
});
