import { WorkspaceClient } from '@databricks/sdk-experimental';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { request as plainRequest } from 'node:http';
import { Agent, get } from 'node:https';
import { join } from 'node:path';
import { buffer, json } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Status } from '../../../daemon/protocol.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { loopbackTls } from '../../support/tls.js';
import { expectRefusal, PATIENTLY, useAzurite } from '../fixture.js';

const newLake = useAzurite();
const VOLUME = '/Volumes/main/raw/files';

describe.runIf(needs('fuse'))('the Files API', () => {
  let daemon: TestDaemon, lake: Awaited<ReturnType<typeof newLake>>, host: string, authorization: string;

  beforeAll(async () => {
    [daemon, lake] = await Promise.all([startDaemon({ args: ['--listen', '127.0.0.1:0'] }), newLake()]);
    await daemon.api.post('/api/dbfs/mounts/mount', lake.request(VOLUME));
    host = (await daemon.api.get<Status>('/api/dbfs/status')).listen!;
    authorization = `Bearer ${(await daemon.ok(['daemon', 'token'])).trim()}`;
  });
  afterAll(() => daemon?.stop());

  const url = (route: string) => `${host}/api/2.0/fs/${route.replace('~', VOLUME.slice(1))}`;
  const call = (method: string, route: string, body: string | Buffer | null = null, headers = {}) =>
    fetch(url(route), { method, body, headers: { authorization, ...headers } });

  test('a file goes up whole, and comes back whole or in a range', async () => {
    const data = randomBytes(5_000_000);
    expect((await call('PUT', 'files/~/up/a%20%25%23%3F+%C3%A9', data)).status).toBe(204);
    expect((await lake.container.getBlobClient('up/a %#?+é').downloadToBuffer()).equals(data)).toBe(true);
    const ranges = { '': [0], '1048570-3000000': [1048570, 3000001], '-3': [-3], '4999999-9999999': [-1] };
    for (const [range, [start, end]] of Object.entries(ranges)) {
      const reply = await call(
        'GET',
        'files/~/up/a%20%25%23%3F+%C3%A9',
        null,
        range ? { range: `bytes=${range}` } : {},
      );
      const same = data.subarray(start, end).equals(Buffer.from(await reply.arrayBuffer()));
      expect([range, reply.status, same]).toEqual([range, range ? 206 : 200, true]);
    }
  });

  test('a download in ranges notices each replacement, also within one second', async () => {
    await call('PUT', 'files/~/replaced', 'first');
    for (const next of ['other', 'third', 'later']) {
      const date = (await call('HEAD', 'files/~/replaced')).headers.get('last-modified');
      const rest = () => call('GET', 'files/~/replaced', null, { range: 'bytes=2-', 'if-unmodified-since': date });
      expect((await rest()).status).toBe(206);
      await call('PUT', 'files/~/replaced', next);
      expect((await rest()).status).toBe(412);
    }
  });

  test('each call has the status that the SDKs go by', async () => {
    const since = (date: string) => ({ 'if-unmodified-since': new Date(date).toUTCString() });
    const steps: [number, string, string, string?, object?][] = [
      [204, 'PUT', 'files/~/s/a?overwrite=false', ''],
      [200, 'GET', 'files/~/s/a'],
      [409, 'PUT', 'files/~/s/a?overwrite=False', 'refused'],
      [400, 'PUT', 'files/~/s/a?overwrite=perhaps', 'refused'],
      [204, 'PUT', 'files/~/s/a', 'new'],
      [400, 'PUT', 'files/~/s', 'refused'],
      [400, 'PUT', 'files/~/s/b/', 'refused'],
      [400, 'PUT', 'files/~/s/%00', 'refused'],
      [400, 'PUT', 'files/~/s/%ff', 'refused'],
      [403, 'PUT', 'files/Volumes/not/yet/mounted/a', 'refused'],
      [416, 'GET', 'files/~/s/a', undefined!, { range: 'bytes=3-' }],
      [412, 'GET', 'files/~/s/a', undefined!, since('2020-01-01')],
      [200, 'GET', 'files/~/s/a', undefined!, since('2999-01-01')],
      [200, 'HEAD', 'files/~/s/a'],
      [404, 'HEAD', 'files/~/s'],
      [200, 'HEAD', 'directories/~/s/'],
      [404, 'HEAD', 'directories/~/s/a'],
      [204, 'PUT', 'directories/~/s'],
      [409, 'PUT', 'directories/~/s/a'],
      [400, 'DELETE', 'directories/~/s'],
      [404, 'DELETE', 'directories/~/s/a'],
      [404, 'DELETE', 'files/~/s'],
      [204, 'DELETE', 'files/~/s/a'],
      [404, 'DELETE', 'files/~/s/a'],
      [204, 'DELETE', 'directories/~/s'],
      [404, 'GET', 'directories/~/s'],
      [200, 'GET', 'directories/'],
    ];
    for (const [status, ...step] of steps) expect([(await call(...step)).status, step]).toEqual([status, step]);
  });

  test('an upload that is cut short leaves the old file', async () => {
    await lake.put('cut', 'old');
    const upload = plainRequest(url('files/~/cut'), { method: 'PUT', headers: { authorization } });
    await new Promise((sent) => upload.on('error', () => {}).write(randomBytes(8_000_000), sent));
    upload.destroy();
    expect([await (await call('GET', 'files/~/cut')).text(), await lake.get('cut')]).toEqual(['old', 'old']);
  });

  test('pages hold each entry once, also when one is deleted between them', async () => {
    for (const name of ['a', 'b/in', 'b.txt', 'é']) await lake.put(`pages/${name}`, 'abc');
    symlinkSync('b', join(daemon.root, VOLUME, 'pages/link'));
    const pages = [];
    for (let token: string | undefined = ''; token !== undefined;) {
      const page = (await (await call('GET', `directories/~/pages?page_size=2&page_token=${token}`)).json()) as {
        contents: { name: string; file_size?: number }[];
        next_page_token?: string;
      };
      pages.push(page.contents.map(({ name, file_size }) => `${name} ${file_size ?? 'folder'}`));
      token = page.next_page_token;
      await call('DELETE', 'files/~/pages/a');
    }
    expect(pages).toEqual([['a 3', 'b.txt 3'], ['b folder', 'link folder'], ['é 3']]);
  });

  test("Databricks' SDK makes, lists, reads and deletes", async () => {
    const { files } = new WorkspaceClient({ host, token: authorization.slice(7), authType: 'pat', env: {} });
    const [directory_path, file_path] = [`${VOLUME}/sdk`, `${VOLUME}/sdk/a`];
    await files.createDirectory({ directory_path });
    await lake.put('sdk/a', 'text');
    const paths = [];
    for await (const { path } of files.listDirectoryContents({ directory_path })) paths.push(path);
    const { contents } = await files.download({ file_path });
    expect([paths, (await buffer(contents!)).toString()]).toEqual([[file_path], 'text']);
    await files.delete({ file_path });
    expect(await lake.get('sdk/a')).toBeUndefined();
  });

  test('TLS needs a good pair, and outlasts a restart and the loss of its files', async () => {
    const { cert, key, ca } = loopbackTls();
    const [certFile, keyFile] = [join(daemon.dir, 'cert.pem'), join(daemon.dir, 'key.pem')];
    const restart = ['daemon', 'restart', '--tls-cert', certFile, '--tls-key', keyFile];
    writeFileSync(certFile, `\ufeff${cert.replaceAll('\n', '\r\n')}`);
    writeFileSync(keyFile, cert);
    expectRefusal(await daemon.cli(restart.slice(0, 4)), /go together/, 2);
    expectRefusal(await daemon.cli(restart), /not a PEM certificate and its key/);
    writeFileSync(keyFile, key);
    const agent = new Agent({ ca, keepAlive: true });
    const address = host.replace('http:', 'https:');
    const status = async () => {
      const [reply] = await once(get(`${address}/api/dbfs/status`, { agent, headers: { authorization } }), 'response');
      return (await json(reply)) as Status;
    };
    await daemon.ok(restart);
    expect((await status()).listen).toBe(address);
    await daemon.ok(['daemon', 'restart']);
    const { pid } = await status();
    rmSync(keyFile);
    process.kill(pid, 'SIGKILL');
    const served = async () => (await daemon.api.get<Status>('/api/dbfs/status')).pid;
    await expect.poll(served, PATIENTLY).not.toBe(pid);
    await expect(fetch(host)).rejects.toThrow();
  });
});
