import { describe, expect, test, vi } from 'vitest';
import { MiB, noise, put, sha } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import type { MachineOptions } from '../machine.js';

const machines = useMachines('datalake');
const start = (options?: MachineOptions) => machines({ prefetch: true, ...options });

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
