/** journal/ and journal-2/ hold what ea9b274 and 813d31d had queued under --write-back when they were killed. */
import { cpSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { useMachines } from '../fuse/fixture.js';
import { Machine } from '../fuse/machine.js';
import { names, text } from '../support/store-calls.js';

const machines = useMachines('blob');

test('the queue of the first release is finished', async () => {
  const { other } = await machines();
  const next = new Machine({ writeBack: true });
  cpSync(new URL('journal', import.meta.url), next.stateDir, { recursive: true });
  await next.start(Object.assign(other, { id: 'https://127.0.0.1:33199/lakeaccount/lake/' }));
  onTestFinished(() => next.stop());
  await next.settle();
  expect([await names(other), next.vfs.uploads.list()]).toEqual([['large', 'small'], []]);
  expect([await text(other, 'small'), (await other.stat('small'))?.mode]).toEqual(['small', 0o600]);
  expect(await text(other, 'large')).toBe('large\n'.repeat(11_000));
});

test('so is that of 813d31d, whose failed upload holds back its folder until it is retried', async () => {
  const { other } = await machines();
  await other.makeFolder('team', { mode: undefined, mtimeNs: 0n });
  const next = new Machine({ writeBack: true });
  cpSync(new URL('journal-2', import.meta.url), next.stateDir, { recursive: true });
  await next.start(Object.assign(other, { id: 'http://127.0.0.1:40761/lakeaccount/lake/' }));
  onTestFinished(() => next.stop());
  await next.settle();
  expect([await text(other, 'team/data'), (await other.stat('team'))?.mode]).toEqual(['rows', 0o700]);
  const failed = next.vfs.uploads.list();
  expect(failed.map(({ path }) => path)).toEqual(['/mnt/lake/refused', '/mnt/lake/manifest']);
  for (const { id } of failed) await next.vfs.uploads.retry(id, { overwrite: false });
  expect([await text(other, 'refused'), await text(other, 'manifest')]).toEqual(['kept', 'all']);
});
