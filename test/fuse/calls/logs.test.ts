import { describe, expect, test } from 'vitest';
import { get, MiB, names, noise, put, sha, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';

describe.each(['blob', 'datalake'] as const)('logs on the %s store', (kind) => {
  const setUp = useMachines(kind);

  async function withAppendBlob(options = {}) {
    const place = await setUp(options);
    const blob = place.container!.getAppendBlobClient('log');
    await blob.create();
    await blob.appendBlock('one\n', 4);
    return { ...place, blob };
  }

  test.each([false, true])('an append blob is appended to, and stays one (write-back %s)', async (writeBack) => {
    const { machine, other, blob } = await withAppendBlob({ writeBack });
    const long = noise(5 * MiB);
    await machine.write('log', 'two\n', 'a');
    await machine.write('log', long, 'a');
    await machine.settle();
    await blob.appendBlock('end', 3);
    expect(sha(await get(other, 'log'))).toBe(
      sha(Buffer.concat([Buffer.from('one\ntwo\n'), long, Buffer.from('end')])),
    );
  });

  test.each(['open', 'closed'])('a new file that is %s can be renamed over an append blob', async (state) => {
    const { machine, other } = await withAppendBlob();
    const file = await machine.open('new', 'w');
    await file.write(0, Buffer.from('x'));
    if (state === 'closed') await file.close();
    await machine.rename('new', 'log');
    if (state === 'open') await file.close();
    expect([await names(other), await text(other, 'log')]).toEqual([['log'], 'x']);
  });

  test("a long log's blocks are asked for while it is opened, and not again at the close", async () => {
    const { machine, other, link } = await setUp();
    const asked = () => link.requests.filter((line) => /^GET.*comp=blocklist/.test(line)).length;
    const log = noise(5 * MiB);
    await Promise.all([put(other, 'log', log), put(other, 'short', 'one')]);
    await machine.write('short', 'two', 'a');
    const file = await machine.open('log', 'a');
    await expect.poll(asked).toBe(1);
    await file.write(0, Buffer.from('line'));
    await file.close();
    expect([asked(), sha(await get(other, 'log'))]).toEqual([1, sha(Buffer.concat([log, Buffer.from('line')]))]);
  });

  test('a long log that another writer has replaced is appended to as it is now', async () => {
    const { machine, other } = await setUp();
    const theirs = noise(6 * MiB).reverse();
    await put(other, 'log', noise(5 * MiB));
    await machine.stat('log');
    await put(other, 'log', theirs, { replaces: (await statFile(other, 'log')).etag });
    await machine.write('log', 'line', 'a');
    expect(sha(await get(other, 'log'))).toBe(sha(Buffer.concat([theirs, Buffer.from('line')])));
  });

  test('a lost reply adds the line once', async () => {
    const { machine, other, link } = await withAppendBlob();
    link.strike('lost-reply', /appendblock/);
    await machine.write('log', 'two\n', 'a');
    await machine.write('log', 'two\n', 'a');
    expect(await text(other, 'log')).toBe('one\ntwo\ntwo\n');
  });

  test('the same line from another writer is not taken for ours', async () => {
    const { machine, blob } = await withAppendBlob();
    const file = await machine.open('log', 'a');
    await file.write(0, Buffer.from('two\n'));
    await blob.appendBlock('two\n', 4);
    await expect(file.close()).rejects.toMatchObject({ code: 'ESTALE' });
    expect(machine.vfs.uploads.list()).toMatchObject([{ path: '/mnt/lake/log', state: 'failed' }]);
  });

  test('any other write to an append blob is refused', async () => {
    const { machine, other } = await withAppendBlob();
    for (const flags of ['w', 'r+'] as const)
      await expect(machine.open('log', flags)).rejects.toMatchObject({ code: 'EPERM' });
    const file = await machine.open('log', 'a');
    await expect(file.truncate(1)).rejects.toMatchObject({ code: 'EPERM' });
    await file.close();
    expect(await text(other, 'log')).toBe('one\n');
  });

  test('with syncAppendsSeconds a log that stays open reaches the store, again and again, and no other file does', async () => {
    const { machine, other } = await setUp({ syncAppendsSeconds: 0.05 });
    const [log, plain] = [await machine.open('log', 'a'), await machine.open('plain', 'w')];
    await plain.write(0, Buffer.from('half'));
    for (const lines of ['x', 'xx']) {
      await log.write(0, Buffer.from('x'));
      await expect.poll(() => text(other, 'log').catch(() => ''), { timeout: 20_000 }).toBe(lines);
    }
    expect(await names(other)).toEqual(['log']);
    await Promise.all([log.close(), plain.close()]);
  });
});
