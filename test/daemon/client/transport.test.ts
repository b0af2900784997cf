import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import express, { type RequestHandler } from 'express';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { socketPair } from '../../../base/descriptors.js';
import { promptOf, heartbeats } from '../../../daemon/api/progress.js';
import { Api } from '../../../daemon/api/server.js';
import { runCommand } from '../../../daemon/client/command.js';
import { Transport } from '../../../daemon/client/transport.js';
import { DaemonError } from '../../../daemon/daemon-error.js';
import { locateCluster, locateHome } from '../../../daemon/home.js';
import { listenOnSocket } from '../../../daemon/process/listeners.js';
import { scratchFolder } from '../../support/home.js';

const shelf = socketPair();

function newCluster() {
  const cluster = locateCluster(locateHome({ DBFS_HOME: scratchFolder() }), 'default');
  mkdirSync(cluster.dir, { recursive: true });
  return cluster;
}

async function serving(handler: RequestHandler) {
  const cluster = newCluster();
  const api = new Api({ socket: listenOnSocket(cluster.socket), tcp: null, shelf }, pino({ enabled: false }));
  await api.listen([handler], (_request, _response, next) => next());
  onTestFinished(() => api.stop());
  return cluster;
}

test('a daemon that accepts and then says nothing is reported as hung', async () => {
  const cluster = newCluster();
  const server = createServer().listen(cluster.socket);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  await expect(new Transport(cluster, { silenceMs: 50 }).get('/')).rejects.toMatchObject({
    errorCode: 'DAEMON_NOT_ANSWERING',
  });
});

test('a daemon that takes other requests is waited for, though it has not come to this one', async () => {
  const cluster = newCluster();
  const beats = heartbeats(cluster.socket);
  const server = express()
    .get('/waiting', (_, response) => void setTimeout(() => response.json({ served: true }), 4000))
    .use(beats, (_, response) => void response.json({}))
    .listen(cluster.socket);
  const others = setInterval(() => void new Transport(cluster).get('/').catch(() => {}), 100);
  onTestFinished(() => (clearInterval(others), void server.close()));
  await once(server, 'listening');
  expect(await new Transport(cluster, { silenceMs: 3000 }).get('/waiting')).toEqual({ served: true });
});

test('a command whose daemon falls silent is reported as hung', async () => {
  const cluster = await serving((_, response) => response.flushHeaders());
  const running = runCommand(
    new Transport(cluster, { silenceMs: 50 }),
    { name: 'ls', paths: ['/'] },
    { options: () => ({}) },
  );
  await expect(running).rejects.toMatchObject({ errorCode: 'DAEMON_NOT_ANSWERING' });
});

test('a prompt arrives whole, before the reply that waits for it', async () => {
  let finish = () => {};
  const cluster = await serving((_, response) => {
    finish = () => void response.json({ done: true });
    promptOf(response)!('Enter “A\r\nB”');
  });
  const prompts: string[] = [];
  const onPrompt = (message: string) => prompts.push(message) && finish();
  expect(await new Transport(cluster, { onPrompt }).get('/')).toEqual({ done: true });
  expect(prompts).toEqual(['Enter “A\r\nB”']);
});

test('an endless upload that is refused gets the reason', async () => {
  const cluster = await serving(() => {
    throw new DaemonError('PERMISSION_DENIED', 'No.');
  });
  const body = new Readable({ read: () => void body.push(Buffer.alloc(1 << 20)) });
  await expect(new Transport(cluster).send('PUT', '/', { body })).rejects.toMatchObject({ message: 'No.' });
});

test('an unexpected error is answered, and one in the middle of a reply cuts it off', async () => {
  const cluster = await serving(async (request, response) => {
    if (request.path === '/late') await new Promise((resolve) => response.write('{}', resolve));
    throw new TypeError('oops');
  });
  await expect(new Transport(cluster).get('/')).rejects.toMatchObject({ errorCode: 'INTERNAL_ERROR' });
  await expect(new Transport(cluster).get('/late')).rejects.toMatchObject({ errorCode: 'CONNECTION_LOST' });
});
