import { describe, expect, test } from 'vitest';
import { numbered, useLake } from './lake.js';

const PATIENT = { timeout: 30_000 };
const shuffled = (names: string[]) => names.map((_, n) => names[(n * 37) % names.length]!);

describe.each([
  ['a flat account', false],
  ['a hierarchical account', true],
])('on %s', (_, hierarchical) => {
  const start = useLake(hierarchical);
  const folder = numbered(40).map((name) => `d/${name}`);
  const partitions = numbered(40).map((name) => `d/${name}/part`);
  const mixed = numbered(40).map((name) => `d/${name.slice(0, 2)}/${name}`);

  test.each([
    ['in order', folder],
    ['backwards', folder.toReversed()],
    ['in no order', shuffled(folder)],
    ['one to a folder', partitions],
    ['in no order of several folders', shuffled(mixed)],
  ])('files that are opened by name, %s, are mostly there already, and each is fetched once', async (_, names) => {
    const { machine, fetched, asked } = await start(names);
    let missed = 0;
    for (const name of names) {
      await machine.stat(name);
      if (!fetched().includes(name)) missed++;
      expect(await machine.text(name)).toBe('x');
    }
    expect(fetched().sort()).toEqual(names.toSorted());
    expect(missed).toBeLessThanOrEqual(10);
    expect(asked()).toBeLessThanOrEqual(12);
  });

  test('two files fetch nothing else, and a third only a few, of their own folder', async () => {
    const { machine, fetched } = await start([...folder, 'e/f']);
    for (const path of ['', 'd', 'e']) await machine.list(path);
    for (const name of folder.slice(35, 37)) await machine.read(name);
    expect(fetched()).toHaveLength(2);
    await machine.read(folder[37]!);
    expect(fetched().sort()).toEqual(folder.slice(29));
    await expect.poll(() => machine.vfs.stats().ahead, PATIENT).toEqual({ fetched: 11, unused: 8 });
  });

  test('a sample of a large folder wastes less than it reads', async () => {
    const names = numbered(1000);
    const { machine, fetched } = await start(names);
    await machine.list();
    for (let n = 0; n < 12; n++) await machine.read(names[(n * 377) % 1000]!);
    expect(fetched().length).toBeLessThan(24);
  });

  test.each([
    ['one folder', folder],
    ['many folders', shuffled(partitions)],
  ])('a second epoch over %s is confirmed by listings, which show what was replaced', async (_, names) => {
    const { machine, link, add } = await start(names);
    for (const name of names) await machine.read(name);
    machine.skip(2);
    add(names.at(-1)!);
    link.reset();
    for (const name of names) await machine.read(name);
    expect(link.requests.length).toBeLessThanOrEqual(6);
    expect(link.requests.at(-1)).toContain(`/${names.at(-1)}?`);
  });
});
