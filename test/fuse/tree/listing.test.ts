import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { OpenFolderRecord, type OpenFolder } from '../../../fuse/calls/open-folder.js';
import { PackedRows } from '../../../fuse/tree/listed-pages.js';
import { BlobStore } from '../../../mounts/stores/blob/blob-store.js';
import { listingKey } from '../../../mounts/stores/paths.js';
import { startDfs, type Dfs } from '../../support/dfs/index.js';
import { startLink } from '../../support/link.js';
import { entries, put, statFile } from '../../support/store-calls.js';
import { testAccount } from '../../support/stores.js';
import { Machine, POINT, type MachineOptions } from '../machine.js';

let dfs: Dfs;
let link: Awaited<ReturnType<typeof startLink>>;
beforeAll(async () => void (link = await startLink((dfs = await startDfs({ hierarchical: false })).endpoint)));
afterAll(() => Promise.all([link.stop(), dfs.stop()]));

const numbered = (count: number) => Array.from({ length: count }, (_, n) => String(n).padStart(5, '0'));
const withInodes = (count: number) => ({ memory: count * 4096 });

async function folderOf(names: string[], pageSize: number, options?: MachineOptions) {
  const { containerName } = await dfs.container();
  const account = testAccount(link.endpoint, containerName, {
    kind: 'sas',
    query: dfs.sas({ container: containerName }),
  });
  const [store, other] = [new BlobStore(account), new BlobStore(account)];
  dfs.seed(containerName, names);
  dfs.quirks.pageSize = pageSize;
  const machine = await Machine.on(store, options);
  onTestFinished(() => machine.stop());
  link.reset();
  const { folder } = await machine.place('x');
  return {
    machine,
    store,
    other,
    folder,
    open: () => machine.vfs.openFolder(folder, undefined, true),
    pagesAsked: () => link.requests.filter((line) => line.includes('delimiter=')).length,
  };
}

/** Reads batches from a position on, until it has that many names. */
async function readOn(opened: OpenFolder, position: number, count = Infinity) {
  const names: string[] = [];
  for (let batch; names.length < count && (batch = await opened.read(position, 7)).length > 0;) {
    for (const entry of batch) {
      if (names.length === count) break;
      if (!/^\.\.?$/.test(entry.name)) names.push(entry.name);
      ({ position } = entry);
    }
  }
  return { names, position };
}

describe('a folder with more names than there are inodes', () => {
  const names = numbered(1000);

  test('is listed once for a stat of each name, in any order', async () => {
    const { machine, open } = await folderOf(names, 100, withInodes(400));
    expect((await readOn(await open(), 0)).names).toEqual(names);
    for (const name of [...names, ...names.toReversed()]) expect((await machine.stat(name)).size).toBe(1);
    expect([link.requests.length, machine.vfs.stats().inodes <= 400]).toEqual([10, true]);
  });

  test.each([
    ['its attributes have expired', 400],
    ['its pages do not fit either', 120],
  ])('is listed again a page at a time if %s', async (_, inodes) => {
    const { machine, open, pagesAsked } = await folderOf(names, 100, { ...withInodes(inodes), prefetch: true });
    await readOn(await open(), 0);
    machine.skip(11);
    link.reset();
    for (const name of names) await machine.stat(name);
    expect(pagesAsked()).toBeLessThanOrEqual(11);
    expect(link.requests.length).toBeLessThan(130);
  });

  test('does not bring back from its listing what was changed through this mount', async () => {
    const { machine, open } = await folderOf(names, 100, withInodes(400));
    const opened = await open();
    await machine.write('00900', 'longer');
    await machine.chmod('00901', 0o600);
    await machine.unlink('00902');
    await machine.rename('00903', 'moved');
    for (const name of [...names.slice(0, 800), ...names.slice(0, 800)]) await machine.stat(name);
    expect((await machine.place('x')).folder.children.has('00900')).toBe(false);
    const listed = (await readOn(opened, 2)).names;
    expect(listed.filter((name) => /^0090[0-4]/.test(name))).toEqual(['00900', '00901', '00904']);
    expect([(await machine.stat('00900')).size, (await machine.stat('00901')).mode]).toEqual([6, 0o600]);
    for (const name of ['00902', '00903']) await expect(machine.stat(name)).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('shows a file that was open at opendir, and has been stored and dropped since', async () => {
    const { machine, open } = await folderOf(names, 100, withInodes(400));
    const file = await machine.open('new', 'w');
    const opened = await open();
    await file.close();
    await machine.settle();
    expect((await readOn(opened, 2)).names).toEqual([...names, 'new']);
  });

  test('is whole for each of many readers, who share one bound and a renamed folder', async () => {
    const { machine } = await folderOf(
      names.slice(0, 300).map((name) => `d/${name}`),
      50,
      withInodes(40),
    );
    const { folder } = await machine.place('d/x');
    const readers = await Promise.all([1, 2, 3, 4].map(() => machine.vfs.openFolder(folder, undefined, true)));
    const starts = await Promise.all(readers.map((opened, n) => readOn(opened, 2, 60 * n)));
    await machine.rename('d', 'e');
    const rests = await Promise.all(readers.map((opened, n) => readOn(opened, starts[n].position)));
    for (const [n, rest] of rests.entries()) expect([...starts[n].names, ...rest.names]).toEqual(names.slice(0, 300));
    expect(machine.vfs.inodes.listings.rows.calculatedSize).toBeLessThanOrEqual(40 * 512);
  });

  test('is listed and removed through the socket', async () => {
    const { machine, other } = await folderOf(
      names.slice(0, 300).map((name) => `d/${name}`),
      50,
      withInodes(40),
    );
    const listed = [];
    for await (const { name } of machine.files.list(`${POINT}/d`)) listed.push(name);
    expect(listed).toEqual(names.slice(0, 300));
    await machine.files.remove(`${POINT}/d`, { recursive: true });
    expect(await entries(other)).toEqual([]);
  });
});

describe('a position', () => {
  const names = numbered(60);

  test('leads on from its name on another descriptor, whoever has deleted that name and those around it', async () => {
    const { machine, other, open } = await folderOf(names, 9);
    const first = await open();
    const { position } = await readOn(first, 0, 20);
    first.close();
    for (const name of names.slice(0, 20)) await machine.unlink(name);
    for (const name of names.slice(20, 25)) await other.removeFile(name, (await statFile(other, name)).etag);
    await put(other, '00000 before', '');
    expect((await readOn(await open(), position)).names).toEqual(names.slice(25));
  });

  test('leads on in another process: by the record, by its name alone, and else from the start', async () => {
    const { machine, other, open } = await folderOf(names, 9);
    const opened = await open();
    const { position } = await readOn(opened, 0, 20);
    const { keys } = OpenFolderRecord.parse(JSON.parse(JSON.stringify(opened.record)));
    const readElsewhere = async (keys: string[]) => {
      const next = await Machine.on(other);
      onTestFinished(() => next.stop());
      return (await readOn(next.vfs.reopenFolder({ folder: (await next.inode('')).id, keys })!, position)).names;
    };
    expect(await readElsewhere([])).toEqual(names.slice(20));
    await machine.unlink(names[19]);
    expect(await readElsewhere(keys)).toEqual(names.slice(20));
    expect(await readElsewhere([])).toEqual(names.toSpliced(19, 1));
  });
});

test('pages follow each other in the order of their keys, however names and folders interleave', async () => {
  const name = fc.string({ unit: fc.constantFrom('a', 'b', '-', '0'), minLength: 1, maxLength: 3 });
  const blob = fc.tuple(name, fc.boolean()).map(([first, isFolder]) => (isFolder ? `${first}/f` : first));
  const property = fc.asyncProperty(
    fc.uniqueArray(blob, { size: 'medium' }),
    fc.integer({ min: 1, max: 5 }),
    async (blobs, size) => {
      const { store } = await folderOf(blobs, size);
      const keys = new Set(blobs.map((each) => each.replace('/f', '/')));
      for (const step of ['next', 'resume'] as const) {
        const listed: string[] = [];
        for (let page = await store.list(''); ; page = await page[step]()) {
          listed.push(...page.entries.map(listingKey).sort());
          if (!page[step]) break;
        }
        expect(listed).toEqual([...keys].filter((key) => !keys.has(`${key}/`)).sort());
      }
    },
  );
  await fc.assert(property, { seed: 24, numRuns: 12 });
});

test('a name that a store gives too late for its order is still listed', async () => {
  const { machine, store } = await folderOf([...'abc'], 9);
  const [a, b, c] = await entries(store);
  store.list = async () => ({ entries: [b], next: async () => ({ entries: [a, c], next: undefined }) });
  expect(await machine.list()).toEqual([...'abc']);
});

test('a page that was fetched early is asked for once, and brings back no name that was removed meanwhile', async () => {
  const { machine, folder, pagesAsked } = await folderOf([...'abcdefgh'], 2);
  const listed: string[] = [];
  for await (const page of machine.vfs.list(folder)) {
    listed.push(...page.map(({ name }) => name));
    if (listed.at(-1) !== 'c') continue;
    await expect.poll(pagesAsked).toBe(3);
    await machine.unlink('f');
  }
  expect([listed, pagesAsked()]).toEqual([[...'abcdegh'], 4]);
  await expect(machine.stat('f')).rejects.toMatchObject({ code: 'ENOENT' });
});

test('packed rows give back the entries that went in', async () => {
  const { store, other } = await folderOf(['d/f', 'é😀 "\\'], 9);
  await put(other, 'owned', 'x', { mode: 0o600, owner: { uid: 1, gid: 2 }, mtimeNs: -(2n ** 62n) });
  const all = await entries(store);
  const rows = new PackedRows(all.map((entry) => ({ key: listingKey(entry), entry })));
  expect(all.map((_, index) => rows.entryAt(index))).toStrictEqual(all);
});

test('inodes with large extended attributes take the place of several', async () => {
  const { machine, folder } = await folderOf(numbered(100), 5000, withInodes(128));
  for (const name of numbered(100)) {
    const file = await machine.vfs.lookup(folder, name);
    await machine.vfs.setXattr(file!, { name: 'user.note', value: 'x'.repeat(7000), exists: undefined });
  }
  expect(machine.vfs.inodes.size).toBeLessThan(32);
  await machine.vfs.forgetMetadata();
  for await (const batch of machine.vfs.list(folder)) expect(batch).not.toEqual([]);
  expect(machine.vfs.inodes.size).toBeLessThan(32);
});
