import { describe, expect, test, vi } from 'vitest';
import { MiB, noise, put, sha } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import type { MachineOptions } from '../machine.js';

const machines = useMachines('datalake');
const start = (options?: MachineOptions) => machines({ prefetch: true, ...options });
const numbered = (count: number) => Array.from({ length: count }, (_, n) => String(n).padStart(2, '0'));

describe('reading a file', () => {
  const bytes = noise(24 * MiB);

  test('a sequential reader gets ranges ahead, and each byte once', async () => {
    const { machine, other, link } = await start();
    await put(other, 'f', bytes);
    expect(sha(await machine.read('f'))).toBe(sha(bytes));
    expect(link.count.down).toBe(bytes.length);
    expect(link.count.requests).toBeLessThan(32);
  });

  test('scattered reads and the head of a file fetch only their blocks', async () => {
    const { machine, other, link } = await start();
    await put(other, 'f', bytes);
    const file = await machine.open('f', 'r');
    for (const at of [0, 20, 5, 15, 10].map((n) => n * MiB + 7)) {
      expect(await file.read(at, 4096)).toEqual(bytes.subarray(at, at + 4096));
    }
    await file.close();
    expect(link.count.down).toBe(256 * 1024 + 4 * 128 * 1024);
  });

  test('what the kernel first asks for is on its way with the open', async () => {
    const { machine, other, store } = await start();
    await put(other, 'f', bytes);
    const asked = vi.spyOn(store, 'read');
    await (await machine.open('f', 'r')).close();
    expect(asked.mock.calls.map(([, , range]) => range)).toEqual([{ offset: 0, length: 256 * 1024 }]);
  });

  test('a footer and one column fetch little more than those', async () => {
    const { machine, other, link } = await start();
    await put(other, 'f', bytes);
    const file = await machine.open('f', 'r');
    await file.read(bytes.length - 8, 8);
    for (let at = 4 * MiB; at < 12 * MiB; at += 1 << 17) await file.read(at, 1 << 17);
    await file.close();
    expect(link.count.down).toBeLessThan(10.5 * MiB);
  });

  test('later chunks of a column take three requests each, and a short read after them fetches nothing more', async () => {
    const { machine, other, store, requestsOf } = await start();
    await put(other, 'f', bytes);
    // The link may still be carrying what the test before has called off.
    const asked = vi.spyOn(store, 'read');
    const file = await machine.open('f', 'r');
    const readChunk = async (from: number) => {
      for (let at = from; at < from + MiB; at += 1 << 17) {
        expect(sha(await file.read(at, 1 << 17))).toBe(sha(bytes.subarray(at, at + (1 << 17))));
      }
    };
    for (const from of [3 * MiB, 7 * MiB]) await readChunk(from);
    for (const from of [11 * MiB, 15 * MiB]) expect(await requestsOf(() => readChunk(from))).toHaveLength(3);
    await file.read(20 * MiB, 1 << 16);
    await file.close();
    expect(asked.mock.calls.reduce((sum, [, , { length }]) => sum + length, 0)).toBe(4 * MiB + (3 << 17));
  });

  test('a reader of long parts in no order gets the rest ahead, and no byte twice', async () => {
    const { machine, other, store } = await start({ memory: 128 * MiB });
    const weights = noise(48 * MiB);
    await put(other, 'f', weights);
    const asked = vi.spyOn(store, 'read');
    const fetched = () => asked.mock.calls.reduce((sum, [, , { length }]) => sum + length, 0);
    const file = await machine.open('f', 'r');
    for (const part of [9, 7, 5, 3, 1]) {
      for (let at = part * 4 * MiB; at < (part + 1) * 4 * MiB; at += MiB) {
        expect((await file.read(at, MiB)).equals(weights.subarray(at, at + MiB))).toBe(true);
      }
    }
    expect(fetched()).toBe(weights.length);
    await file.close();
  });

  test('the cache stays within its share of the memory budget', async () => {
    const { machine, other } = await start({ memory: 8 * MiB });
    await put(other, 'f', bytes);
    expect(sha(await machine.read('f'))).toBe(sha(bytes));
    expect(machine.vfs.stats().cacheBytes).toBeLessThanOrEqual(5 * MiB);
  });

  test('a reader is not failed by the close of another, whose readahead it was waiting for', async () => {
    const { machine, other, hold } = await start();
    await put(other, 'f', bytes);
    const [first, second] = [await machine.open('f', 'r'), await machine.open('f', 'r')];
    await second.read(1 << 17, 1 << 17);
    await first.read(0, 1 << 17);
    const release = hold(/^GET/);
    await first.read(1 << 17, 1 << 17);
    const waiting = second.read(MiB / 2, 10);
    await first.close();
    release();
    expect(await waiting).toEqual(bytes.subarray(MiB / 2, MiB / 2 + 10));
    await second.close();
  });
});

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
