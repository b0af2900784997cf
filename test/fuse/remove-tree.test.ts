import { describe, expect, test } from 'vitest';
import { Files } from '../../fuse/files.js';
import { refusal } from '../support/link.js';
import { ATTRIBUTES, names, put, text } from '../support/store-calls.js';
import { useMachines } from './fixture.js';
import { POINT, type Machine } from './machine.js';

const TREE = Array.from({ length: 24 }, (_, n) => `t/${n % 4}/${n % 3}/${n}`);
const removeTree = (machine: Machine, files = machine.files) => files.remove(`${POINT}/t`, { recursive: true });

describe.each(['blob', 'datalake'] as const)('a recursive remove on a %s store', (kind) => {
  const start = useMachines(kind);

  test.each([false, true])('asks nothing about the folders below the top, with write-back: %s', async (writeBack) => {
    const { machine, other, requestsOf } = await start({ writeBack });
    for (const path of [...TREE, 't.csv']) await put(other, path, 'x');
    await other.makeFolder('t/marked', ATTRIBUTES);
    const below = (await requestsOf(() => removeTree(machine))).filter((request) => /\/t\/|t%2F./.test(request));
    expect(below.filter((request) => !/^DELETE|prefix=t%2F&/.test(request))).toEqual([]);
    expect(below.filter((request) => request.startsWith('DELETE'))).toHaveLength(kind === 'blob' ? 25 : 41);
    expect([await names(other), await machine.list()]).toEqual([['t.csv'], ['t.csv']]);
  });

  test('looks nothing up again however long it takes, and follows a file that was replaced', async () => {
    const { machine, other, link, requestsOf } = await start();
    const { etag } = await put(other, 't/a/b/f', 'x');
    link.intercept(async ({ method, url }) => {
      machine.skip(60);
      if (method === 'DELETE' && url!.includes('/b/f'))
        await put(other, 't/a/b/f', 'y', { replaces: etag }).catch(() => {});
    });
    const requests = await requestsOf(() => removeTree(machine));
    expect(requests.filter((request) => /^(GET|HEAD) .*t(\/|%2F)a((\/|%2F)b)?[?&]/.test(request))).toEqual([]);
    expect(await names(other)).toEqual([]);
  });

  test('takes queued uploads, and leaves open files readable and other links whole', async () => {
    const { machine, other } = await start({ writeBack: true });
    for (const path of ['t/a/open', 't/b/linked']) await put(other, path, 'kept');
    await machine.link('t/b/linked', 'outside');
    const reader = await machine.open('t/a/open', 'r');
    await machine.write('t/a/queued', 'x');
    await removeTree(machine);
    expect((await reader.read(0, 4)).toString()).toBe('kept');
    await reader.close();
    await machine.settle();
    expect([await names(other), await text(other, 'outside')]).toEqual([['outside'], 'kept']);
  });

  test('fails, and keeps the file, if another writer adds one meanwhile', async () => {
    const { machine, other, link } = await start();
    await put(other, 't/a/f', 'x');
    link.intercept(async ({ method, url }) => {
      if (method === 'DELETE' && url!.includes('/t/a/f')) await put(other, 't/a/new', 'theirs');
    });
    await expect(removeTree(machine)).rejects.toMatchObject({ code: 'ENOTEMPTY' });
    expect(await machine.text('t/a/new')).toBe('theirs');
  });

  test('counts what went before a refusal, and keeps the folders above what stays', async () => {
    const { machine, other, link } = await start();
    for (const path of ['t/a/f', 't/b/held']) await put(other, path, 'x');
    link.strike(refusal(412, 'LeaseIdMissing'), /^DELETE .*held/);
    let removed = 0;
    const watch = { signal: new AbortController().signal, onFile: () => void removed++ };
    const removal = machine.files.remove(`${POINT}/t`, { recursive: true, watch });
    await expect(removal).rejects.toMatchObject({ code: 'EBUSY' });
    expect([removed, await names(other, 't/a'), await names(other, 't/b')]).toEqual([1, [], ['held']]);
  });

  test("stops at another user's folder", async () => {
    const { machine, other } = await start({ enforcePermissions: true, owner: { uid: 1234, gid: 1234 } });
    await other.makeFolder('t/theirs', { ...ATTRIBUTES, owner: { uid: 0, gid: 0 } });
    await put(other, 't/theirs/f', 'x');
    const files = new Files(machine.vfs, machine.vfs.root, { uid: 1234, gid: 1234, groups: () => [] });
    await expect(removeTree(machine, files)).rejects.toMatchObject({ code: 'EACCES' });
    expect(await names(other, 't/theirs')).toEqual(['f']);
  });

  if (kind === 'blob') {
    test("takes other tools' markers and dead leases along", async () => {
      const { machine, container } = await start();
      for (const name of ['t', 't/bare', 't/bare/f', 't/slash/', 't/slash/f', 't/locked/.dbfs-lock-f'])
        await container!.getBlockBlobClient(name).upload('', 0);
      await removeTree(machine);
      expect((await container!.listBlobsFlat().next()).value).toBeUndefined();
    });
  }
});
