/** Calls that overlap each other, or a failure. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { FileInode } from '../../../fuse/tree/inode.js';
import type { FileEntry } from '../../../mounts/stores/store.js';
import { MiB, names, noise, put, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { POINT } from '../machine.js';

const start = useMachines('blob');
const refused = { code: 'EACCES' };

test('a name that was missing before it was made is found after its inode is forgotten', async () => {
  const { machine } = await start({ writeBack: true });
  await machine.write('f', 'one');
  await machine.settle();
  const inode = await machine.inode('f');
  machine.vfs.inodes.forget(inode.id, 1);
  await expect.poll(() => inode.state).toBe('stale');
  expect(await machine.text('f')).toBe('one');
});

test('a file that a rename replaces between its lookup and its use is looked up again, and never missing', async () => {
  const { machine } = await start();
  await machine.write('saved', 'old');
  await machine.write('new', 'new');
  const found = (await machine.inode('saved')) as FileInode;
  await machine.rename('new', 'saved');
  for (const write of [false, true])
    await expect(machine.vfs.open(found, { read: true, write })).rejects.toMatchObject({ code: 'ESTALE' });
  await expect(machine.vfs.truncate(found, 1)).rejects.toMatchObject({ code: 'ESTALE' });
  expect(await machine.text('saved')).toBe('new');
});

test('a refused unlink keeps the bytes that a refused fsync left', async () => {
  const { machine, other, link } = await start();
  await put(other, 'f', 'old');
  const file = await machine.open('f', 'w');
  await file.write(0, Buffer.from('new'));
  link.set({ refuseWrites: true });
  await expect(file.sync()).rejects.toMatchObject(refused);
  await expect(machine.unlink('f')).rejects.toMatchObject(refused);
  await expect(file.close()).rejects.toMatchObject(refused);
  expect(machine.vfs.uploads.list()).toMatchObject([{ action: 'write', size: 3 }]);
});

test('a close does not succeed because its failed upload was discarded', async () => {
  const { machine, other, link } = await start();
  await put(other, 'f', 'old');
  const file = await machine.open('f', 'w');
  await file.write(0, Buffer.from('new'));
  link.set({ refuseWrites: true });
  await expect(file.sync()).rejects.toMatchObject(refused);
  link.reset();
  machine.vfs.uploads.discard(machine.vfs.uploads.list()[0].id);
  await expect(file.close()).rejects.toMatchObject(refused);
  expect(await machine.text('f')).toBe('old');
});

test('a file that is closed while a forced unmount waits is kept', async () => {
  const { machine, hold } = await start({ writeBack: true });
  const release = hold(/^PUT/);
  await machine.write('queued', 'x');
  const file = await machine.open('open', 'w');
  await file.write(0, Buffer.from('kept'));
  const detaching = machine.vfs.detach(POINT, { force: true });
  await expect(file.close()).rejects.toMatchObject({ code: 'EIO' });
  release();
  await detaching;
  expect(machine.vfs.uploads.list()).toMatchObject([{ path: `${POINT}/open`, size: 4 }]);
});

test('an open whose caller has given up neither truncates nor makes a file', async () => {
  const { machine, other } = await start();
  await put(other, 'f', 'precious');
  const options = {
    mode: 0o644,
    access: { read: false, write: true },
    exclusive: false,
    truncate: true,
    caller: { aborted: true },
  };
  for (const path of ['f', 'new']) {
    const { folder, name } = await machine.place(path);
    await expect(machine.vfs.openOrCreate(folder, name, options)).rejects.toMatchObject({ code: 'EINTR' });
  }
  expect([await machine.list(), await machine.text('f')]).toEqual([['f'], 'precious']);
});

test('fsync on a folder reports a queued rename that was refused, once', async () => {
  const { machine, link, hold } = await start({ writeBack: true });
  const release = hold(/^PUT/);
  await machine.write('tmp', 'x');
  await machine.rename('tmp', 'final');
  const { folder } = await machine.place('final');
  link.set({ refuseWrites: true });
  release();
  await expect(machine.vfs.syncFolder(folder)).rejects.toMatchObject(refused);
  await expect(machine.vfs.syncFolder(folder)).resolves.toBeUndefined();
});

test('the loser of an empty lock file learns at close', async () => {
  const { machine, other } = await start();
  const lock = await machine.open('lock', 'wx');
  await put(other, 'lock', '');
  await expect(lock.close()).rejects.toMatchObject({ code: 'EEXIST' });
});

test('a reader keeps its bytes when the API replaces the file', async () => {
  const { machine, other } = await start({ memory: MiB });
  await put(other, 'f', noise(2 * MiB));
  const file = await machine.open('f', 'r');
  await (await machine.files.create(`${POINT}/f`, { overwrite: true })).commit();
  expect((await file.read(0, 2 * MiB)).equals(noise(2 * MiB))).toBe(true);
  await file.close();
});

test('the API does not overwrite an edit that was made through the mount meanwhile', async () => {
  const { machine, other } = await start();
  await put(other, 'f', 'old');
  const writer = await machine.files.create(`${POINT}/f`, { overwrite: true });
  await machine.write('f', 'edit');
  await expect(writer.commit()).rejects.toMatchObject({ code: 'ESTALE' });
  expect(await text(other, 'f')).toBe('edit');
});

test('whoever opens a file while a rename replaces it gets the new one', async () => {
  const { machine, other, link, hold } = await start();
  await put(other, 'f', noise(MiB));
  await put(other, 'tmp', 'new');
  await machine.read('f');
  const release = hold(/^PUT/);
  const renaming = machine.rename('tmp', 'f');
  await expect.poll(() => link.requests.at(-1)).toMatch(/^PUT/);
  const reading = machine.text('f');
  release();
  await renaming;
  expect(await reading).toBe('new');
});

test('a file that is renamed twice before its close does not take the bytes that it replaced along', async () => {
  const { machine, other } = await start();
  await put(other, 'a', 'replaced');
  const file = await machine.open('tmp', 'w');
  await file.write(0, Buffer.from('new'));
  await machine.rename('tmp', 'a');
  await machine.rename('a', 'b');
  expect(await names(other)).toEqual([]);
  await file.close();
  expect([await names(other), await text(other, 'b')]).toEqual([['b'], 'new']);
});

test.each([0, 100])('a file that is cut to %i bytes and written again and again stages one copy', async (size) => {
  const { machine } = await start();
  const file = await machine.open('f', 'w');
  for (let round = 0; round < 20; round++) {
    await file.truncate(size);
    await file.write(0, noise(90_000, round));
  }
  const staging = join(machine.stateDir, 'staging');
  await expect.poll(() => readdirSync(staging).map((name) => statSync(join(staging, name)).size)).toEqual([90_000]);
  await file.close();
  expect(await machine.read('f')).toEqual(noise(90_000, 19));
});

describe('a file that another machine keeps changing', () => {
  const machines = useMachines('blob');

  test("is opened at the kernel's one repeat, also if its lookup has found a third version", async () => {
    const { machine, other } = await machines({ sharedLocks: true });
    const change = async () => put(other, 'hot', 'x', { replaces: ((await other.stat('hot')) as FileEntry)?.etag });
    const open = async () => {
      const { folder, name } = await machine.place('hot');
      const file = (await machine.vfs.lookup(folder, name, undefined, true)) as FileInode;
      await change();
      return machine.vfs.open(file, { read: false, write: true }, false, { aborted: false, thread: 7 });
    };
    await change();
    await expect(open()).rejects.toMatchObject({ code: 'ESTALE' });
    await change();
    const handle = await open();
    expect(handle.file.state).toBe('live');
    await handle.release();
  });
});

describe("a close that waits for another descriptor's commit", () => {
  const machines = useMachines('blob');

  test('fails with it, also if a later write has taken the failed one along', async () => {
    const { machine, other, hold } = await machines();
    const { etag } = await put(other, 'log', 'start');
    const [waiter, leaver, later] = await Promise.all([1, 2, 3].map(() => machine.handle('log', 'w')));
    await put(other, 'log', 'theirs', { replaces: etag });
    const release = hold(/^PUT/);
    waiter!.write(0, Buffer.from('w'));
    leaver!.write(1, Buffer.from('l'));
    await leaver!.release();
    const closed = expect(waiter!.flush()).rejects.toMatchObject({ code: 'ESTALE' });
    const { failed } = waiter!.file.mount.outbox;
    const add = failed.add.bind(failed);
    // While the failure is on its way to the disk.
    failed.add = async (...given) => {
      failed.add = add;
      void add(...given);
      later!.write(2, Buffer.from('x'));
      void later!.release();
      while (waiter!.file.stored.queued === 0) await new Promise(setImmediate);
    };
    release();
    await closed;
    await waiter!.release();
    expect(await text(other, 'log')).toBe('theirs');
  });
});
