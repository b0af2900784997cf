import type { AppendBlobClient, BlockBlobClient } from '@azure/storage-blob';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MiB, noise, sha } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine } from '../machine.js';

const KiB = 1024;

interface Blobs {
  block: BlockBlobClient;
  append: AppendBlobClient;
}

describe.each(['blob', 'datalake'] as const)('a reader on the %s store', (kind) => {
  const setUp = useMachines(kind);

  async function reading(prepare: (writer: Machine, blob: Blobs) => Promise<unknown>) {
    const { machine, reopen, container, requestsOf } = await setUp();
    const writer = await Machine.on(reopen());
    const blob = { block: container!.getBlockBlobClient('f'), append: container!.getAppendBlobClient('f') };
    await prepare(writer, blob);
    const handle = await machine.handle('f', 'r');
    onTestFinished(async () => void (await Promise.all([handle.release(), writer.stop()])));
    const read = async (offset: number, length: number) => Buffer.concat(await handle.read(offset, length));
    /** As `tail -f` does it. */
    const size = async (seconds = 11) => {
      machine.skip(seconds);
      await machine.vfs.refresh(handle.file);
      await handle.file.following;
      return handle.file.size;
    };
    await read(0, 1);
    return { writer, blob, read, size, requestsOf };
  }

  test.each([10, 300 * KiB, 5 * MiB])('follows a file of %i bytes that another machine extends', async (length) => {
    const { writer, read, size } = await reading((writer) => writer.write('f', noise(length)));
    for (const line of ['a', 'b']) await writer.write('f', line, 'a');
    await writer.chmod('f', 0o600);
    await writer.write('f', 'c', 'a');
    expect(await size()).toBe(length + 3);
    expect(String(await read(length, 9))).toBe('abc');
    await writer.write('f', 'd', 'a');
    expect(await size(length > 10 ? 1.5 : 11)).toBe(length + 4);
  });

  test('follows an empty file to whatever another tool puts in its place', async () => {
    const { blob, read, size } = await reading((writer) => writer.write('f', ''));
    await blob.block.upload('new', 3);
    expect([await size(), String(await read(0, 9))]).toEqual([3, 'new']);
  });

  test.each([3 * MiB, 9 * MiB])('goes on in a file of %i bytes that is only touched', async (length) => {
    const data = noise(length);
    const { writer, blob, read } = await reading((writer) => writer.write('f', data));
    await writer.chmod('f', 0o600);
    expect(sha(await read(length - 9, 9))).toBe(sha(data.subarray(-9)));
    await blob.block.setMetadata({ ...(await blob.block.getProperties()).metadata, by: 'rclone' });
    expect(sha(await read(2 * MiB, 9))).toBe(sha(data.subarray(2 * MiB, 2 * MiB + 9)));
  });

  test.each([
    ['whole', 3 * MiB],
    ['in blocks', 3 * MiB],
    ['whole', 9 * MiB],
    ['in blocks', 9 * MiB],
  ])('is not led on by a tool that writes other bytes %s, of %i, under our metadata', async (how, length) => {
    const data = noise(length + 1);
    const { writer, blob, read } = await reading((writer) => writer.write('f', data.subarray(0, length)));
    await writer.write('f', data.subarray(length), 'a');
    const { metadata = {}, contentMD5 } = await blob.block.getProperties();
    // Only what the reader has not seen differs.
    const forged = Buffer.from(data).fill(0, 2 * MiB);
    if (how === 'whole') await blob.block.upload(forged, forged.length, { metadata });
    else {
      const id = Buffer.alloc(18).toString('base64');
      await blob.block.stageBlock(id, forged, forged.length);
      await blob.block.commitBlockList([id], {
        metadata,
        blobHTTPHeaders: contentMD5 ? { blobContentMD5: contentMD5 } : {},
      });
    }
    await expect(read(length - 9, 9)).rejects.toMatchObject({ code: 'ESTALE' });
  });

  test('is not led on by an append of ours on top of such a tool', async () => {
    const { writer, blob, read } = await reading((writer) => writer.write('f', noise(3 * MiB)));
    await writer.write('f', 'a', 'a');
    const forged = noise(3 * MiB + 1).fill(0, 2 * MiB);
    await blob.block.upload(forged, forged.length, { metadata: (await blob.block.getProperties()).metadata ?? {} });
    await writer.write('f', 'b', 'a');
    await expect(read(3 * MiB - 9, 9)).rejects.toMatchObject({ code: 'ESTALE' });
  });

  test('does not follow an edit in the middle, though the file has grown too', async () => {
    const { writer, read, size } = await reading((writer) => writer.write('f', noise(3 * MiB)));
    const file = await writer.open('f', 'r+');
    await file.write(3 * MiB, Buffer.from('more'));
    await file.write(2 * MiB, Buffer.from('edit'));
    await file.close();
    expect(await size()).toBe(3 * MiB);
    await expect(read(2 * MiB, 4)).rejects.toMatchObject({ code: 'ESTALE' });
  });

  test('follows an append blob, and not one that has taken its place', async () => {
    const { blob, read, size } = await reading(async (_, { append }) => {
      await append.create();
      await append.appendBlock('one', 3);
    });
    await blob.append.appendBlock('two', 3);
    expect([await size(1.5), String(await read(3, 9))]).toEqual([6, 'two']);
    await blob.append.create();
    await blob.append.appendBlock('a rotated log', 13);
    expect(await size(1.5)).toBe(6);
  });

  test('asks nothing while its answer is fresh', async () => {
    const { size, requestsOf } = await reading((writer) => writer.write('f', 'one'));
    expect(await requestsOf(() => size(5))).toEqual([]);
  });
});
