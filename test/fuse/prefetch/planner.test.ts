import { describe, expect, test, vi } from 'vitest';
import { MiB, noise, put } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import type { MachineOptions } from '../machine.js';

const machines = useMachines('datalake');
const start = (options?: MachineOptions) => machines({ prefetch: true, ...options });
const numbered = (count: number) => Array.from({ length: count }, (_, n) => String(n).padStart(2, '0'));

describe('reading a folder', () => {
  test('the third file in order fetches the next ones, and one file fetches nothing else', async () => {
    const { machine, other, link, requestsOf } = await start();
    await Promise.all(numbered(30).map((name) => put(other, name, name)));
    await machine.list();
    expect(await requestsOf(() => machine.read('20'))).toHaveLength(1);
    for (const name of ['00', '01', '02']) await machine.read(name);
    await expect
      .poll(() => link.requests.filter((line) => /\/0[3-6]\?/.test(line)), { timeout: 30_000 })
      .toHaveLength(4);
    for (const name of numbered(30)) expect(await machine.text(name)).toBe(name);
    expect(link.requests.filter((line) => !line.includes('comp=list'))).toHaveLength(30);
  });
});

describe('the count of what was fetched ahead', () => {
  test('shows what no reader has taken', async () => {
    const { machine, other } = await start();
    await Promise.all(numbered(7).map((name) => put(other, name, 'abc')));
    await machine.list();
    for (const name of ['00', '01', '02']) await machine.read(name);
    await expect.poll(() => machine.vfs.stats().ahead, { timeout: 30_000 }).toEqual({ fetched: 21, unused: 12 });
    await machine.read('03');
    expect(machine.vfs.stats().ahead).toEqual({ fetched: 21, unused: 9 });
  });
});

test('a file that was just written is read with no request after its chmod and its rename', async () => {
  const { machine, requestsOf } = await start();
  await machine.write('scratch', 'bytes');
  await machine.chmod('scratch', 0o600);
  await machine.rename('scratch', 'final');
  expect(await requestsOf(async () => expect(await machine.text('final')).toBe('bytes'))).toEqual([]);
});

describe('walking a tree', () => {
  async function walking() {
    const world = await start();
    await Promise.all(numbered(6).map((name) => put(world.other, `${name}/f`, name)));
    const listings = () => world.link.requests.filter((line) => line.includes('comp=list')).length;
    await world.machine.list('', 1);
    await world.machine.list('00', 1);
    expect(listings()).toBe(2);
    const list = world.store.list.bind(world.store);
    const pages: Promise<unknown>[] = [];
    world.store.list = (folder) => (pages[pages.length] = list(folder));
    await world.machine.list('01', 1);
    await Promise.all(pages);
    expect(listings()).toBe(7);
    for (const name of numbered(6)) await put(world.other, `${name}/late`, '');
    return world;
  }

  test('a listing made ahead serves its own walk, once', async () => {
    const { machine } = await walking();
    expect(await machine.list('03', 2)).toEqual(['f', 'late']);
    expect(await machine.list('02', 1)).toEqual(['f']);
    expect(await machine.list('02', 1)).toEqual(['f', 'late']);
  });

  test('a walk goes on although it lists a folder twice, as `rm -r` does', async () => {
    const { machine } = await walking();
    expect(await machine.list('01', 1)).toEqual(['f', 'late']);
    expect(await machine.list('02', 1)).toEqual(['f']);
  });

  test('a listing made ahead does not serve after 2 s', async () => {
    const { machine } = await walking();
    machine.skip(2);
    expect(await machine.list('02', 1)).toEqual(['f', 'late']);
  });

  test('it does not after a change below it through this mount', async () => {
    const { machine } = await walking();
    await machine.write('02/own', 'x');
    expect(await machine.list('02', 1)).toEqual(['f', 'late', 'own']);
  });
});

describe('files of listed folders', () => {
  const reads = (requests: string[]) => requests.filter((line) => !line.includes('comp=list')).length;

  test('are fetched ahead across folders, in the order of a walk', async () => {
    const { machine, other, link } = await start();
    const paths = ['a/0', 'a/1', 'a/2', 'b/c/0', 'b/d', 'e', 'f/0', 'g'];
    await Promise.all(paths.map((path) => put(other, path, path)));
    for (const folder of ['', 'a', 'b', 'b/c', 'f']) await machine.list(folder);
    link.reset();
    for (const path of paths.slice(0, 3)) await machine.read(path);
    await expect.poll(() => reads(link.requests), { timeout: 30_000 }).toBe(7);
    for (const path of paths) expect(await machine.text(path)).toBe(path);
    expect(reads(link.requests)).toBe(8);
  });

  test('are all fetched once a dozen have been opened in no order', async () => {
    const { machine, other, link } = await start();
    const names = numbered(60);
    await Promise.all(names.map((name) => put(other, name, name)));
    await machine.list();
    for (let n = 0; n < 11; n++) await machine.read(names[55 - 5 * n]);
    expect(reads(link.requests)).toBe(11);
    await machine.read(names[0]);
    await expect.poll(() => reads(link.requests), { timeout: 30_000 }).toBe(60);
  });

  test('are confirmed by one listing when they are opened again in quick succession', async () => {
    const { machine, other, link } = await start();
    const names = numbered(30);
    await Promise.all(names.map((name) => put(other, name, name)));
    for (const name of await machine.list()) await machine.read(name);
    machine.skip(2);
    const { folder } = await machine.place('00');
    const { listedAt } = folder;
    link.reset();
    for (const name of names.slice(0, 12)) await machine.read(name);
    await vi.waitUntil(() => folder.listedAt > listedAt, { timeout: 30_000 });
    for (const name of names) await machine.read(name);
    expect(link.requests.filter((line) => /\/\d\d\?|comp=list/.test(line))).toHaveLength(12 + 1);
  });
});

test('with prefetching off, nothing is fetched or listed before it is asked for', async () => {
  const { machine, other, link } = await start({ prefetch: false });
  await Promise.all(numbered(6).map((name) => put(other, `${name}/f`, noise(MiB))));
  await machine.list('', 1);
  for (const name of numbered(4)) {
    await machine.list(name, 1);
    const file = await machine.open(`${name}/f`, 'r');
    for (const at of [0, MiB / 4]) await file.read(at, MiB / 4);
    await file.close();
  }
  expect([link.requests.length, machine.vfs.stats().ahead.unused]).toEqual([1 + 4 * 3, 0]);
});
