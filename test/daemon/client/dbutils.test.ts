import type { ContainerClient } from '@azure/storage-blob';
import { execFileSync } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import fs from 'node:fs';
import type { ClientRequest } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ApiError, connect, type DbUtils } from '../../../daemon/client/index.js';
import { startAzurite, type Azurite } from '../../support/azurite.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startDfs, type Dfs } from '../../support/dfs/index.js';
import { scratchFolder } from '../../support/home.js';
import { startLink } from '../../support/link.js';
import { needs } from '../../support/needs.js';
import { readTree, storedTree, writeTree } from '../../support/trees.js';

const HOST = 'lakeaccount.blob.core.windows.net';
const NAMES = ['a#b (7)', '100%2', 'a%412', 'q?x=1', 'a+b&c', 'данные 數據', 'a', 'a '];

describe.runIf(needs('fuse'))('dbutils', () => {
  let azurite: Azurite, lake: Dfs, daemon: TestDaemon, other: TestDaemon, container: ContainerClient, dbutils: DbUtils;
  let configs: Record<string, string>;

  beforeAll(async () => {
    [azurite, lake, daemon, other] = await Promise.all([
      startAzurite(),
      startDfs({ hierarchical: true }),
      startDaemon({ hostMnt: true }),
      startDaemon(),
    ]);
    container = await azurite.container('data');
    configs = { 'fs.azure.account.key': azurite.key, 'fs.azure.abfs.endpoint': azurite.endpoint };
    dbutils = connect({ home: daemon.home, cluster: 'default' });
    for (const { home } of [daemon, other]) {
      await connect({ home, cluster: 'default' }).fs.mount(`wasbs://data@${HOST}`, '/mnt/data', '', null, configs);
    }
  });
  afterAll(() => Promise.all([daemon?.stop(), other?.stop(), azurite?.stop(), lake?.stop()]));

  test('the package exports it by name, with its types', () => {
    const script = "import { dbutils } from 'dbfs'; console.log((await dbutils.fs.ls('/')).map((f) => f.path).join())";
    const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { env: daemon.env });
    expect(output.toString()).toBe(
      'dbfs:/FileStore/,dbfs:/Volumes/,dbfs:/databricks-datasets/,dbfs:/mnt/,dbfs:/tmp/\n',
    );
    const { types } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
    expect(fs.readFileSync(types, 'utf8')).toContain('const dbutils: DbUtils');
  });

  test('ls, put, head and rm answer as on Databricks', async () => {
    const { fs: files } = dbutils;
    expect([await files.put('/mnt/data/l/a', 'aé'), await files.mkdirs('dbfs:/mnt/data/l/b')]).toEqual([true, true]);
    const listed = await files.ls('/mnt/data/l');
    expect(listed).toEqual([
      { path: 'dbfs:/mnt/data/l/a', name: 'a', size: 3, modificationTime: expect.closeTo(Date.now(), -6) },
      { path: 'dbfs:/mnt/data/l/b/', name: 'b/', size: 0, modificationTime: expect.any(Number) },
    ]);
    expect(listed.flatMap((info) => [info.isDir(), info.isFile()])).toEqual([false, true, true, false]);
    expect(await Promise.all([0, 2, 3].map((count) => files.head('/mnt/data/l/a', count)))).toEqual(['', 'a', 'aé']);
    await expect(files.put('/mnt/data/l/a', 'b')).rejects.toMatchObject({ errorCode: 'RESOURCE_ALREADY_EXISTS' });
    await expect(files.rm('/mnt/data/l')).rejects.toThrow('not empty');
    await expect(files.rm('/mnt/data/l', {} as never)).rejects.toThrow('recurse must be true or false');
    expect([await files.rm('/mnt/data/l', true), await files.rm('/mnt/data/l', true)]).toEqual([true, false]);
    await expect(files.ls('/mnt/data/l')).rejects.toBeInstanceOf(ApiError);
  });

  test('a relative path starts at the working directory if that lies in DBFS, and else at the root', async () => {
    await dbutils.fs.put('tmp/relative', 'root');
    await dbutils.fs.put(`${daemon.hostMnt}/data/here/tmp/relative`, 'lake');
    const script = `import { dbutils } from '${process.cwd()}/dist/daemon/client/index.js';
      await dbutils.fs.mv('tmp/relative', 'moved');`;
    const options = { env: daemon.env, cwd: join(daemon.root, 'mnt/data/here') };
    execFileSync(process.execPath, ['--input-type=module', '-e', script], options);
    expect(await storedTree(container, 'here/')).toEqual({ moved: 'lake' });
    expect(await dbutils.fs.head('/tmp/relative')).toBe('root');
  });

  test('a great many calls at once wait their turn in the client', async () => {
    let [open, most] = [0, 0];
    const count = (message: unknown) => {
      most = Math.max(most, ++open);
      (message as { request: ClientRequest }).request.once('close', () => open--);
    };
    subscribe('http.client.request.start', count);
    onTestFinished(() => void unsubscribe('http.client.request.start', count));
    await Promise.all(Array.from({ length: 300 }, () => dbutils.fs.mounts()));
    await Promise.all(Array.from({ length: 300 }, (_, index) => dbutils.fs.put(`/tmp/many/${index}`, 'x')));
    expect(await dbutils.fs.ls('/tmp/many')).toHaveLength(300);
    expect([most >= 64, most <= 128]).toEqual([true, true]);
  });

  test('mounts and secrets are managed with the messages that notebooks match on', async () => {
    const { fs: files, secrets } = dbutils;
    await daemon.api.post('/api/2.0/secrets/scopes/create', { scope: 's' });
    await daemon.api.post('/api/2.0/secrets/put', { scope: 's', key: 'k', string_value: azurite.key });
    expect([await secrets.listScopes(), await secrets.list('s')]).toEqual([[{ name: 's' }], [{ key: 'k' }]]);
    expect(await secrets.get('s', 'k')).toBe(azurite.key);
    await expect(secrets.getBytes('s', 'x')).rejects.toThrow('Secret does not exist with scope: s and key: x');

    const byReference = { ...configs, 'fs.azure.account.key': '{{secrets/s/k}}' };
    const mount = () => files.mount(`wasbs://data@${HOST}/one`, '/mnt/m', '', null, byReference);
    await mount();
    await expect(mount()).rejects.toThrow('Directory already mounted: /mnt/m');
    await files.updateMount(`wasbs://data@${HOST}/two`, '/mnt/m', '', null, configs);
    expect(await files.mounts()).toContainEqual({
      mountPoint: '/mnt/m',
      source: `wasbs://data@${HOST}/two`,
      encryptionType: '',
    });
    expect([await files.refreshMounts(), await files.unmount('/mnt/m')]).toEqual([true, true]);
    await expect(files.unmount('/mnt/m')).rejects.toThrow('Directory not mounted: /mnt/m');
  });

  test('help describes every method', () => {
    const log = vi.spyOn(console, 'log').mockImplementation(() => {});
    for (const utilities of [dbutils.fs, dbutils.secrets]) {
      const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(utilities)).filter(
        (name) => !/^(constructor|help)$/.test(name),
      );
      utilities.help();
      expect(log.mock.lastCall![0].match(/(?<=^dbutils\.\w+\.)\w+/gm).sort()).toEqual(methods.sort());
    }
    log.mockRestore();
  });

  test('direct access keeps odd names, and renames a folder on a hierarchical account in one call', async () => {
    const client = await lake.container('direct');
    const uri = 'abfss://direct@lakeaccount.dfs.core.windows.net';
    const options = { 'fs.azure.account.key': lake.key, 'fs.azure.abfs.endpoint': lake.endpoint };
    for (const name of NAMES) await dbutils.fs.put(`${uri}/x/y/${name}`, encodeURI(name), false, options);
    lake.counts.clear();
    await dbutils.fs.mv(`${uri}/x/y`, `${uri}/new/z`, true, options);
    expect(lake.counts.get('dfs PUT rename')).toBe(1);
    expect(await storedTree(client)).toEqual(
      Object.fromEntries(NAMES.map((name) => [`new/z/${name}`, encodeURI(name)])),
    );
    const listed = await dbutils.fs.ls(`${uri}/new/z`, options);
    const heads = await Promise.all(listed.map(({ path }) => dbutils.fs.head(path, 99, options)));
    expect(heads).toEqual(NAMES.toSorted().map(encodeURI));
  });

  test("a portal URL with one blob's SAS reads that blob, and the SAS is never shown", async () => {
    const blob = container.getBlockBlobClient('deep/er/a b.csv');
    await blob.upload('text', 4);
    const signed = await blob.generateSasUrl({
      permissions: 'r' as never,
      expiresOn: new Date(Date.now() + 3_600_000),
    });
    const url = `https://${HOST}/data/deep/er/a%20b.csv${new URL(signed).search}`;
    const options = { 'fs.azure.abfs.endpoint': azurite.endpoint };
    expect(await dbutils.fs.ls(url, options)).toMatchObject([{ path: `wasbs://data@${HOST}/deep/er/a b.csv` }]);
    await dbutils.fs.cp(url, '/tmp/signed/', false, options);
    expect(await dbutils.fs.head('/tmp/signed/a b.csv')).toBe('text');
    const refusal = await dbutils.fs.mv(url, '/tmp/signed/', false, options).catch((error) => error);
    expect(refusal).toMatchObject({ errorCode: 'PERMISSION_DENIED' });
    expect(refusal.message + daemon.log()).not.toContain(/sig=(\w{0,8}[^&]*)/.exec(signed)![1]);
  });

  test('direct access names a missing container', async () => {
    await expect(dbutils.fs.ls(`wasbs://none@${HOST}/`, configs)).rejects.toThrow('container none does not exist');
  });

  test('a copy onto a mount that caches metadata still sees that the target has changed', async () => {
    const request = {
      source: `wasbs://data@${HOST}/ttl`,
      mountPoint: '/mnt/ttl',
      options: configs,
      metadataTtlSeconds: 600,
    };
    await daemon.api.post('/api/dbfs/mounts/mount', request);
    const source = `file:${writeTree(scratchFolder(), { a: 'ours' })}`;
    await dbutils.fs.cp(source, '/mnt/ttl', true);
    expect(await dbutils.fs.head('/mnt/ttl/a')).toBe('ours');
    await container.getBlockBlobClient('ttl/a').upload('them', 4);
    await dbutils.fs.cp(source, '/mnt/ttl', true);
    expect(await storedTree(container, 'ttl/')).toEqual({ a: 'ours' });
  });

  test('a version that another writer has replaced is not deleted', async () => {
    await dbutils.fs.put('/mnt/data/v/a', 'old');
    const link = await startLink(azurite.endpoint);
    onTestFinished(() => link.stop());
    link.intercept(async ({ method }) => void (method === 'PUT' && (await container.uploadBlockBlob('v/a', 'new', 3))));
    const options = { ...configs, 'fs.azure.abfs.endpoint': link.endpoint };
    const moving = dbutils.fs.mv('/mnt/data/v/a', `wasbs://data@${HOST}/moved`, false, options);
    await expect(moving).rejects.toThrow('changed while it was moved');
    expect(await storedTree(container, 'v/')).toEqual({ a: 'new' });
  });

  test('moving a thing onto or into itself is refused by every pair of its spellings', async () => {
    const tree = { a: 'one', 'b/a': 'other' };
    writeTree(join(daemon.root, 'mnt/data/self'), tree);
    const elsewhere = { ...configs, 'fs.azure.abfs.endpoint': azurite.endpoint.replace('127.0.0.1', 'localhost') };
    await dbutils.fs.mount(`wasbs://data@${HOST}/self`, '/mnt/self', '', null, elsewhere);
    fs.symlinkSync('../mnt/data/self', join(daemon.root, 'tmp/self'));
    const spellings = [
      '/mnt/data/x/../self',
      '/mnt/self',
      'dbfs:/tmp/self',
      `abfss://data@lakeaccount.dfs.core.windows.net/self`,
      `file:${daemon.hostMnt}/data/self`,
      `file:${other.root}/mnt/data/self`,
    ];
    for (const from of spellings) {
      for (const to of spellings) {
        for (const [source, target] of [
          ['/a', '/a'],
          ['/a', '/'],
          ['/b', '/b'],
          ['/', '/b'],
        ]) {
          const moving = dbutils.fs.mv(from + source, to + target, true, configs);
          await expect(moving, `${from + source} to ${to + target}`).rejects.toThrow(
            /itself|same file|mount point|symbolic link/,
          );
        }
      }
    }
    expect(await storedTree(container, 'self/')).toEqual(tree);
  });

  test("another daemon's mounts are guarded too", async () => {
    await expect(dbutils.fs.rm(`file:${other.root}/mnt`, true)).rejects.toThrow('holds mounts');
    await expect(dbutils.fs.mv(`file:${other.root}/mnt/data`, '/tmp/all', true)).rejects.toThrow('is a mount point');
  });

  test('a file of the DBFS root is not moved onto the file that holds it', async () => {
    const folder = writeTree(join(daemon.root, 'tmp/backed'), { a: 'one' });
    await expect(dbutils.fs.mv('/tmp/backed/a', `file:${daemon.home}/root/tmp/backed/a`)).rejects.toThrow(
      'onto itself',
    );
    expect(readTree(folder)).toEqual({ a: 'one' });
  });
});
