/** The daemon's side of the Hadoop filesystem, called as spark/ calls it, with another machine at work in between. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SiteEntry } from '../../../daemon/files/site.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startDfs, type Dfs } from '../../support/dfs/index.js';
import { serve } from '../../support/dfs/server.js';
import { needs } from '../../support/needs.js';

let daemon: TestDaemon;
const hasFuse = needs('fuse');
beforeAll(async () => void (hasFuse && (daemon = await startDaemon())));
afterAll(() => daemon?.stop());

describe.runIf(hasFuse).each([
  { account: 'flat', perFile: 11, perLaterFile: 13 },
  { account: 'hierarchical', perFile: 6, perLaterFile: 9 },
])('Hadoop on a $account account', ({ account, perFile, perLaterFile }) => {
  const urls: string[] = [];
  let dfs: Dfs;

  beforeAll(async () => {
    dfs = await startDfs({
      hierarchical: account === 'hierarchical',
      listen: (...args) => {
        const listener = serve(...args);
        return (request, response) => {
          urls.push(decodeURIComponent(request.url!));
          listener(request, response);
        };
      },
    });
    await dfs.container('data');
    const source = `abfss://data@${dfs.account}.dfs.core.windows.net/`;
    const options = { 'fs.azure.abfs.endpoint': dfs.endpoint, 'fs.azure.account.key': dfs.key };
    // The second has a cache of its own, as another machine would.
    for (const mountPoint of [`/mnt/${account}`, `/mnt/other-${account}`])
      await daemon.api.post('/api/dbfs/mounts/mount', { source, mountPoint, options });
  });
  afterAll(() => dfs?.stop());

  function machine(top: string) {
    async function call<Result>(route: string, path: string, rest: object = {}, text = '') {
      const body = `${JSON.stringify({ path: `${top}/${path}`, ...rest })}\n${text}`;
      const reply = await daemon.api.send('POST', `/api/dbfs/fs/${route}`, { body });
      return (await daemon.api.json<{ result: Result }>(reply)).result;
    }
    const create = async (path: string, overwrite = false) => {
      await call('check-create', path, { overwrite });
      return (text = 'rows') => call('put', path, { overwrite }, text);
    };
    const checkRename = (path: string, to: string) =>
      call<{ target: SiteEntry | null }>('check-rename', path, { to: `${top}/${to}` });
    return {
      create,
      checkRename,
      write: async (path: string, text?: string) => (await create(path, true))(text),
      stat: (path: string) => call<SiteEntry>('stat', path),
      list: async (path: string) => (await call<SiteEntry[]>('list', path)).map(({ name }) => name),
      remove: (path: string) => call('delete', path, { recursive: true }),
      async rename(path: string, to: string) {
        await checkRename(path, to);
        await call('rename', path, { to: `${top}/${to}`, overwrite: false });
      },
    };
  }
  const [here, other] = [machine(`/mnt/${account}`), machine(`/mnt/other-${account}`)];

  /** The calls that Spark 4 makes for a task of `write.partitionBy("p")`, and for its share of the job's commit. */
  async function writePartitions(task: number, partitions: string[]) {
    const [attempt, done] = [`t/_temporary/0/_temporary/attempt${task}`, `t/_temporary/0/task${task}`];
    for (const partition of partitions) {
      const close = await here.create(`${attempt}/${partition}/part${task}`);
      await close();
      await here.stat(`${attempt}/${partition}/part${task}`);
    }
    await here.stat(attempt);
    await here.stat(done);
    await here.rename(attempt, done);
    async function merge(from: string, to: string) {
      if (!(await here.stat(to))) return here.rename(from, to);
      for (const name of await here.list(from)) await merge(`${from}/${name}`, `${to}/${name}`);
    }
    await merge(done, 't');
    await here.remove('t/_temporary');
  }

  test(`a partition's first file takes ${perFile} requests, and another task's ${perLaterFile}`, async () => {
    const partitions = ['p=a', 'p=b', 'p=c', 'p=d', 'p=e'];
    const counts = [];
    for (const task of [0, 1]) {
      urls.length = 0;
      await writePartitions(task, partitions);
      // The median, since a pause of a second costs a lookup more.
      counts.push(partitions.map((name) => urls.filter((url) => url.includes(name)).length).sort((a, b) => a - b)[2]);
    }
    expect(counts).toEqual([perFile, perLaterFile]);
    expect(await other.list('t')).toEqual(partitions);
    for (const partition of partitions) expect(await other.list(`t/${partition}`)).toEqual(['part0', 'part1']);
  });

  test('a file that is never closed leaves nothing, and its folders outlast one that is', async () => {
    const close = await here.create('new/deep/file');
    expect([await here.stat('new'), await other.stat('new')]).toEqual([null, null]);
    await close();
    await other.remove('new/deep/file');
    expect(await here.list('new/deep')).toEqual([]);
  });

  test('create is refused at once for a name that is taken, lies below a file or cannot be stored', async () => {
    await here.stat('taken');
    await other.write('taken');
    await expect(here.create('taken')).rejects.toThrow(/already exists/);
    await expect(here.create('taken/a/b')).rejects.toThrow(/not a folder/);
    await expect(here.create('free/a./b')).rejects.toThrow(/dot/);
  });

  test('a file that comes between create and close stays, unless it was to be replaced', async () => {
    const closes = [await here.create('race/kept'), await here.create('race/replaced', true)] as const;
    for (const name of ['kept', 'replaced']) await other.write(`race/${name}`, 'theirs');
    await closes[1]('ours');
    await expect(closes[0]('ours')).rejects.toThrow(/already exists/);
    expect([(await other.stat('race/kept')).size, (await other.stat('race/replaced')).size]).toEqual([6, 4]);
  });

  test('a rename sees a target that has come since the last look', async () => {
    await here.write('from');
    expect(await here.stat('to')).toBeNull();
    await other.write('to/inside');
    expect((await here.checkRename('from', 'to')).target).toMatchObject({ kind: 'folder' });
  });

  test.each([
    ['file', 'nothing'],
    ['file', 'file'],
    ['file', 'folder'],
    ['folder', 'nothing'],
    ['folder', 'file'],
  ])('a rename of what was a %s moves the %s that is there now', async (was, is) => {
    const at = (name: string) => `${was}-${is}/${name}`;
    await here.write(at(was === 'file' ? 'from' : 'from/inside'));
    await other.remove(at('from'));
    if (is !== 'nothing') await other.write(at(is === 'file' ? 'from' : 'from/inside'), 'theirs');
    const renaming = here.rename(at('from'), at('to'));
    await (is === 'nothing' ? expect(renaming).rejects.toThrow(/not exist|no folder/) : renaming);
    expect(await here.list(at(''))).toEqual(is === 'nothing' ? [] : ['to']);
    if (is !== 'nothing') expect((await here.stat(at(is === 'file' ? 'to' : 'to/inside'))).size).toBe(6);
  });
});
