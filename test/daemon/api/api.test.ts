import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Status } from '../../../daemon/protocol.js';
import { mountsUnder, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { expectRefusal, idleDaemon } from '../fixture.js';

describe.runIf(needs('fuse'))('the API on --listen', () => {
  let daemon: TestDaemon;
  let url: string;
  let token: string;
  const findUrl = async () => (url = (await daemon.api.get<Status>('/api/dbfs/status')).listen!);
  beforeAll(async () => {
    daemon = await startDaemon({ env: { DBFS_LISTEN: 'localhost:0', DBFS_LOG_LEVEL: 'debug' } });
    token = (await daemon.ok(['daemon', 'token'])).trim();
    await findUrl();
  });
  afterAll(() => daemon?.stop());

  async function call(path: string, body?: unknown, bearer = token) {
    const sent =
      body === undefined ? {} : { method: 'POST', body: typeof body === 'string' ? body : JSON.stringify(body) };
    const reply = await fetch(url + path, { ...sent, headers: { authorization: `Bearer ${bearer}` } });
    return [reply.status, await reply.json()];
  }
  const secrets = (route: string, body?: unknown) => call(`/api/2.0/secrets/${route}`, body);
  const refusal = (status: number, error_code: string) => [status, { error_code, message: expect.any(String) }];

  test('every route needs the token', async () => {
    const paths = [
      '/metrics',
      '/api/dbfs/status',
      '/api/2.0/secrets/scopes/list',
      '/api/2.0/dbfs/list?path=/',
      '/nothing',
    ];
    for (const path of paths) expect(await call(path, undefined, `${token}x`)).toEqual(refusal(401, 'UNAUTHENTICATED'));
    expect((await fetch(`${url}/api/dbfs/stop`, { method: 'POST' })).status).toBe(401);
    expect(await call('/nothing')).toEqual(refusal(404, 'ENDPOINT_NOT_FOUND'));
  });

  test('a client of another version is told to reinstall, and can still ask for the status', async () => {
    for (const route of ['files/locate', 'hadoop/stat', 'fs/command', 'apply']) {
      const told = { error_code: 'INVALID_STATE', message: expect.stringContaining('reinstall') };
      expect(await call(`/api/dbfs/${route}`, { path: '/' })).toEqual([400, told]);
    }
    for (const route of ['status', 'mounts', 'stats', 'spark-conf']) {
      expect((await call(`/api/dbfs/${route}`))[0]).toBe(200);
    }
    await expect(daemon.api.post('/api/dbfs/of-a-later-version')).rejects.toThrow(/another version.*dbfs daemon stop/);
  });

  test('Secrets 2.0 stores, lists and deletes as Databricks does', async () => {
    expect(await secrets('scopes/create', { scope: 'Lake', initial_manage_principal: 'users' })).toEqual([200, {}]);
    expect(await secrets('scopes/create', { scope: 'lake' })).toEqual(refusal(400, 'RESOURCE_ALREADY_EXISTS'));
    expect(await secrets('scopes/list')).toEqual([200, { scopes: [{ name: 'Lake', backend_type: 'DATABRICKS' }] }]);
    await secrets('put', { scope: 'lake', key: 'text', string_value: 'é' });
    await secrets('put', { scope: 'lake', key: 'bytes', bytes_value: 'AP8=' });
    expect(await secrets('get?scope=lake&key=text')).toEqual([200, { key: 'text', value: 'w6k=' }]);
    const body = JSON.stringify({ scope: 'lake', key: 'bytes' });
    const reply = await daemon.api.send('GET', '/api/2.0/secrets/get', {
      body,
      headers: { 'content-length': `${body.length}` },
    });
    expect(await daemon.api.json(reply)).toEqual({ key: 'bytes', value: 'AP8=' });
    await secrets('delete', { scope: 'lake', key: 'text' });
    expect(await secrets('list?scope=lake')).toEqual([
      200,
      { secrets: [{ key: 'bytes', last_updated_timestamp: expect.any(Number) }] },
    ]);
    expect(await secrets('get?scope=lake&key=text')).toEqual([
      404,
      { error_code: 'RESOURCE_DOES_NOT_EXIST', message: 'Secret does not exist with scope: lake and key: text' },
    ]);
    await secrets('scopes/delete', { scope: 'lake' });
    expect(await secrets('list?scope=lake')).toEqual(refusal(404, 'RESOURCE_DOES_NOT_EXIST'));
    expect(await secrets('acls/list?scope=lake')).toEqual(refusal(404, 'RESOURCE_DOES_NOT_EXIST'));
  });

  test('a Key Vault scope is listed with its vault and cannot be written', async () => {
    const vault = { resource_id: '/subscriptions/x', dns_name: 'https://127.0.0.1:1/' };
    await secrets('scopes/create', {
      scope: 'kv',
      scope_backend_type: 'AZURE_KEYVAULT',
      backend_azure_keyvault: vault,
    });
    const listed = { name: 'kv', backend_type: 'AZURE_KEYVAULT', keyvault_metadata: { dns_name: vault.dns_name } };
    expect((await secrets('scopes/list'))[1]).toMatchObject({ scopes: [listed] });
    expect(await secrets('put', { scope: 'kv', key: 'k', string_value: 'v' })).toEqual(refusal(400, 'BAD_REQUEST'));
  });

  test('a bad request is refused without repeating its body, and the daemon carries on', async () => {
    const secret = { scope: 's', key: 'k' };
    await secrets('scopes/create', secret);
    const cases: [unknown, number, string][] = [
      ['{"string_value": hunter2}', 400, 'MALFORMED_REQUEST'],
      ['[]', 400, 'INVALID_PARAMETER_VALUE'],
      [secret, 400, 'INVALID_PARAMETER_VALUE'],
      [{ ...secret, bytes_value: 'hunter2!' }, 400, 'INVALID_PARAMETER_VALUE'],
      [{ ...secret, string_value: 'hunter2', bytes_value: 'AA==' }, 400, 'INVALID_PARAMETER_VALUE'],
      [{ ...secret, string_value: 'hunter2'.repeat(200_000) }, 413, 'REQUEST_TOO_LARGE'],
    ];
    for (const [body, status, code] of cases) {
      const reply = await secrets('put', body);
      expect(reply).toEqual(refusal(status, code));
      expect(JSON.stringify(reply)).not.toContain('hunter2');
    }
    const announced = { headers: { 'content-length': '99999999999' }, body: new PassThrough() };
    for (const call of [announced, { body: Readable.from([Buffer.alloc(2 ** 21)]) }]) {
      await expect(daemon.api.send('POST', '/api/2.0/secrets/put', call)).rejects.toThrow(/over 1 MiB/);
    }
    expect(daemon.log()).not.toContain('hunter2');
    expect(await secrets('list?scope=s')).toEqual([200, { secrets: [] }]);
  });

  test('a port that is in use is refused, and nothing stays mounted', async () => {
    const other = idleDaemon();
    expectRefusal(await other.cli(['daemon', 'start', '--listen', new URL(url).host]), /cannot listen.*in use/);
    expect(mountsUnder(other.dir)).toEqual([]);
  });

  test('the token outlasts a restart, is kept sealed, and can be replaced', async () => {
    await daemon.restart();
    await findUrl();
    expect((await call('/api/dbfs/status'))[0]).toBe(200);
    const files = readdirSync(daemon.home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    expect(
      files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join() + daemon.log(),
    ).not.toContain(token);
    const fresh = (await daemon.ok(['daemon', 'token', '--rotate'])).trim();
    expect([(await call('/api/dbfs/status'))[0], (await call('/api/dbfs/status', undefined, fresh))[0]]).toEqual([
      401, 200,
    ]);
  });
});
