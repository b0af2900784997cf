/** hand-over/ has a record of each version, and the script that writes the present one. */
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { HandOver } from '../../daemon/process/succession.js';
import { restoreFilesystem } from '../../fuse/hand-over/restore.js';
import { useMachines } from '../fuse/fixture.js';
import { Machine } from '../fuse/machine.js';
import { names, text } from '../support/store-calls.js';

const machines = useMachines('blob');
const fixture = (version: number) =>
  JSON.parse(readFileSync(new URL(`hand-over/${version}.json`, import.meta.url), 'utf8'));

async function successor() {
  const { other } = await machines();
  const next = await Machine.on(Object.assign(other, { id: 'https://127.0.0.1/account/lake/' }), { writeBack: true });
  Object.assign(next.vfs.root.mount.store, { id: 'file:///root' });
  onTestFinished(() => next.stop());
  return { next, other };
}

function* objectsIn(value: unknown): Generator<Record<string, unknown>> {
  if (typeof value !== 'object' || value === null) return;
  if (!Array.isArray(value)) yield value as Record<string, unknown>;
  for (const inner of Object.values(value)) yield* objectsIn(inner);
}

test('version 2 goes on with its open file, its queue and its begun upload', async () => {
  const { next, other } = await successor();
  const { handles, resume } = restoreFilesystem(next.vfs, HandOver.parse(fixture(2)).filesystem);
  resume();
  const [handle] = handles.values();
  await handle!.write(handle!.file.size, Buffer.from('and after'));
  await handle!.flush().finally(() => handle!.release());
  await next.files.resumed().get(1)!.commit();
  await next.settle();
  expect(await names(other)).toEqual(['_SUCCESS', 'begun', 'open', 'queued']);
  expect(await Promise.all(['open', 'queued', 'begun'].map((name) => text(other, name)))).toEqual([
    'before and after',
    'queued',
    'begun',
  ]);
});

test('a record is refused if any key, however deep, is missing or has another name', () => {
  const record = fixture(HandOver.shape.version.value);
  const accepted: string[] = [];
  for (const object of objectsIn(record)) {
    for (const [key, value] of Object.entries(object)) {
      delete object[key];
      if (HandOver.safeParse(record).success) accepted.push(`without ${key}`);
      Object.assign(object, { [key]: value, [`${key}2`]: value });
      if (HandOver.safeParse(record).success) accepted.push(`with ${key}2`);
      delete object[`${key}2`];
    }
  }
  expect([accepted, HandOver.safeParse(record).success]).toEqual([[], true]);
});

test.each(['drafts', 'stagingFiles', 'storedFiles'] as const)(
  'a record whose %s are missing is refused',
  async (list) => {
    const { next } = await successor();
    const { filesystem } = HandOver.parse(fixture(HandOver.shape.version.value));
    expect(() => restoreFilesystem(next.vfs, { ...filesystem, [list]: [] })).toThrow(/is missing/);
  },
);
