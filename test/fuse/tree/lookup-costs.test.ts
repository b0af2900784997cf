import { expect, test } from 'vitest';
import { ATTRIBUTES, put } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';

const start = useMachines('blob');
const kinds = (requests: string[]) =>
  requests.map((line) => (line.includes('comp=list') ? 'list' : line.split(' ')[0]));

test('on a flat account, only a folder with no marker takes a listing to confirm', async () => {
  const { machine, other, requestsOf } = await start();
  await Promise.all([other.makeFolder('marked', ATTRIBUTES), put(other, 'bare/f', ''), put(other, 'f', '')]);
  for (const [name, request] of Object.entries({ marked: 'HEAD', f: 'HEAD', bare: 'list' })) {
    await machine.stat(name);
    machine.skip(11);
    expect(kinds(await requestsOf(() => machine.stat(name)))).toEqual([request]);
  }
});

test('a folder stays one when its marker goes, or a blob takes its name', async () => {
  const { machine, other, container } = await start();
  await other.makeFolder('d', ATTRIBUTES);
  await put(other, 'd/f', '');
  await machine.stat('d');
  await container!.getBlockBlobClient('d').upload('bytes', 5);
  machine.skip(11);
  expect((await machine.stat('d')).kind).toBe('folder');
});

test('files that are opened by name share one listing, and missing names start none', async () => {
  const { machine, other, requestsOf } = await start({ prefetch: true });
  const names = Array.from({ length: 24 }, (_, n) => `f${n}`);
  await Promise.all(names.map((name) => put(other, name, '')));
  const requests = await requestsOf(async () => {
    for (const name of names.slice(0, 10)) await expect(machine.stat(`no ${name}`)).rejects.toThrow();
    for (const name of names) await machine.stat(name);
  });
  expect(kinds(requests)).toEqual(Array(10 + 3 + 1).fill('list'));
  await put(other, 'late/f', '');
  expect((await machine.stat('late')).kind).toBe('folder');
});
