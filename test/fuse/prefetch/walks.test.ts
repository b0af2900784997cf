import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Deferred } from '../../../base/deferred.js';
import { numbered, useLake } from './lake.js';

type World = Awaited<ReturnType<ReturnType<typeof useLake>>>;
const ORDERS = {
  'depth first': (left: string[], found: string[]) => [...found, ...left],
  'breadth first': (left: string[], found: string[]) => [...left, ...found],
  backwards: (left: string[], found: string[]) => [...found.toReversed(), ...left],
};

const REFUSAL = { status: 403, headers: { 'x-ms-error-code': 'AuthorizationPermissionMismatch' } };
const refusing =
  (prefix: string) =>
  ({ url = '' }) =>
    new RegExp(`prefix=${prefix}(&|$)`).test(url) && !url.includes('delimiter') ? REFUSAL : undefined;

/** The files below `top`. */
async function walk({ thread }: World, top: string, order = ORDERS['depth first'], each = () => {}) {
  const [walker, files] = [thread(1), new Array<string>()];
  for (let left = [top], path; (path = left.shift()) !== undefined; each()) {
    const folders: string[] = [];
    for (const { name, inode } of await walker.entries(path))
      (inode.kind === 'folder' ? folders : files).push(`${path}/${name}`);
    left = order(left, folders);
  }
  return files.sort();
}

describe.each([
  ['a flat account', false],
  ['a hierarchical account', true],
])('on %s', (_, hierarchical) => {
  const start = useLake(hierarchical);
  const table = numbered(20).flatMap((day) => ['a', 'b', 'c'].map((region) => `t/${day}/${region}/f`));

  describe('a walk', () => {
    test.each(Object.entries(ORDERS))('%s lists its tree at once', async (_, order) => {
      const world = await start([...table, 'u/elsewhere']);
      expect(await walk(world, 't', order)).toEqual(table);
      expect(world.listings()).toBe(3);
    });

    test('lists again once its listing is old, and not at all where it is too slow to use one', async () => {
      const world = await start(table);
      await walk(world, 't', undefined, () => world.machine.skip(0.05));
      expect(world.listings()).toBeLessThanOrEqual(5);
      world.machine.skip(10);
      world.link.reset();
      await walk(world, 't', undefined, () => world.machine.skip(3));
      expect([world.listings(), world.treeListings()]).toEqual([81, 0]);
    });

    test('goes back to its own page of a longer listing', async () => {
      const world = await start(table, { pageSize: 30 });
      expect(await walk(world, 't', undefined, () => world.machine.skip(0.2))).toEqual(table);
      expect(world.listings()).toBeLessThan(40);
    });

    test('by a pattern has its lookups answered too', async () => {
      const world = await start(table);
      const walker = world.thread(1);
      for (const day of await walker.list('t')) expect(await walker.finds(`t/${day}`, 'b')).toBe(true);
      for (const day of numbered(20)) expect(await walker.list(`t/${day}/b`)).toEqual(['f']);
      expect(world.link.requests).toHaveLength(4);
    });

    test('near the top of a large tree wastes few pages, and lists the folders side by side', async () => {
      const names = numbered(40).flatMap((top) => numbered(60).map((name) => `t/${top}/deep/${name}`));
      const world = await start(names, { pageSize: 50 });
      const walker = world.thread(1);
      let ahead = 0;
      for (const top of await walker.list('t')) {
        if (world.link.requests.some((line) => line.includes(`prefix=t%2F${top}%2F`))) ahead++;
        expect(await walker.list(`t/${top}`)).toEqual(['deep']);
      }
      expect(world.treeListings()).toBeLessThanOrEqual(4);
      expect(ahead).toBeGreaterThan(20);
    });

    test('lists the lower trees where that of the whole is refused', async () => {
      const names = numbered(3).flatMap((top) => table.map((name) => name.replace('t/', `t/${top}/`)));
      const world = await start(names);
      world.link.intercept(refusing('t%2F'));
      expect(await walk(world, 't')).toEqual(names);
      expect(world.listings()).toBeLessThan(60);
    });

    test('lists small trees side by side there', async () => {
      const world = await start(table);
      world.link.intercept(refusing('t%2F'));
      expect(await walk(world, 't')).toEqual(table);
      expect(world.listings()).toBeLessThan(40);
    });

    test('sees the changes that write-back has not sent yet', async () => {
      const world = await start(table, { writeBack: true });
      const gate = new Deferred();
      world.link.intercept(({ method }) => (method === 'PUT' || method === 'DELETE' ? gate.promise : undefined));
      await world.machine.write('t/010/a/new', 'x');
      await world.machine.unlink('t/011/a/f');
      const found = await walk(world, 't').finally(() => gate.resolve());
      expect(found).toEqual([...table.filter((name) => name !== 't/011/a/f'), 't/010/a/new'].sort());
      expect(world.treeListings()).toBeGreaterThan(0);
    });

    test('finds what a listing of each folder would, in any order and wherever the pages end', async () => {
      const name = fc.constantFrom('a', 'a.b', 'a-', 'a0', 'b', 'é');
      const paths = fc.array(fc.array(name, { minLength: 1, maxLength: 3 }), { minLength: 10, maxLength: 30 });
      const orders = fc.constantFrom(...Object.values(ORDERS));
      const property = fc.asyncProperty(
        paths,
        fc.integer({ min: 3, max: 12 }),
        orders,
        async (folders, pageSize, order) => {
          const files = [...new Set(folders.map((names) => `t/${names.join('/')}/f`))].sort();
          const world = await start(files, { pageSize });
          expect(await walk(world, 't', order, () => world.machine.skip(0.3))).toEqual(files);
        },
      );
      await fc.assert(property, { seed: 28, numRuns: 8 });
    });
  });

  describe('what was listed ahead', () => {
    /** Process 1 has come as far as t/001, and another machine has since added `late` to every folder. */
    async function walking() {
      const world = await start(numbered(6).flatMap((name) => [`t/${name}/f`, `t/${name}/sub/f`]));
      const walker = world.thread(1);
      for (const path of ['t', 't/000', 't/001']) await walker.list(path);
      world.add('t/late', ...numbered(6).flatMap((name) => [`t/${name}/late`, `t/${name}/sub/late`]));
      const isFresh = async (path: string, asker = walker) => (await asker.list(path)).includes('late');
      return { ...world, walker, isFresh };
    }

    test('answers the listings and lookups of all threads of that process', async () => {
      const { walker, isFresh, thread } = await walking();
      expect([await isFresh('t/002'), await isFresh('t/002'), await walker.finds('t/002', 'late')]).toEqual([
        false,
        false,
        false,
      ]);
      expect([await isFresh('t/003', thread(1, 7)), await walker.finds('t/004', 'late')]).toEqual([false, false]);
    });

    test('answers no other process, and nobody who is not known', async () => {
      const { isFresh, thread, machine } = await walking();
      expect([await isFresh('t/002', thread(2)), await thread(2).finds('t/003', 'late')]).toEqual([true, true]);
      expect(await machine.list('t/004')).toContain('late');
      expect((await machine.stat('t/005/late')).kind).toBe('file');
    });

    test('does not reach another who is reading the folder', async () => {
      const { machine, walker } = await walking();
      const opened = await machine.vfs.openFolder((await machine.place('t/002/x')).folder, undefined, false);
      await walker.list('t/002');
      expect((await opened.read(2, 10)).map(({ name }) => name)).toContain('late');
    });

    test('lasts 2 s from its request, although the walk goes on', async () => {
      const { machine, isFresh } = await walking();
      machine.skip(1.9);
      expect(await isFresh('t/002')).toBe(false);
      machine.skip(0.1);
      expect(await isFresh('t/003')).toBe(true);
    });

    test('does not answer for a folder that the walk has passed, nor below one that it has come back to', async () => {
      const { walker, isFresh } = await walking();
      for (const path of ['t/002', 't/003', 't/004']) await walker.list(path);
      expect([await isFresh('t/002'), await isFresh('t/002/sub')]).toEqual([true, true]);
      expect([await walker.finds('t/003', 'late'), await isFresh('t/003/sub')]).toEqual([true, true]);
      expect([await isFresh('t'), await isFresh('t/005')]).toEqual([true, true]);
    });

    test('does not answer there either once the tree has been listed again', async () => {
      const { machine, walker, add, treeListings } = await walking();
      machine.skip(2);
      for (const path of ['t/002', 't/003', 't/004']) await walker.list(path);
      add('t/000/later');
      expect([treeListings(), await walker.list('t/000')]).toEqual([2, ['f', 'late', 'later', 'sub']]);
    });

    test('is all that answers: a folder that had to be listed by itself is listed each time', async () => {
      const { machine, walker, add } = await walking();
      machine.skip(10);
      await walker.list('t/002');
      add('t/002/later');
      expect(await walker.list('t/002')).toContain('later');
    });

    test('does not keep a name from whoever waits for it', async () => {
      const { machine, walker } = await walking();
      await walker.list('t/002');
      machine.skip(0.1);
      expect(await walker.finds('t/002', 'late')).toBe(true);
    });

    test.each(['t/002/own', 't/002/sub/own'])('ends with a change to %s through this mount', async (path) => {
      const { machine, isFresh } = await walking();
      await machine.write(path, 'x');
      expect(await isFresh('t/002')).toBe(true);
    });

    test('ends when cached metadata is forgotten', async () => {
      const { machine, isFresh } = await walking();
      await machine.vfs.forgetMetadata();
      expect(await isFresh('t/002')).toBe(true);
    });

    test('does not bring back what was removed while it was on its way', async () => {
      const { machine, thread, link } = await start(numbered(4).flatMap((name) => [`t/${name}/f`, `t/${name}/g`]));
      const walker = thread(1);
      await machine.stat('t/003/f');
      machine.skip(5);
      for (const path of ['t', 't/000']) await walker.list(path);
      const { store } = (await machine.inode('t')).mount;
      const listTree = store.listTree!.bind(store);
      store.listTree = (top, now) => {
        const tree = listTree(top, now);
        return { ...tree, around: (folder) => tree.around(folder).finally(() => machine.unlink('t/003/f')) };
      };
      await walker.list('t/001');
      expect(link.requests.some((line) => line.startsWith('DELETE'))).toBe(true);
      expect([await walker.list('t/002'), await walker.list('t/003')]).toEqual([['f', 'g'], ['g']]);
    });
  });

  test('a process that lists one folder after another, or only looks names up, is no walk', async () => {
    const { thread, add } = await start(table);
    for (const day of numbered(5)) await thread(1).list(`t/${day}`);
    for (const day of numbered(10)) await thread(2).finds(`t/${day}/a`, 'f');
    add('t/010/late', 't/011/late');
    expect([await thread(1).list('t/010'), await thread(2).finds('t/011', 'late')]).toEqual([
      ['a', 'b', 'c', 'late'],
      true,
    ]);
  });
});
