import { expect, test } from 'vitest';
import { MiB, noise, put } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import type { MachineOptions } from '../machine.js';

const machines = useMachines('datalake');
const start = (options?: MachineOptions) => machines({ prefetch: true, ...options });
const numbered = (count: number) => Array.from({ length: count }, (_, n) => String(n).padStart(2, '0'));

test('a file that was just written is read with no request after its chmod and its rename', async () => {
  const { machine, requestsOf } = await start();
  await machine.write('scratch', 'bytes');
  await machine.chmod('scratch', 0o600);
  await machine.rename('scratch', 'final');
  expect(await requestsOf(async () => expect(await machine.text('final')).toBe('bytes'))).toEqual([]);
});

test('with prefetching off, nothing is fetched or listed before it is asked for', async () => {
  const { machine, other, link } = await start({ prefetch: false });
  await Promise.all(numbered(6).map((name) => put(other, `${name}/f`, noise(MiB))));
  await machine.list();
  for (const name of numbered(4)) {
    await machine.list(name);
    const file = await machine.open(`${name}/f`, 'r');
    for (const at of [0, MiB / 4]) await file.read(at, MiB / 4);
    await file.close();
  }
  expect([link.requests.length, machine.vfs.stats().ahead.unused]).toEqual([1 + 4 * 3, 0]);
});
