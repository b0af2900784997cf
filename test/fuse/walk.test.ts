import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Files, WalkEntry } from '../../fuse/files.js';
import { openStore, sharedKey } from '../mounts/stores/datalake/clients.js';
import { startDfs } from '../support/dfs/index.js';
import { refusal } from '../support/link.js';
import { put } from '../support/store-calls.js';
import { useMachines } from './fixture.js';
import { Machine, POINT } from './machine.js';

async function walked(files: Files, path: string) {
  const all = [];
  for await (const batch of files.walk(path)) all.push(...batch);
  return all;
}

const shown = async (files: Files, path: string) => (await walked(files, path)).map((e) => `${e.kind} ${e.path}`);

describe.each(['blob', 'datalake'] as const)('on a %s store', (kind) => {
  const start = useMachines(kind);

  test('what a walk has listed is read and deleted with no lookup however late, but only as that version', async () => {
    const { machine, other, requestsOf } = await start();
    const { files } = machine;
    await put(other, 't/a/b/kept', 'one');
    const { etag } = await put(other, 't/a/b/changed', 'one');
    await machine.mkdir('t/a/b/stays');
    const entries = await walked(files, `${POINT}/t`);
    const found = (name: string) => [`${POINT}/t/a/b/${name}`, entries.find((entry) => entry.name === name)!] as const;
    const read = async (path: string, listed: WalkEntry) => {
      const reader = await files.read(path, { listed, fresh: true });
      return text(Readable.from(reader.bytes)).finally(() => reader.close());
    };
    await put(other, 't/a/b/changed', 'two', { replaces: etag });
    machine.skip(60);
    const [path, listed] = found('kept');
    expect(await requestsOf(async () => expect(await read(path, listed)).toBe('one'))).toHaveLength(1);
    const removal = await requestsOf(() => files.remove(path, { recursive: false, ifVersion: listed.version }));
    expect(removal.filter((request) => /^(GET|HEAD)/.test(request))).toEqual([]);
    const [changed, old] = found('changed');
    await expect(files.remove(changed, { recursive: false, ifVersion: old.version })).rejects.toThrow('changed');
    expect(await read(changed, old)).toBe('two');
  });

  test('a walk lists a tree in one request, with versions and checksums, and follows no symlink', async () => {
    const { machine, other, requestsOf } = await start({ metadataTtlSeconds: 600 });
    const md5 = createHash('md5').update('x').digest('base64');
    const { etag } = await put(other, 't/a/b/f', 'x', { properties: { md5, headers: {}, metadata: { by: 'me' } } });
    for (const path of ['t/a.csv', 't/a-/g', 't.csv']) await put(other, path, 'y');
    await machine.mkdir('t/empty');
    await machine.symlink('a', 't/link');
    await machine.list('t');
    await put(other, 't/late', 'y');
    expect(await requestsOf(() => walked(machine.files, `${POINT}/t`))).toHaveLength(1);
    expect(await shown(machine.files, `${POINT}/t`)).toEqual([
      ...['folder a-', 'file a.csv', 'folder a', 'folder empty', 'file late', 'symlink link'],
      ...['file a-/g', 'folder a/b', 'file a/b/f'],
    ]);
    expect((await walked(machine.files, POINT)).find(({ name }) => name === 'f')).toMatchObject({
      path: 't/a/b/f',
      size: 1,
      version: etag,
      properties: { md5, metadata: { by: 'me' } },
    });
  });

  test('a walk shows queued changes, and those made here while it runs', async () => {
    const { machine, other, hold } = await start({ writeBack: true });
    for (const path of ['t/a/f', 't/z/old', 'u/new']) await put(other, path, 'x');
    const release = hold(/^PUT .*queued/);
    await machine.write('t/a/queued', 'yy');
    const seen = [];
    for await (const batch of machine.files.walk(`${POINT}/t`)) {
      seen.push(...batch.map(({ path }) => path));
      if (batch[0]!.path !== 'a/f') continue;
      expect(batch[1]).toMatchObject({ size: 2, properties: undefined });
      release();
      await machine.files.remove(`${POINT}/t/z`, { recursive: true });
      await machine.files.rename(`${POINT}/u`, `${POINT}/t/z`, { overwrite: false });
    }
    expect(seen).toEqual(['a', 'z', 'a/f', 'a/queued', 'z/new']);
  });

  test('a walk goes folder by folder where the whole is refused', async () => {
    const { machine, other, link } = await start();
    await put(other, 'a/b/f', 'x');
    link.strike(refusal(403, 'AuthorizationPermissionMismatch'), /maxresults=5000(?!.*delimiter)/, Infinity);
    expect(await shown(machine.files, POINT)).toEqual(['folder a', 'folder a/b', 'file a/b/f']);
  });

  test('a walk goes on into a mount', async () => {
    const { machine, other } = await start();
    await put(other, 'a/f', 'x');
    expect(await shown(machine.files, '/')).toEqual(expect.arrayContaining(['folder mnt', 'file mnt/lake/a/f']));
  });

  if (kind === 'blob') {
    test('a walk names the blobs that no path leads to, and hides leases', async () => {
      const { machine, container } = await start();
      for (const name of ['t/a', 't/a/f', 't/b/.dbfs-lock-f']) await container!.getBlockBlobClient(name).upload('x', 1);
      expect(await shown(machine.files, `${POINT}/t`)).toEqual(['folder a', 'folder b', 'file a/f', 'left-out a']);
    });
  }
});

describe.each([false, true])('with hierarchical: %s', (hierarchical) => {
  test.each([
    { pageSize: 1, more: 0 },
    { pageSize: 7, more: 0 },
    { pageSize: 5000, more: 11_000 },
  ])('a walk finds each file once, in pages of $pageSize', async ({ pageSize, more }) => {
    const dfs = await startDfs({ hierarchical });
    Object.assign(dfs.quirks, { pageSize, emptyPages: pageSize === 7 });
    const parts = ['a', 'a.b', 'a0'];
    const paths = parts.flatMap((x) => parts.flatMap((y) => [`${x}/${y}/f`, `${x}/${y}/a/f`, `${x}/${y}-`]));
    for (let i = 0; i < more; i++) paths.push(i % 2 ? `a/big/${i}` : `a.b/${i % 100}/${i}`);
    dfs.seed('lake', paths);
    const machine = await Machine.on(openStore(dfs.endpoint, 'lake', sharedKey(dfs), { hierarchical }), {
      memory: 8 << 20,
    });
    onTestFinished(() => machine.stop().finally(() => dfs.stop()));
    const files = (await walked(machine.files, POINT)).filter(({ kind }) => kind === 'file');
    expect(files.map(({ path }) => path).sort()).toEqual(paths.sort());
    if (more) expect([...dfs.counts.values()].reduce((a, b) => a + b)).toBeLessThan(20);
  });
});
