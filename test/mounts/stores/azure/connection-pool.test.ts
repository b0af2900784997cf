import { once } from 'node:events';
import http from 'node:http';
import net, { type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { IDLE_MS } from '../../../../base/agents.js';
import { ConnectionPool, type Sending } from '../../../../mounts/stores/azure/connection-pool.js';
import { HAS_NODE_PARSER } from '../../../../mounts/stores/azure/node-parser.js';
import { RECORD } from '../../../../mounts/stores/azure/records.js';
import { noise } from '../../../support/store-calls.js';
import { loopbackTls, trustLoopbackTls } from '../../../support/tls.js';

type Asked = Partial<Sending> & { room?: (had: number) => Buffer };

async function poolFor(server: net.Server, scheme = 'http') {
  const sockets: Socket[] = [];
  await once(server.on('connection', (socket) => sockets.push(socket)).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const origin = new URL(`${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const pool = new ConnectionPool(origin, scheme === 'https' ? tls.createSecureContext() : undefined);
  const send = (path: string, { body, isRange = true, distant = false, room }: Asked = {}) => {
    const headers = body ? { 'content-length': String(body.length) } : {};
    let callOff = () => {};
    const outcome = new Promise((resolve) => {
      let said = '';
      callOff = pool.send(
        { method: body ? 'PUT' : 'GET', url: `${origin.href}${path}`, headers },
        { body, isRange, distant },
        {
          head: ({ status }) => (said = `${status} `),
          data: (chunk) => (said += chunk.toString()),
          room: () => room?.(said.length - '200 '.length),
          end: () => resolve(said),
          broke: (error) => resolve((error as NodeJS.ErrnoException | undefined)?.code ?? 'broke'),
        },
      );
    });
    return Object.assign(outcome, { callOff });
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

test('requests keep their order with distant ones last, and none waits for a handshake that hangs', async () => {
  const { server, heard } = choosy((ordinal) => ordinal === 2);
  const { send } = await poolFor(server, 'https');
  const paths = ['far1', 'near1', 'far2', 'near2'];
  const replies = await Promise.all(paths.map((path) => send(path, { distant: path.startsWith('far') })));
  expect(replies).toEqual(paths.map((path) => `200 /${path}`));
  expect(heard).toEqual(['/near1', '/near2', '/far1', '/far2']);
});

test('a request that is called off is never sent, and its next attempt has a new connection', async () => {
  const { server, heard } = choosy((ordinal) => ordinal > 1);
  const { send, sockets } = await poolFor(server, 'https');
  const first = send('first');
  await expect.poll(() => sockets).toHaveLength(1);
  first.callOff();
  expect(await send('second')).toBe('200 /second');
  expect(heard).toEqual(['/second']);
  await expect.poll(() => sockets[0]!.destroyed).toBe(true);
});

test('idle connections are closed in the end, and so is a handshake that hangs with nobody waiting', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const { server } = choosy((ordinal) => ordinal === 2);
  const { send, sockets } = await poolFor(server, 'https');
  await Promise.all([send('a'), send('b')]);
  const closings = sockets.map((socket) => once(socket, 'close'));
  vi.advanceTimersByTime(2 * IDLE_MS);
  expect(await Promise.all(closings)).toHaveLength(2);
  expect(vi.getTimerCount()).toBe(0);
});

test('every request hears that the server is away', async () => {
  const server = http.createServer();
  const { send } = await poolFor(server);
  await once(server.close(), 'close');
  const outcomes = await Promise.all(Array.from({ length: 30 }, (_, n) => send('f', { distant: n % 2 === 0 })));
  expect(new Set(outcomes)).toEqual(new Set(['ECONNREFUSED']));
});

test('distant requests to a slow server all get connections', async () => {
  const held: http.ServerResponse[] = [];
  const { send } = await poolFor(http.createServer((_, response) => held.push(response)));
  const replies = Array.from({ length: 24 }, () => send('f', { distant: true }));
  await expect.poll(() => held, { timeout: 20_000 }).toHaveLength(24);
  for (const response of held) response.end('ok');
  expect(new Set(await Promise.all(replies))).toEqual(new Set(['200 ok']));
});

test('a busy daemon stops at sixteen connections, except for a request that somebody waits for', async () => {
  const held: http.ServerResponse[] = [];
  const server = http.createServer(({ url }, response) => (url === '/near' ? response.end('ok') : held.push(response)));
  const { send, sockets } = await poolFor(server);
  let turn: NodeJS.Immediate;
  const keepBusy = () => void (turn = setImmediate(keepBusy));
  keepBusy();
  onTestFinished(() => clearImmediate(turn));
  for (let n = 0; n < 24; n++) void send('far', { distant: true });
  await expect.poll(() => held).toHaveLength(16);
  await sleep(100);
  expect(sockets).toHaveLength(16);
  expect(await send('near')).toBe('200 ok');
  clearImmediate(turn!);
  await expect.poll(() => held, { timeout: 20_000 }).toHaveLength(24);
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
  const body = 'x'.repeat(2 * RECORD.length - head.length);
  const server = tls.createServer(loopbackTls(), (socket) => socket.once('data', () => socket.end(head + body)));
  const { send } = await poolFor(server, 'https');
  expect(await send('f')).toBe(`200 ${body}`);
});

describe('a body that is gathered in its own room', () => {
  /** It answers every request with these bytes, all at once. */
  const saying = (reply: string) => {
    trustLoopbackTls();
    return poolFor(
      tls.createServer(loopbackTls(), (socket) => socket.on('error', () => {}).on('data', () => socket.write(reply))),
      'https',
    );
  };
  const body = noise(6 * RECORD.length).toString('hex');
  const head = `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`;

  test('comes whole', async () => {
    const { send } = await saying(head + body);
    const room = Buffer.alloc(50_000);
    expect(await send('f', { room: () => room })).toBe(`200 ${body}`);
    expect(room.includes(0)).toBe(false);
  });

  test('leaves that room alone once it is called off', async () => {
    const { send, sockets } = await saying(head + body);
    const room = Buffer.alloc(100_000);
    const reply = send('f', {
      room: () => {
        queueMicrotask(() => {
          reply.callOff();
          room.fill(0);
        });
        return room;
      },
    });
    expect(await reply).toBe('broke');
    await vi.waitFor(() => expect(sockets[0]!.destroyed).toBe(true));
    expect(room.some(Boolean)).toBe(false);
  });

  test('is the last on its connection if bytes follow it', async () => {
    const forged = `HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n!`.padEnd(RECORD.length - head.length);
    const { send, sockets } = await saying(head + body + forged);
    const lastBlock = body.length - 8 * RECORD.length;
    const room = (had: number) => Buffer.alloc((had < lastBlock ? lastBlock : body.length) - had);
    expect(await send('f', { room })).toBe(`200 ${body}`);
    expect(await send('f')).toBe(`200 ${body}`);
    expect(sockets).toHaveLength(2);
  });
});

describe.runIf(HAS_NODE_PARSER)('with a body', () => {
  const echo = () => http.createServer((request, response) => request.pipe(response));

  test('whole bodies, bodies in parts and downloads take turns on one connection', async () => {
    const { send, sockets } = await poolFor(echo());
    const parted = { length: 4, pump: (put) => void put(Buffer.from('cd')).then(() => put(Buffer.from('ef'))) };
    expect(await send('f', { body: Buffer.from('ab'), isRange: false })).toBe('200 ab');
    expect(await send('f')).toBe('200 ');
    expect(await send('f', { body: parted, isRange: false })).toBe('200 cdef');
    expect(sockets).toHaveLength(1);
  });

  test('after an early refusal no more of it is sent, and the next request is not taken for the rest', async () => {
    const server = http.createServer(({ method }, response) => response.writeHead(method === 'PUT' ? 403 : 200).end());
    const { send, sockets } = await poolFor(server);
    let put: (part: Buffer) => Promise<boolean>;
    const body = { length: 1000, pump: (given) => void (put = given)(Buffer.from('ab')) };
    expect(await send('f', { body, isRange: false })).toBe('403 ');
    expect(await put!(Buffer.from('cd'))).toBe(false);
    expect(await send('f')).toBe('200 ');
    expect(sockets).toHaveLength(2);
  });
});
