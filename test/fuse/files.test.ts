import { buffer } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { Files } from '../../fuse/files.js';
import { names, put, text } from '../support/store-calls.js';
import { useMachines } from './fixture.js';
import { POINT } from './machine.js';

const start = useMachines('datalake');

async function write(files: Files, path: string, data: string) {
  const writer = await files.create(path, { overwrite: true });
  await writer.write(Buffer.from(data));
  await writer.commit();
}

async function read(files: Files, path: string) {
  const reader = await files.read(path);
  return (await buffer(reader.bytes).finally(reader.close)).toString();
}

test('a file is invisible until it is committed, and an abort leaves the old one', async () => {
  const { machine, other } = await start({ writeBack: true });
  await write(machine.files, `${POINT}/d/f`, 'old');
  expect(await text(other, 'd/f')).toBe('old');
  const writer = await machine.files.create(`${POINT}/d/f`, { overwrite: true });
  await writer.write(Buffer.from('half'));
  expect(await machine.text('d/f')).toBe('old');
  writer.abort();
  await expect(writer.commit()).rejects.toMatchObject({ code: 'EBADF' });
  await expect(machine.files.create(`${POINT}/d/f`, { overwrite: false })).rejects.toMatchObject({ code: 'EEXIST' });
  expect(await text(other, 'd/f')).toBe('old');
});

test('no symlink leads out of DBFS', async () => {
  const { machine } = await start();
  const { files } = machine;
  await write(files, '/etc/hostname', 'inside');
  await machine.symlink('/etc/hostname', 'absolute');
  await machine.symlink('../../../../../etc/hostname', 'relative');
  await machine.symlink('loop', 'loop');
  expect([await read(files, `${POINT}/absolute`), await read(files, `${POINT}/relative`)]).toEqual([
    'inside',
    'inside',
  ]);
  await expect(files.stat(`${POINT}/loop`)).rejects.toMatchObject({ code: 'ELOOP' });
  expect(await files.locate(`${POINT}/absolute`)).toMatchObject({ path: '/etc/hostname', storePath: 'etc/hostname' });
});

test('a path is located by one lookup of its first missing name, and a link keeps a place of its own', async () => {
  const { machine, store } = await start();
  const { files } = machine;
  await write(files, `${POINT}/file`, 'x');
  await machine.symlink('none/below', 'dangling');
  await machine.symlink('none/../file', 'through');
  const stat = vi.spyOn(store, 'stat');
  expect(await files.locate(`${POINT}/a/b/c/d`)).toMatchObject({ path: `${POINT}/a/b/c/d`, storePath: 'a/b/c/d' });
  expect(stat.mock.calls.map(([path]) => path)).toEqual(['a']);
  const places = await Promise.all(['file/x', 'dangling', 'through'].map((name) => files.locate(`${POINT}/${name}`)));
  expect(places.map(({ storePath, link }) => [storePath, link])).toEqual([
    ['file/x', undefined],
    ['none/below', `${POINT}/dangling`],
    ['through', undefined],
  ]);
});

test('a recursive remove empties a mount point and follows no link, and refuses / and /mnt', async () => {
  const { machine, other } = await start();
  const { files } = machine;
  await write(files, '/tmp/kept/f', 'x');
  await put(other, 'a/b/c', 'x');
  await machine.symlink('/tmp/kept', 'a/link');
  for (const path of ['/', '/mnt'])
    await expect(files.remove(path, { recursive: true })).rejects.toMatchObject({ code: 'EBUSY' });
  expect([
    await files.remove(POINT, { recursive: true }),
    await files.remove(`${POINT}/a/b`, { recursive: true }),
  ]).toEqual([true, false]);
  expect([await names(other), await read(files, '/tmp/kept/f')]).toEqual([[], 'x']);
});

test('a remove of one version spares the next', async () => {
  const { machine, other } = await start({ metadataTtlSeconds: 600 });
  const { etag } = await put(other, 'f', 'copied');
  const { version } = await machine.files.stat(`${POINT}/f`);
  await put(other, 'f', 'since then', { replaces: etag });
  await expect(machine.files.remove(`${POINT}/f`, { recursive: false, ifVersion: version })).rejects.toMatchObject({
    code: 'ESTALE',
  });
  expect(await text(other, 'f')).toBe('since then');
});

test('a store that is not mounted can be used directly', async () => {
  const { machine, other } = await start();
  const direct = new Files(machine.vfs, machine.vfs.borrow(other));
  await write(direct, '/a/f', 'x');
  await direct.rename('/a', '/b/c', { overwrite: false });
  expect(await machine.text('b/c/f')).toBe('x');
});
