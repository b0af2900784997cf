import { cpSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { refusal } from '../../support/link.js';
import { names, put } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';

const machines = useMachines('blob');

describe("a run of changes to folders' attributes, with write-back", () => {
  async function begun() {
    const world = await machines({ writeBack: true });
    for (const path of ['a', 'b']) await world.machine.mkdir(path);
    await world.machine.chmod('a', 0o700);
    const modeOf = async (path: string) => (await world.other.stat(path))?.mode;
    expect(await modeOf('a')).toBe(0o700);
    return { ...world, modeOf };
  }

  test('is queued after the first, and shows at once, whatever the store still says', async () => {
    const { machine, other, hold, modeOf } = await begun();
    const release = hold(/^PUT/);
    await machine.chmod('b', 0o750);
    await machine.utimes('b', 1000);
    machine.skip(100);
    await machine.list();
    expect([(await machine.inode('b')).mode, await modeOf('b')]).toEqual([0o750, undefined]);
    release();
    await machine.settle();
    expect(await other.stat('b')).toMatchObject({ mode: 0o750, mtimeNs: 1000_000_000_000n });
  });

  test('is over before the folder is renamed or removed', async () => {
    const { machine, other, modeOf } = await begun();
    await machine.chmod('b', 0o750);
    await machine.rename('b', 'c');
    await machine.chmod('a', 0o711);
    await machine.rmdir('a');
    await machine.settle();
    expect([await names(other), await modeOf('c'), machine.vfs.uploads.list()]).toEqual([['c/'], 0o750, []]);
  });

  test('is finished after a crash', async () => {
    const { machine, other, hold, modeOf } = await begun();
    hold(/^PUT/);
    await machine.chmod('b', 0o750);
    const next = new Machine(machine.options);
    cpSync(machine.stateDir, next.stateDir, { recursive: true });
    await next.start(Object.assign(other, { id: (await machine.inode('')).mount.store.id }));
    onTestFinished(() => next.stop());
    expect([(await next.inode('b')).mode, await modeOf('b')]).toEqual([0o750, 0o750]);
  });

  test('ends at a refusal, which is kept for a retry, and the next caller hears its own', async () => {
    const { machine, link, modeOf } = await begun();
    link.set({ refuseWrites: true });
    await machine.chmod('b', 0o750);
    await machine.settle();
    const uploads = machine.vfs.uploads.list();
    expect(uploads).toMatchObject([{ path: `${POINT}/b`, state: 'failed' }]);
    expect((await machine.inode('b')).mode).toBeUndefined();
    await expect(machine.chmod('a', 0o711)).rejects.toMatchObject({ code: 'EACCES' });
    link.reset();
    await machine.vfs.uploads.retry(uploads[0].id, { overwrite: false });
    expect([(await machine.inode('b')).mode, await modeOf('b')]).toEqual([0o750, 0o750]);
  });
});

describe('rmdir of a prefix that this machine has emptied', () => {
  async function emptied() {
    const world = await machines();
    await put(world.other, 'd/f', 'x');
    await world.machine.unlink('d/f');
    return world;
  }

  test('leaves the folder and its marker if another writer has put a file there', async () => {
    const { machine, other } = await emptied();
    const { etag } = await put(other, 'd/theirs', 'x');
    await expect(machine.rmdir('d')).rejects.toMatchObject({ code: 'ENOTEMPTY' });
    await other.removeFile('d/theirs', etag);
    expect(await names(other)).toEqual(['d/']);
  });

  test('leaves the folder if the store will not say that it is empty', async () => {
    const { machine, other, link } = await emptied();
    link.intercept(({ method }) => (method === 'GET' ? refusal(403, 'AuthorizationPermissionMismatch') : undefined));
    await expect(machine.rmdir('d')).rejects.toMatchObject({ code: 'EACCES' });
    expect(await names(other)).toEqual(['d/']);
  });

  test('removes a marker that another machine has changed', async () => {
    const { machine, other } = await emptied();
    await other.setFolderAttributes('d', { mode: 0o700, mtimeNs: 1n });
    await machine.rmdir('d');
    expect(await names(other)).toEqual([]);
  });
});
