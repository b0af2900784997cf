import { describe, expect, onTestFinished, test } from 'vitest';
import { buffer } from 'node:stream/consumers';
import type { FileInode } from '../../../fuse/tree/inode.js';
import { refusal } from '../../support/link.js';
import { names, put, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';
import { filesSocket } from '../model/socket.js';

describe.each(['blob', 'datalake'] as const)('link on the %s store', (kind) => {
  const setUp = useMachines(kind);

  test.each([false, true])('an edit and a chmod through either name reach both (write-back %s)', async (writeBack) => {
    const { machine, other } = await setUp({ writeBack });
    await machine.write('a', 'one\n');
    await machine.link('a', 'b');
    await machine.write('b', 'two\n', 'a');
    await machine.write('a', 'three\n', 'a');
    await machine.chmod('b', 0o600);
    for (const name of ['a', 'b']) {
      expect([await text(other, name), await machine.text(name)]).toEqual(['one\ntwo\nthree\n', 'one\ntwo\nthree\n']);
      expect([(await statFile(other, name)).mode, (await machine.stat(name)).mode]).toEqual([0o600, 0o600]);
    }
    const [a, b] = [await machine.inode('a'), await machine.inode('b')];
    expect([a.ino, a.linkCount]).toEqual([b.ino, 2]);
    await machine.unlink('a');
    expect((await machine.inode('b')).linkCount).toBe(1);
  });

  test("opening a link to write does not wait for another file's late commit", async () => {
    const { machine, other, hold } = await setUp();
    for (const name of ['quick', 'slow']) {
      await machine.write(name, 'old');
      await machine.link(name, `${name}-too`);
    }
    const emptied = await machine.handle('slow', 'w');
    const letGo = hold(/^PUT .*\/slow/);
    const released = emptied.release();
    await machine.write('quick-too', 'new');
    expect([await text(other, 'quick'), await text(other, 'slow')]).toEqual(['new', 'old']);
    letGo();
    await released;
    expect(await text(other, 'slow-too')).toBe('');
  });

  test.each(['a', 'b'])('a file that is open stays with its other name when the socket replaces %s', async (name) => {
    const { machine, other } = await setUp();
    await machine.write('a', 'old');
    await machine.link('a', 'b');
    const kept = name === 'a' ? 'b' : 'a';
    const [reader, writer] = [await machine.open(name, 'r'), await machine.open(kept, 'r+')];
    await filesSocket(machine.files, POINT).put(name, Buffer.from('new'));
    await writer.write(3, Buffer.from('er'));
    await writer.close();
    expect([await text(other, name), await text(other, kept)]).toEqual(['new', 'older']);
    expect(String(await reader.read(0, 10))).toBe('older');
    await reader.close();
  });

  test('a write that is not committed yet shows under the other name through the socket', async () => {
    const { machine } = await setUp();
    await machine.write('a', 'one');
    await machine.link('a', 'b');
    const open = await machine.open('a', 'r+');
    await open.write(3, Buffer.from(' two'));
    const { files } = machine;
    const reader = await files.read(`${POINT}/b`);
    expect([String(await buffer(reader.bytes)), (await files.stat(`${POINT}/b`)).size]).toEqual(['one two', 7]);
    reader.close();
    await open.close();
  });

  test("writes reach the other name although the writer's own is removed", async () => {
    const { machine, other } = await setUp();
    const open = await machine.open('a', 'w');
    await machine.link('a', 'b');
    await open.write(0, Buffer.from('one'));
    await machine.unlink('a');
    await open.write(3, Buffer.from(' two'));
    await open.close();
    expect([await names(other), await text(other, 'b')]).toEqual([['b'], 'one two']);
  });

  test('of two machines that link to one name, one wins, with its own bytes', async () => {
    const { machine, other, reopen, hold, link } = await setUp();
    const second = await Machine.on(reopen());
    onTestFinished(() => second.stop());
    await Promise.all([machine.write('a', 'A'), second.write('b', 'B')]);
    const letGo = hold(/^PUT .*\/won/);
    const results = Promise.allSettled([machine.link('a', 'won'), second.link('b', 'won')]);
    await expect
      .poll(() => link.requests.filter((line) => /^PUT .*\/won/.test(line)).length, { timeout: 20_000 })
      .toBe(2);
    letGo();
    const codes = (await results).map((result) => (result.status === 'rejected' ? result.reason.code : 'won'));
    expect([...codes].sort()).toEqual(['EEXIST', 'won']);
    expect(await text(other, 'won')).toBe(codes[0] === 'won' ? 'A' : 'B');
  });

  test('a link whose reply is lost is no conflict with itself', async () => {
    const { machine, other, link } = await setUp();
    await machine.write('a', 'A');
    link.strike('lost-reply', /^PUT .*\/b/);
    await machine.link('a', 'b');
    expect(await text(other, 'b')).toBe('A');
  });

  test("what is linked is what the caller wrote, and never another writer's replacement", async () => {
    const { machine, other } = await setUp();
    await machine.write('a', 'mine');
    await put(other, 'a', 'theirs', { replaces: (await statFile(other, 'a')).etag });
    await expect(machine.link('a', 'b')).rejects.toMatchObject({ code: 'EIO' });
    expect(await names(other)).toEqual(['a']);
  });

  test("a name made with O_EXCL is not taken for another writer's after its folder's rename", async () => {
    const { machine } = await setUp();
    await machine.mkdir('a');
    await machine.write('a/f', 'first', 'wx');
    await machine.rename('a', 'b');
    await machine.unlink('b/f');
    await machine.write('b/f', 'second');
    await machine.rename('b', 'a');
    await machine.link('a/f', 'a/g');
    expect(await machine.text('a/g')).toBe('second');
  });

  test("a name made with O_EXCL is not taken for another writer's after an edit through its link", async () => {
    const { machine } = await setUp();
    await machine.write('a', 'one', 'wx');
    await machine.link('a', 'b');
    const { folder, name } = await machine.place('b');
    const handle = await machine.vfs.open(folder.children.get(name) as FileInode, { read: false, write: true });
    await handle.write(0, Buffer.from('two'));
    await handle.flush().finally(() => handle.release());
    await machine.rename('a', 'c');
    expect(await machine.text('c')).toBe('two');
  });

  test('a file whose close has failed cannot be linked', async () => {
    const { machine, other, link } = await setUp();
    await machine.write('a', 'old');
    link.strike(refusal(409, 'BlobImmutableDueToPolicy'), /^PUT/);
    await expect(machine.write('a', 'new')).rejects.toMatchObject({ code: 'EPERM' });
    await expect(machine.link('a', 'b')).rejects.toMatchObject({ code: 'EIO' });
    expect(await names(other)).toEqual(['a']);
  });

  test('a name that another writer replaces is a file of its own, and keeps their bytes', async () => {
    const { machine, other } = await setUp();
    await machine.write('a', 'one');
    await machine.link('a', 'b');
    await put(other, 'b', 'theirs', { replaces: (await statFile(other, 'b')).etag });
    await machine.write('a', 'two');
    expect([await text(other, 'a'), await machine.text('b')]).toEqual(['two', 'theirs']);
    expect((await machine.inode('a')).linkCount).toBe(1);
  });

  test('an edit that does not reach the other name fails its close', async () => {
    const { machine, link } = await setUp();
    await machine.write('a', 'one');
    await machine.link('a', 'b');
    link.strike(refusal(403, 'AuthorizationPermissionMismatch'), /^PUT .*\/b/, 9);
    await expect(machine.write('a', 'two')).rejects.toMatchObject({ code: 'EACCES' });
    expect(await machine.text('b')).toBe('one');
  });

  test('a folder, and a name in another mount, are refused', async () => {
    const { machine } = await setUp();
    await machine.mkdir('d');
    await machine.write('a', 'A');
    await expect(machine.link('d', 'e')).rejects.toMatchObject({ code: 'EPERM' });
    await expect(machine.link('a', '../../a')).rejects.toMatchObject({ code: 'EXDEV' });
  });
});

describe('a linked file', () => {
  const machines = useMachines('blob');

  test('that is open keeps all of its names through a walk that fills the memory', async () => {
    const { machine, other } = await machines({ memory: 256 << 10 });
    await Promise.all(Array.from({ length: 150 }, (_, n) => put(other, `many/${n}`, '')));
    await machine.write('snapshot', 'old');
    await machine.link('snapshot', 'live');
    const file = await machine.open('live', 'a');
    for (let pass = 0; pass < 2; pass++) await machine.list('many');
    await file.write(0, Buffer.from('+new'));
    await file.close();
    expect([await text(other, 'live'), await text(other, 'snapshot')]).toEqual(['old+new', 'old+new']);
  });

  test("loses the race for a name that another writer replaces while it is open, and that writer's blob stays", async () => {
    const { machine, other } = await machines();
    await machine.write('snapshot', 'old');
    await machine.link('snapshot', 'live');
    const file = await machine.open('live', 'a');
    await put(other, 'live', 'theirs', { replaces: (await statFile(other, 'live')).etag });
    await file.write(0, Buffer.from('+new'));
    await expect(file.close()).rejects.toMatchObject({ code: 'ESTALE' });
    expect([await text(other, 'live'), await machine.text('live')]).toEqual(['theirs', 'theirs']);
  });
});
