import { WorkspaceClient } from '@databricks/sdk-experimental';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import type { ContainerClient } from '@azure/storage-blob';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import type { Status } from '../../../daemon/protocol.js';
import { runCommand } from '../../../daemon/client/command.js';
import { startAzurite, type Azurite } from '../../support/azurite.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { readTree, storedTree, writeTree } from '../../support/trees.js';

const MIB = 1 << 20;
const base64 = (data: string | Buffer) => Buffer.from(data).toString('base64');

describe.runIf(needs('fuse'))('the DBFS and Secrets APIs on --listen', () => {
  let azurite: Azurite, daemon: TestDaemon, container: ContainerClient, workspace: WorkspaceClient;
  let host: string, token: string;

  beforeAll(async () => {
    [azurite, daemon] = await Promise.all([startAzurite(), startDaemon({ args: ['--listen', '127.0.0.1:0'] })]);
    container = await azurite.container('data');
    const source = `wasbs://data@${azurite.account}.blob.core.windows.net`;
    await daemon.ok(['mount', source, '/mnt/data', '--account-key', azurite.key, '--endpoint', azurite.endpoint]);
    host = (await daemon.api.get<Status>('/api/dbfs/status')).listen!;
    token = (await daemon.ok(['daemon', 'token'])).trim();
    workspace = new WorkspaceClient({ host, token, authType: 'pat', httpTimeoutSeconds: 60, env: {} });
  });
  afterAll(() => Promise.all([daemon?.stop(), azurite?.stop()]));

  async function call(route: string, body?: object | string, headers = {}) {
    const payload = body instanceof FormData || typeof body === 'string' ? body : JSON.stringify(body);
    const request = {
      method: body ? 'POST' : 'GET',
      body: payload,
      headers: { authorization: `Bearer ${token}`, ...headers },
    };
    const reply = await fetch(`${host}/api/2.0/dbfs/${route}`, request);
    return { status: reply.status, ...((await reply.json()) as object) };
  }

  test("Databricks' SDK writes a file in blocks, which appears only at close, and reads it in ranges", async () => {
    const { dbfs } = workspace;
    const [path, data] = ['/mnt/data/blocks/a#b 100%.bin', randomBytes(MIB + 5)];
    const handle = (await dbfs.create({ path })).handle!;
    for (const block of [data.subarray(0, MIB), data.subarray(MIB)])
      await dbfs.addBlock({ handle, data: base64(block) });
    expect(await storedTree(container, 'blocks/')).toEqual({});
    await dbfs.close({ handle });
    expect(fs.readFileSync(join(daemon.root, path)).equals(data)).toBe(true);
    expect(await dbfs.getStatus({ path: `dbfs:${path}` })).toMatchObject({ path, is_dir: false, file_size: MIB + 5 });
    expect((await dbfs.read({ path })).bytes_read).toBe(MIB / 2);
    expect(await dbfs.read({ path, offset: MIB, length: 99 })).toEqual({
      bytes_read: 5,
      data: base64(data.subarray(MIB)),
    });
    expect(await dbfs.read({ path, offset: MIB + 5 })).toEqual({ bytes_read: 0, data: '' });
  });

  test("Databricks' SDK lists, moves across stores and deletes", async () => {
    const { dbfs } = workspace;
    await dbfs.put({ path: '/FileStore/m/a', contents: base64('one') });
    await dbfs.mkdirs({ path: '/FileStore/m/hollow' });
    await dbfs.move({ source_path: '/FileStore/m', destination_path: '/mnt/data/moved/m' });
    const listed = [];
    for await (const { path, is_dir } of dbfs.list({ path: '/mnt/data/moved/m/' })) listed.push([path, is_dir]);
    expect(listed.sort()).toEqual([
      ['/mnt/data/moved/m/a', false],
      ['/mnt/data/moved/m/hollow', true],
    ]);
    expect(await storedTree(container, 'moved/')).toEqual({ 'm/a': 'one' });
    await expect(dbfs.getStatus({ path: '/FileStore/m' })).rejects.toMatchObject({
      errorCode: 'RESOURCE_DOES_NOT_EXIST',
    });
    for (let time = 0; time < 2; time++) await dbfs.delete({ path: '/mnt/data/moved', recursive: true });
    expect(await storedTree(container, 'moved/')).toEqual({});
  });

  test("Databricks' SDK keeps secrets", async () => {
    const { secrets } = workspace;
    const scope = 'sdk';
    await secrets.createScope({ scope });
    await secrets.putSecret({ scope, key: 'k', string_value: 'é' });
    expect(await secrets.getSecret({ scope, key: 'k' })).toMatchObject({ key: 'k', value: base64('é') });
    const names = [];
    for await (const { name } of secrets.listScopes()) names.push(name);
    for await (const { key } of secrets.listSecrets({ scope })) names.push(key);
    expect(names).toEqual([scope, 'k']);
    await secrets.deleteSecret({ scope, key: 'k' });
    await expect(secrets.getSecret({ scope, key: 'k' })).rejects.toThrow(
      'Secret does not exist with scope: sdk and key: k',
    );
  });

  test.each([
    ['put', { path: '/tmp/r/a', contents: 'AA==' }, 400, 'RESOURCE_ALREADY_EXISTS'],
    ['put', { path: '/tmp/r', overwrite: true }, 400, 'RESOURCE_ALREADY_EXISTS'],
    ['put', { path: '/tmp/r/a', overwrite: true, contents: 'not base64!' }, 400, 'INVALID_PARAMETER_VALUE'],
    ['put', { path: '/tmp/r/c', contents: base64(Buffer.alloc(MIB + 1)) }, 400, 'MAX_BLOCK_SIZE_EXCEEDED'],
    ['add-block', { handle: 1, data: base64(Buffer.alloc(3 * MIB)) }, 400, 'MAX_BLOCK_SIZE_EXCEEDED'],
    ['add-block', { handle: 1, data: '' }, 404, 'RESOURCE_DOES_NOT_EXIST'],
    ['put', { path: 'file:/tmp/r/c' }, 400, 'INVALID_PARAMETER_VALUE'],
    ['put', '{"path": ', 400, 'MALFORMED_REQUEST'],
    ['mkdirs', { path: '/tmp/r/a' }, 400, 'RESOURCE_ALREADY_EXISTS'],
    ['move', { source_path: '/tmp/r/a', destination_path: '/tmp/r/b' }, 400, 'RESOURCE_ALREADY_EXISTS'],
    ['move', { source_path: '/tmp/r', destination_path: '/tmp/r/in' }, 400, 'INVALID_PARAMETER_VALUE'],
    ['move', { source_path: '/tmp/none', destination_path: '/tmp/r/c' }, 404, 'RESOURCE_DOES_NOT_EXIST'],
    ['delete', { path: '/tmp/r', recursive: 'false' }, 400, 'IO_ERROR'],
    ['delete', { path: '/tmp/..', recursive: true }, 400, 'INVALID_PARAMETER_VALUE'],
    [`read?path=/tmp/r/a&length=${MIB + 1}`, undefined, 400, 'MAX_READ_SIZE_EXCEEDED'],
    ['read?path=/tmp/r/a&offset=-1', undefined, 400, 'INVALID_PARAMETER_VALUE'],
    ['read?path=/tmp/r', undefined, 400, 'INVALID_PARAMETER_VALUE'],
    ['list?path=/tmp/none', undefined, 404, 'RESOURCE_DOES_NOT_EXIST'],
    ['get-status', undefined, 400, 'INVALID_PARAMETER_VALUE'],
  ])('refusal %#, of %s, changes nothing', async (route, body, status, error_code) => {
    const folder = writeTree(join(daemon.root, 'tmp/r'), { a: 'one', b: 'two' });
    expect(await call(route, body)).toMatchObject({ status, error_code, message: expect.any(String) });
    expect(readTree(folder)).toEqual({ a: 'one', b: 'two' });
  });

  test('a form uploads more than a block holds, and one that is cut short stores nothing', async () => {
    const [form, data] = [new FormData(), randomBytes(3 * MIB)];
    form.set('path', '/mnt/data/form/é');
    form.set('contents', new Blob([data]), 'name');
    expect(await call('put', form)).toEqual({ status: 200 });
    expect(await call('put', form)).toMatchObject({ error_code: 'RESOURCE_ALREADY_EXISTS' });
    const cut = '--b\r\nContent-Disposition: form-data; name="contents"; filename="x"\r\n\r\nhalf';
    const type = { 'content-type': 'multipart/form-data; boundary=b' };
    expect(await call('put?path=/mnt/data/form/cut', cut, type)).toMatchObject({ error_code: 'MALFORMED_REQUEST' });
    expect(await storedTree(container, 'form/')).toEqual({ é: data.toString('latin1') });
  });

  test.each([
    'contents path overwrite',
    'path contents overwrite',
    'overwrite contents path',
    'overwrite path contents',
  ])('a form is understood in the order %s', async (order) => {
    const [path, data] = [`/mnt/data/orders/${order}`, randomBytes(MIB + 1)];
    const form = (overwrite: string) => {
      const parts = new Map<string, string | Blob>([
        ['path', path],
        ['overwrite', overwrite],
        ['contents', new Blob([data])],
      ]);
      const body = new FormData();
      for (const name of order.split(' ')) body.append(name, parts.get(name)!);
      return body;
    };
    await call('put', { path, contents: base64('old') });
    const undecided = form('true');
    undecided.append('overwrite', 'false');
    expect(await call('put', undecided)).toMatchObject({ error_code: 'MALFORMED_REQUEST' });
    expect(await call('put', form('false'))).toMatchObject({ error_code: 'RESOURCE_ALREADY_EXISTS' });
    expect((await storedTree(container, 'orders/'))[order]).toBe('old');
    expect(await call('put', form('true'))).toEqual({ status: 200 });
    expect((await storedTree(container, 'orders/'))[order] === data.toString('latin1')).toBe(true);
  });

  test("a GET's parameters may come in its body", async () => {
    const body = JSON.stringify({ path: '/FileStore' });
    const headers = { 'content-length': String(body.length) };
    const reply = await daemon.api.send('GET', '/api/2.0/dbfs/get-status', { body, headers });
    expect(await daemon.api.json(reply)).toMatchObject({ path: '/FileStore', is_dir: true, file_size: 0 });
  });

  test('a stream whose sender goes away leaves the old file', async () => {
    const folder = writeTree(join(daemon.root, 'tmp/gone'), { a: 'old' });
    const staged = () => fs.readdirSync(join(daemon.home, 'clusters/default/state/staging')).length;
    await vi.waitFor(() => expect(staged()).toBe(0), 30_000);
    const body = new PassThrough();
    body.write('x'.repeat(4 * MIB));
    const command = { name: 'put', paths: ['/tmp/gone/a'], overwrite: true } as const;
    const sending = runCommand(daemon.api, command, { options: () => ({}), input: body });
    await vi.waitFor(() => expect(staged()).toBe(1), 30_000);
    body.destroy(new Error('gone'));
    await expect(sending).rejects.toThrow('gone');
    await vi.waitFor(() => expect(staged()).toBe(0), 30_000);
    expect(readTree(folder)).toEqual({ a: 'old' });
  });

  test("a symlink does not lead to the host's files", async () => {
    const outside = writeTree(join(daemon.dir, 'outside'), { a: 'host' });
    fs.symlinkSync(outside, join(daemon.root, 'tmp/out'));
    expect(await call('read?path=/tmp/out/a')).toMatchObject({ status: 404 });
  });

  test('the file routes need the token', async () => {
    for (const route of ['2.0/dbfs/list?path=/', 'dbfs/fs/stat', 'dbfs/spark-conf']) {
      expect((await fetch(`${host}/api/${route}`)).status).toBe(401);
    }
  });
});
