/** Without write-back: a program that makes a hidden file, sets its time and its mode, and renames it. */
import { cpSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { refusal } from '../../support/link.js';
import { names, put, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, type MachineOptions } from '../machine.js';

const ATTRIBUTES = /^PUT .*comp=metadata/;
const WANTED = { mode: 0o640, mtimeNs: 5_000_000_000n };
const as = (process: number) => ({ aborted: false, process });

describe.each(['blob', 'datalake'] as const)('on the %s store', (kind) => {
  const machines = useMachines(kind);

  /** Process 7 has published one file. */
  async function publishing(options?: MachineOptions) {
    const world = await machines(options);
    const { machine } = world;
    const { vfs } = machine;
    const make = async (path: string, process = 7, exclusive = true) => {
      const { folder, name } = await machine.place(path);
      const how = { mode: 0o600, access: { read: false, write: true }, exclusive, truncate: false };
      const handle = await vfs.openOrCreate(folder, name, { ...how, caller: as(process) });
      await handle.write(0, Buffer.from('bytes'));
      await handle.flush().finally(() => handle.release());
    };
    const touch = async (path: string, process = 7) => {
      const file = await machine.inode(path);
      await vfs.setAttributes(file, { mtimeNs: WANTED.mtimeNs, times: 'given' }, as(process));
      await vfs.setAttributes(file, { mode: WANTED.mode }, as(process));
    };
    const publish = async (from: string, to: string) =>
      vfs.rename(await machine.place(from), await machine.place(to), { replace: true, caller: as(7) });
    await make('.first');
    await publish('.first', 'first');
    return { ...world, make, touch, publish };
  }

  test('the time and the mode take one request, for which only the rename waits', async () => {
    const { machine, other, link, hold, requestsOf, make, touch, publish } = await publishing();
    await make('.a');
    const release = hold(ATTRIBUTES);
    await touch('.a');
    const renamed = publish('.a', 'a');
    await expect.poll(() => link.requests.filter((line) => ATTRIBUTES.test(line))).toHaveLength(1);
    expect(await names(other)).toEqual(['.a', 'first']);
    release();
    await renamed;
    expect(await statFile(other, 'a')).toMatchObject(WANTED);
    expect(link.requests.filter((line) => ATTRIBUTES.test(line))).toHaveLength(1);
    expect(await requestsOf(async () => expect(await machine.text('a')).toBe('bytes'))).toEqual([]);
  });

  test('they are stored also if no rename follows', async () => {
    const { other, make, touch } = await publishing();
    await make('.a');
    await touch('.a');
    await expect.poll(() => statFile(other, '.a')).toMatchObject(WANTED);
  });

  test('they outlive a crash', async () => {
    const { machine, store, other, link, make, touch } = await publishing();
    await make('.a');
    link.strike('stall', ATTRIBUTES);
    await touch('.a');
    await expect.poll(() => link.count.faults).toBe(1);
    const next = new Machine();
    onTestFinished(() => next.stop());
    cpSync(machine.stateDir, next.stateDir, { recursive: true });
    await next.start(store);
    await next.settle();
    expect(await statFile(other, '.a')).toMatchObject(WANTED);
  });

  test.each(['before', 'during'])('a refusal %s the rename fails it, and removing the file ends that', async (when) => {
    const { machine, other, link, make, touch, publish } = await publishing();
    await make('.a');
    link.strike(refusal(409, 'BlobImmutableDueToPolicy'), ATTRIBUTES, 9);
    await touch('.a');
    if (when === 'before') await machine.settle();
    await expect(publish('.a', 'a')).rejects.toMatchObject({ code: expect.stringMatching(/EIO|EPERM/) });
    expect(await names(other)).toEqual(['.a', 'first']);
    await machine.unlink('.a');
    expect([await names(other), machine.vfs.uploads.list()]).toEqual([['first'], []]);
  });

  test("another writer's file under that name is neither touched nor published", async () => {
    const { other, make, touch, publish } = await publishing();
    await make('.a');
    const { etag } = await put(other, '.a', 'theirs', { replaces: (await statFile(other, '.a')).etag });
    await touch('.a');
    await expect(publish('.a', 'a')).rejects.toMatchObject({ code: 'EIO' });
    expect([await names(other), await text(other, '.a')]).toEqual([['.a', 'first'], 'theirs']);
    expect((await statFile(other, '.a')).etag).toBe(etag);
  });

  test.each([
    { what: 'a name that is not hidden', path: 'a' },
    { what: 'a file made without O_EXCL', exclusive: false },
    { what: 'a process that has renamed nothing', maker: 8, changer: 8 },
    { what: "another process's file", maker: 8 },
    { what: 'a mount with shared locks', sharedLocks: true },
  ])('for $what, the call itself hears of a refusal', async (given) => {
    const { path = '.a', maker, changer, exclusive, sharedLocks = false } = given;
    const { link, make, touch } = await publishing({ sharedLocks });
    await make(path, maker, exclusive);
    link.strike(refusal(409, 'BlobImmutableDueToPolicy'), ATTRIBUTES);
    await expect(touch(path, changer)).rejects.toMatchObject({ code: 'EPERM' });
  });
});
