import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { refusal } from '../../support/link.js';
import { get, MiB, names, noise, put, sha, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { POINT } from '../machine.js';

describe.each(['blob', 'datalake'] as const)('on the %s store', (kind) => {
  const start = useMachines(kind);

  test('a new small file costs two requests, and a chmod that changes nothing only asks', async () => {
    const { machine, requestsOf } = await start();
    await machine.write('first', 'x');
    expect(await requestsOf(() => machine.write('f', 'x'))).toHaveLength(2);
    expect(await requestsOf(() => machine.chmod('f', 0o644))).toEqual([expect.stringMatching(/^HEAD/)]);
  });

  test('others see nothing before the close, not even across a rename or the close of a reader', async () => {
    const { machine, other } = await start();
    await put(other, 'final', 'old');
    const file = await machine.open('tmp', 'w');
    await file.write(0, noise(9 * MiB));
    await machine.read('tmp');
    await machine.rename('tmp', 'final');
    expect([await names(other), await text(other, 'final')]).toEqual([['final'], 'old']);
    await file.close();
    expect(sha(await get(other, 'final'))).toBe(sha(noise(9 * MiB)));
  });

  test('an empty file is stored at the release, not at the flush', async () => {
    const { machine, other } = await start();
    const handle = await machine.handle('_SUCCESS', 'w');
    await handle.flush();
    expect(await names(other)).toEqual([]);
    await handle.release();
    await machine.settle();
    expect(await names(other)).toEqual(['_SUCCESS']);
  });

  test.each([0n, 1n])('a touch stores a new file at the flush, with a time %i ns after its making', async (later) => {
    const { machine, other } = await start();
    const handle = await machine.handle('stamp', 'w');
    await machine.vfs.setAttributes(handle.file, { mtimeNs: handle.file.mtimeNs + later });
    await handle.flush();
    expect(await names(other)).toEqual(['stamp']);
    await handle.release();
  });

  test('a large file uploads while it is written, and an append sends almost nothing', async () => {
    const { machine, other, link } = await start();
    const file = await machine.open('f', 'w');
    for (let at = 0; at < 13 * MiB; at += MiB) await file.write(at, noise(MiB, at / MiB));
    await expect.poll(() => link.count.up, { timeout: 20_000 }).toBe(12 * MiB);
    await file.close();
    expect(link.count.up).toBeLessThan(13 * MiB + 1000);
    link.reset();
    await machine.write('f', 'line', 'a');
    expect(link.count.up + link.count.down).toBeLessThan(10_000);
    expect((await get(other, 'f')).subarray(-5)).toEqual(
      Buffer.concat([noise(MiB, 12).subarray(-1), Buffer.from('line')]),
    );
  });

  test('the loser of a race gets an error, the winner stays, and the whole edit can be saved or forced', async () => {
    const { machine, other } = await start();
    const { etag } = await put(other, 'f', 'base ');
    await machine.read('f');
    const file = await machine.open('f', 'a');
    await file.write(0, Buffer.from('mine'));
    await put(other, 'f', 'theirs', { replaces: etag });
    await expect(file.close()).rejects.toMatchObject({ code: 'ESTALE' });
    expect(await machine.text('f')).toBe('theirs');

    const { uploads } = machine.vfs;
    const [{ id, reason }] = uploads.list();
    expect(reason).toMatch(/Another writer/);
    expect((await buffer((await uploads.contents(id)).bytes)).toString()).toBe('base mine');
    await expect(uploads.retry(id, { overwrite: false })).rejects.toThrow(/another writer.*--overwrite/);
    await uploads.retry(id, { overwrite: true });
    expect([await machine.text('f'), uploads.list()]).toEqual(['base mine', []]);
  });

  test('an edit of a large version that is gone names what is missing, and cannot be forced', async () => {
    const { machine, other } = await start();
    const { etag } = await put(other, 'f', noise(5 * MiB));
    const file = await machine.open('f', 'a');
    await file.write(0, Buffer.from('mine'));
    await put(other, 'f', 'theirs', { replaces: etag });
    await expect(file.close()).rejects.toMatchObject({ code: 'ESTALE' });
    const { uploads } = machine.vfs;
    const [{ id }] = uploads.list();
    const { missing, bytes } = await uploads.contents(id);
    expect([missing, (await buffer(bytes)).subarray(-5).toString()]).toEqual([
      [{ offset: 0, length: 5 * MiB }],
      '\0mine',
    ]);
    await expect(uploads.retry(id, { overwrite: true })).rejects.toThrow(/no whole file/);
    uploads.discard(id);
    expect([uploads.list(), await text(other, 'f')]).toEqual([[], 'theirs']);
  });

  test('of two machines that make one name, the second learns at close', async () => {
    const { machine, other } = await start();
    const file = await machine.open('lock', 'wx');
    await expect(machine.open('lock', 'wx')).rejects.toMatchObject({ code: 'EEXIST' });
    await file.write(0, Buffer.from('mine'));
    await put(other, 'lock', 'theirs');
    await expect(file.close()).rejects.toMatchObject({ code: 'EEXIST' });
    expect(await text(other, 'lock')).toBe('theirs');
  });

  test('a refused fsync can be repeated, and then nothing is left over', async () => {
    const { machine, other, link } = await start();
    const file = await machine.open('f', 'w');
    await file.write(0, Buffer.from('one'));
    link.set({ refuseWrites: true });
    await expect(file.sync()).rejects.toMatchObject({ code: 'EACCES' });
    await expect(file.sync()).rejects.toMatchObject({ code: 'EACCES' });
    link.reset();
    await file.write(3, Buffer.from('two'));
    await file.close();
    expect([await text(other, 'f'), machine.vfs.uploads.list()]).toEqual(['onetwo', []]);
  });

  test('a commit that worked although no reply ever came is no conflict for the next', async () => {
    const { machine, other, link, impatiently } = await start();
    const file = await machine.open('f', 'w');
    await file.write(0, Buffer.from('one'));
    let puts = 0;
    link.intercept(({ method }) => (method === 'PUT' && puts++ === 0 ? 'lost-reply' : refusal(503, 'ServerBusy')));
    await expect(impatiently(3000, () => file.sync())).rejects.toMatchObject({ code: 'EIO' });
    link.reset();
    await file.write(3, Buffer.from('two'));
    await file.close();
    expect(await text(other, 'f')).toBe('onetwo');
  });

  test('what could not be stored outlives a restart', async () => {
    const { machine, other, link, reopen } = await start();
    link.set({ refuseWrites: true });
    await expect(machine.write('f', 'precious')).rejects.toMatchObject({ code: 'EACCES' });
    link.reset();
    await machine.vfs.stop();
    await machine.start(reopen());
    const [upload] = machine.vfs.uploads.list();
    expect(upload).toMatchObject({ path: `${POINT}/f`, state: 'failed' });
    await machine.vfs.uploads.retry(upload.id, { overwrite: false });
    expect(await text(other, 'f')).toBe('precious');
  });

  test('writes during a commit go into the next one', async () => {
    const { machine, other, link, hold } = await start();
    const file = await machine.open('f', 'w');
    await file.write(0, Buffer.from('aaaa'));
    const release = hold(/^PUT/);
    const syncing = file.sync();
    await expect.poll(() => link.requests.at(-1)).toMatch(/^PUT/);
    await file.write(1, Buffer.from('bb'));
    release();
    await syncing;
    expect(await text(other, 'f')).toBe('aaaa');
    await file.close();
    expect(await text(other, 'f')).toBe('abba');
  });

  test('unmount refuses open files; with force, their bytes are kept and not published', async () => {
    const { machine, other, reopen } = await start();
    const handle = await machine.handle('f', 'w');
    handle.write(0, Buffer.from('half'));
    await expect(machine.vfs.detach(POINT, { force: false })).rejects.toThrow(`${POINT}/f is open`);
    await machine.vfs.detach(POINT, { force: true });
    await expect(handle.flush()).rejects.toMatchObject({ code: 'EIO' });
    await handle.release();
    expect(await names(other)).toEqual([]);
    await machine.vfs.attach(POINT, reopen(), { readOnly: false, writeBack: false, metadataTtlSeconds: undefined });
    await machine.vfs.uploads.retry(machine.vfs.uploads.list()[0].id, { overwrite: false });
    expect((await statFile(other, 'f')).size).toBe(4);
  });
});
