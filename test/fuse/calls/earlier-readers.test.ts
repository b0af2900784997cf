import { describe, expect, onTestFinished, test } from 'vitest';
import { noise, put, sha, statFile } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';
import { filesSocket } from '../model/socket.js';

const OLD = noise(1 << 20);
const GROWN = Buffer.concat([OLD, Buffer.from('more')]);
const socketOf = (machine: Machine) => filesSocket(machine.files, POINT);

const CHANGES: Record<string, (machine: Machine) => Promise<unknown>> = {
  'a rename': (machine) => machine.rename('d/f', 'g'),
  'two renames and an unlink': async (machine) => {
    await machine.rename('d/f', 'd/g');
    await machine.rename('d/g', 'h');
    await machine.unlink('h');
  },
  'a rename of its folder': (machine) => machine.rename('d', 'e'),
  'an unlink': (machine) => machine.unlink('d/f'),
  'a rename onto it': (machine) => machine.write('new', 'new').then(() => machine.rename('new', 'd/f')),
  'a put over the socket': (machine) => socketOf(machine).put('d/f', Buffer.from('new')),
  'a removal of its folder over the socket': (machine) => socketOf(machine).remove('d'),
};

describe.each([
  ['blob', false],
  ['blob', true],
  ['datalake', false],
] as const)('on the %s store, with write-back %s, a reader whose name has a newer inode', (kind, writeBack) => {
  const setUp = useMachines(kind);

  async function overtaken(how: 'extended' | 'replaced') {
    const { machine, other, reopen } = await setUp({ writeBack });
    const writer = await Machine.on(reopen());
    await writer.mkdir('d');
    await writer.write('d/f', OLD);
    const handle = await machine.handle('d/f', 'r');
    onTestFinished(async () => void (await Promise.all([handle.release(), writer.stop()])));
    if (how === 'extended') await writer.write('d/f', 'more', 'a');
    else await put(other, 'd/f', noise(2 << 20, 2), { replaces: (await statFile(other, 'd/f')).etag });
    machine.skip(61);
    expect(await machine.inode('d/f')).not.toBe(handle.file);
    const read = async () => Buffer.concat(await handle.read(0, 2 << 20));
    return { machine, writer, handle, read };
  }

  test.each(Object.keys(CHANGES))('outlives %s', async (change) => {
    const { machine, read } = await overtaken('extended');
    await CHANGES[change](machine);
    await machine.settle();
    expect([sha(OLD), sha(GROWN)]).toContain(sha(await read()));
    expect(machine.vfs.uploads.list()).toEqual([]);
  });

  test('goes on through a rename of its folder after it has followed', async () => {
    const { machine, handle, read } = await overtaken('extended');
    await machine.vfs.refresh(handle.file);
    await machine.rename('d', 'e');
    expect(sha(await read())).toBe(sha(GROWN));
  });

  test('follows the file as it grows under its new name', async () => {
    const { machine, writer, handle } = await overtaken('extended');
    await machine.rename('d/f', 'g');
    writer.skip(61);
    await writer.write('g', '!', 'a');
    machine.skip(61);
    expect(String(Buffer.concat(await handle.read(GROWN.length, 9)))).toBe('!');
  });

  test.each(['a rename', 'an unlink'])('gets no bytes of a replacement through %s', async (change) => {
    const { machine, read } = await overtaken('replaced');
    await CHANGES[change](machine);
    await machine.settle();
    await expect(read()).rejects.toMatchObject({ code: 'ESTALE' });
  });
});
