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
    expect(link.count.requests).toBeLessThan(48);
  });

  test('what the kernel first asks for is on its way with the open', async () => {
    const { machine, other, store } = await start();
    await put(other, 'f', bytes);
    const asked = vi.spyOn(store, 'read');
    await (await machine.open('f', 'r')).close();
    expect(asked.mock.calls.map(([, , range]) => range)).toEqual([{ offset: 0, length: 256 * 1024 }]);
  });

  test('the next file of a folder is opened with as much of each end as was read of the last', async () => {
    const { machine, other, store } = await start();
    await Promise.all(['a', 'b'].map((name) => put(other, name, bytes.subarray(0, 4 * MiB))));
    const file = await machine.open('a', 'r');
    await file.read(4 * MiB - 5000, 5000);
    await file.close();
    const asked = vi.spyOn(store, 'read');
    await (await machine.open('b', 'r')).close();
    expect(asked.mock.calls.map(([, , { offset }]) => offset)).toEqual([0, 4 * MiB - 128 * 1024]);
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
