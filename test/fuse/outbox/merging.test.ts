import { cpSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { names, put, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine } from '../machine.js';

const machines = useMachines('blob');
const WRITES = /^(PUT|DELETE)/;

/** Whatever is written to `slow` waits, and so does every empty file after it. */
async function behindSlowUpload() {
  const world = await machines({ writeBack: true });
  await world.machine.list();
  const release = world.hold(/^PUT .*\/slow/);
  await world.machine.write('slow', 'data');
  return { ...world, release };
}

/** With the queue full of other uploads, the next one cannot have begun when its rename comes. */
async function crowded() {
  const world = await machines({ writeBack: true });
  await world.machine.list();
  const crowd = Array.from({ length: 32 }, (_, n) => `crowd-${n}`);
  const release = world.hold(/^PUT .*\/crowd/);
  for (const name of crowd) await world.machine.write(name, 'x');
  await expect
    .poll(() => world.link.requests.filter((line) => /^PUT .*crowd/.test(line)), { timeout: 30_000 })
    .toHaveLength(crowd.length);
  const rest = async () => (await names(world.other)).filter((name) => !crowd.includes(name));
  return { ...world, release, rest };
}

describe('a write, its attributes and its rename', () => {
  test('become one upload', async () => {
    const { machine, other, link, release, rest } = await crowded();
    await machine.write('scratch', 'new');
    await machine.chmod('scratch', 0o600);
    await machine.rename('scratch', 'final');
    expect([await machine.text('final'), await rest()]).toEqual(['new', []]);
    release();
    await machine.settle();
    expect([await rest(), await text(other, 'final'), (await other.stat('final'))?.mode]).toEqual([
      ['final'],
      'new',
      0o600,
    ]);
    expect(link.requests.filter((line) => WRITES.test(line) && !line.includes('crowd'))).toHaveLength(1);
  });

  test('are one after a crash too, and keep their place in the order', async () => {
    const { machine, store, link, hold, rest } = await crowded();
    await machine.write('scratch', 'manifest');
    await machine.write('data', 'x');
    await machine.rename('scratch', 'final');
    const next = new Machine(machine.options);
    onTestFinished(() => next.stop());
    cpSync(machine.stateDir, next.stateDir, { recursive: true });
    const release = hold(/^PUT .*\/data/);
    await next.start(store);
    await expect
      .poll(() => next.vfs.uploads.list().map(({ path }) => path.split('/').at(-1)), { timeout: 30_000 })
      .toEqual(['data', 'final']);
    expect([await rest(), link.requests.filter((line) => /final|scratch/.test(line) && WRITES.test(line))]).toEqual([
      [],
      [],
    ]);
    release();
    await next.settle();
    expect(await rest()).toEqual(['data', 'final']);
    link.reset();
  });

  test('stay apart where the name is taken, so the file does not inherit from the one that it replaces', async () => {
    const { machine, other, link, release } = await crowded();
    await put(other, 'final', 'old');
    await machine.vfs.forgetMetadata();
    await machine.write('scratch', 'new');
    await machine.rename('scratch', 'final');
    release();
    await machine.settle();
    expect(await text(other, 'final')).toBe('new');
    expect(link.requests.filter((line) => /^PUT .*scratch(?!.*comp=block)/.test(line))).toHaveLength(1);
  });

  test('do not let a marker overtake the data', async () => {
    const { machine, other, release } = await behindSlowUpload();
    await machine.write('marker', '');
    await machine.chmod('marker', 0o600);
    await machine.rename('marker', '_SUCCESS');
    await machine.write('later', 'x');
    await expect.poll(() => names(other), { timeout: 30_000 }).toEqual(['later']);
    release();
    await machine.settle();
    expect(await names(other)).toEqual(['_SUCCESS', 'later', 'slow']);
  });
});

describe('a run of deletes', () => {
  async function filled(writeBack = true) {
    const world = await machines({ writeBack });
    const files = ['d/0', 'd/1', 'd/2', 'd/3'];
    await Promise.all(files.map((path) => put(world.other, path, 'x')));
    await world.machine.list('d');
    await world.machine.unlink('d/0');
    return { ...world, rest: files.slice(1) };
  }

  test('is queued after the first, and goes side by side', async () => {
    const { machine, other, link, hold } = await filled();
    const release = hold(/^DELETE/);
    for (const path of ['d/1', 'd/2']) await machine.unlink(path);
    await expect
      .poll(() => link.requests.filter((line) => line.startsWith('DELETE')), { timeout: 30_000 })
      .toHaveLength(3);
    release();
    await machine.settle();
    expect(await names(other, 'd')).toEqual(['3']);
  });

  test.each([true, false])('leaves a folder that was only a prefix (write-back: %s)', async (writeBack) => {
    const { machine, other, rest } = await filled(writeBack);
    for (const path of rest) await machine.unlink(path);
    await machine.settle();
    expect([await names(other), await names(other, 'd')]).toEqual([['d/'], []]);
  });

  test('is over when rmdir returns', async () => {
    const { machine, other, rest } = await filled();
    for (const path of rest) await machine.unlink(path);
    await machine.rmdir('d');
    expect(await names(other)).toEqual([]);
  });

  test.each(['d/new', 'd/3'])('fails rmdir if another writer has put %s', async (theirs) => {
    const { machine, other, rest, hold } = await filled();
    const old = await other.stat(theirs);
    await put(other, theirs, 'theirs', { replaces: old?.kind === 'file' ? old.etag : undefined });
    const release = hold(/^PUT .*\/busy/);
    await machine.write('busy', 'x');
    for (const path of rest) await machine.unlink(path);
    release();
    await expect(machine.rmdir('d')).rejects.toMatchObject({ code: 'ENOTEMPTY' });
    expect(await text(other, theirs)).toBe('theirs');
  });
});
