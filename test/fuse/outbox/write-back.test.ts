import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { cpSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { countUnsaved } from '../../../fuse/outbox/journal.js';
import type { Store } from '../../../mounts/stores/store.js';
import { refusal } from '../../support/link.js';
import { names, noise, put, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';

const machines = useMachines('blob');
const start = () => machines({ writeBack: true });
const WRITES = /^(PUT|DELETE)/;

/** A second machine that starts on what a kill of the first would leave on disk now. */
async function afterCrash(machine: Machine, store: Store | undefined, damage?: (stateDir: string) => void) {
  const next = new Machine(machine.options);
  cpSync(machine.stateDir, next.stateDir, { recursive: true });
  damage?.(next.stateDir);
  await next.start(store);
  onTestFinished(() => next.stop());
  return next;
}

test('close, rename, chmod and delete return before the store answers, and the mount shows them', async () => {
  const { machine, other, hold } = await start();
  await put(other, 'old', 'remote');
  await put(other, 'gone', 'remote');
  const release = hold(WRITES);
  await machine.write('tmp', 'new');
  await machine.rename('tmp', 'final');
  await machine.chmod('final', 0o600);
  await machine.rename('old', 'moved');
  await machine.unlink('gone');
  await machine.vfs.forgetMetadata();
  expect([await machine.list(), await machine.text('final'), await machine.text('moved')]).toEqual([
    ['final', 'moved'],
    'new',
    'remote',
  ]);
  expect(countUnsaved(machine.stateDir)).toBe(3);
  release();
  await machine.settle();
  expect([await names(other), (await other.stat('final'))?.mode]).toEqual([['final', 'moved'], 0o600]);
});

test('uploads run side by side, and a marker, a rename and a delete wait for them', async () => {
  const { machine, other, link, hold } = await start();
  await put(other, 'input', 'x');
  await machine.list();
  link.reset();
  const release = hold(/^PUT .*part-0/);
  for (const name of ['part-0', 'part-1', 'log.tmp']) await machine.write(name, name);
  await machine.write('_SUCCESS', '');
  await machine.rename('log.tmp', 'log');
  await machine.unlink('input');
  await expect.poll(() => names(other)).toEqual(['input', 'log.tmp', 'part-1']);
  expect(link.requests).toHaveLength(3);
  release();
  await machine.settle();
  expect(await names(other)).toEqual(['_SUCCESS', 'log', 'part-0', 'part-1']);
});

test('closes that pile up behind an upload become one', async () => {
  const { machine, other, link, hold } = await start();
  const release = hold(WRITES);
  for (const line of 'abcdef') await machine.write('log', line, 'a');
  release();
  await machine.settle();
  expect([await text(other, 'log'), link.requests.filter((line) => WRITES.test(line)).length]).toEqual(['abcdef', 2]);
});

test('an outage fails fsync and a plain unmount, and the upload goes on until it ends', async () => {
  const { machine, other, link, impatiently } = await start();
  const file = await machine.open('f', 'w');
  await file.write(0, Buffer.from('x'));
  link.intercept(() => refusal(503, 'ServerBusy'));
  await impatiently(1000, async () => {
    await expect(file.sync()).rejects.toMatchObject({ code: 'EIO' });
    await file.close();
    await expect(machine.vfs.detach(POINT, { force: false })).rejects.toMatchObject({ code: 'EBUSY' });
  });
  expect(machine.vfs.uploads.list()).toMatchObject([{ state: 'pending', reason: expect.stringMatching(/ServerBusy/) }]);
  link.reset();
  await expect.poll(() => names(other), { timeout: 20_000 }).toEqual(['f']);
});

test('a refused upload is kept under its last name, and the mount shows what the store has', async () => {
  const { machine, other, link, hold } = await start();
  await put(other, 'final', 'old');
  const release = hold(WRITES);
  await machine.write('tmp', 'new');
  await machine.rename('tmp', 'final');
  link.set({ refuseWrites: true });
  release();
  await machine.settle();
  const uploads = machine.vfs.uploads.list();
  expect(uploads).toMatchObject([{ path: `${POINT}/final`, state: 'failed', size: 3 }]);
  expect([await machine.list(), await machine.text('final')]).toEqual([['final'], 'old']);
  link.reset();
  await machine.vfs.uploads.retry(uploads[0].id, { overwrite: false });
  expect([await machine.list(), await machine.text('final')]).toEqual([['final'], 'new']);
});

test('after a crash the journal is replayed in order, before the mount answers for those names', async () => {
  const { machine, other, hold } = await start();
  await put(other, 'log', 'one');
  hold(WRITES);
  await machine.write('log', 'two', 'a');
  await machine.write('large', noise(100_000));
  await machine.rename('log', 'log.1');
  await machine.write('log', 'three');
  await machine.write('gone', 'x');
  await machine.unlink('gone');
  const next = await afterCrash(machine, Object.assign(other, { id: (await machine.inode('')).mount.store.id }));
  expect([await next.list(), await next.text('log.1'), await next.text('log')]).toEqual([
    ['large', 'log', 'log.1'],
    'onetwo',
    'three',
  ]);
  expect(next.vfs.uploads.list()).toEqual([]);
  await expect.poll(() => readdirSync(join(next.stateDir, 'staging'))).toEqual([]);
});

test('a journal is not replayed into another source at the same mount point', async () => {
  const { machine, other, hold } = await start();
  hold(WRITES);
  await machine.write('f', 'x');
  const next = await afterCrash(machine, other);
  expect(await next.list()).toEqual([]);
  expect(next.vfs.uploads.list()).toMatchObject([{ state: 'failed', reason: expect.stringMatching(/not mounted/) }]);
});

test('staged bytes that were cut short are never stored', async () => {
  const { machine, other, store, hold } = await start();
  hold(WRITES);
  await machine.write('f', noise(100_000));
  const next = await afterCrash(machine, Object.assign(other, { id: store.id }), (dir) => {
    for (const name of readdirSync(join(dir, 'staging'))) truncateSync(join(dir, 'staging', name), 2);
  });
  expect(await next.list()).toEqual([]);
  expect(next.vfs.uploads.list()).toMatchObject([{ state: 'failed', reason: expect.stringMatching(/incomplete/) }]);
});

test('a torn journal neither stops the filesystem nor costs staged bytes', async () => {
  const { machine, hold } = await start();
  hold(WRITES);
  for (const name of ['a', 'b', 'c']) await machine.write(name, noise(100_000));
  const survives = async (damage: (database: string) => void) => {
    const next = await afterCrash(machine, undefined, (dir) => damage(join(dir, 'journal.db')));
    await next.files.mkdirs('/still/works');
    const kept = readdirSync(next.stateDir, { recursive: true, encoding: 'utf8' }).filter((path) =>
      /staging\/./.test(path),
    );
    expect(kept).toHaveLength(3);
  };
  const checkpointed = (file: string) => (
    new Sqlite(file).exec('PRAGMA wal_checkpoint(TRUNCATE)').close(),
    readFileSync(file)
  );

  const junk = fc.oneof(
    fc.string(),
    fc.json(),
    fc.constant('{"kind":"write","path":"a","staging":"../../journal.db"}'),
  );
  const row = fc.asyncProperty(junk, (action) =>
    survives((file) => {
      const database = new Sqlite(file);
      database.prepare('UPDATE changes SET action = ? WHERE id = (SELECT min(id) FROM changes)').run(action);
      database.close();
    }),
  );
  await fc.assert(row, { seed: 1, numRuns: 10 });
  const bytes = fc.asyncProperty(fc.nat(30_000), fc.boolean(), (at, cut) =>
    survives((file) => {
      const whole = checkpointed(file);
      const start = at % whole.length;
      writeFileSync(
        file,
        cut ? whole.subarray(0, start) : whole.fill(0xa5, start, Math.min(whole.length, start + 300)),
      );
    }),
  );
  await fc.assert(bytes, { seed: 2, numRuns: 30 });
});
