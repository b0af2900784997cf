import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { alignedBuffer } from '../../../base/aligned.js';
import { Deferred } from '../../../base/deferred.js';
import { CHUNK } from '../../../fuse/staging/direct-disk.js';
import { Draft } from '../../../fuse/staging/draft.js';
import { readSnapshot, type Snapshot } from '../../../fuse/staging/snapshot.js';
import { DIRECT_FROM, StagingArea, StagingFile } from '../../../fuse/staging/staging-file.js';
import type { Store } from '../../../mounts/stores/store.js';
import { scratchFolder } from '../../support/home.js';
import { noise } from '../../support/store-calls.js';

/** The real disk, with faults in front. It counts as ext4, and takes direct calls as ordinary ones, so any folder will do. */
const disk = vi.hoisted(() => ({}) as ReturnType<typeof healthy>);
const healthy = () => ({
  isNewLinux: true,
  type: 0xef53,
  free: 2 ** 40,
  directBytes: 0,
  full: false,
  refusesDirect: false,
  writesHalf: false,
  stall: undefined as Promise<void> | undefined,
});
beforeEach(() => void Object.assign(disk, healthy()));

vi.mock('../../../base/linux-version.js', () => ({ isLinuxFrom: () => disk.isNewLinux }));
vi.mock('node:fs', async (original) => {
  const fs = await original<typeof import('node:fs')>();
  const { promisify } = await import('node:util');
  const failure = (code: string) => Object.assign(new Error(code), { code });
  const write = async (fd: number, chunk: Buffer, offset: number, length: number, position: number) => {
    await disk.stall;
    if (disk.full) throw failure('ENOSPC');
    const result = await promisify(fs.write)(fd, chunk, offset, disk.writesHalf ? length / 2 : length, position);
    disk.directBytes += result.bytesWritten;
    return result;
  };
  return {
    ...fs,
    statfsSync: () => ({ type: disk.type, bavail: disk.free, blocks: 2 ** 40, bsize: 1 }),
    write: Object.assign(() => {}, { [promisify.custom]: write }),
    openSync(path: string, flags: string | number, mode?: number) {
      if (typeof flags === 'string') return fs.openSync(path, flags, mode);
      if (disk.refusesDirect) throw failure('EINVAL');
      return fs.openSync(path, flags & ~fs.constants.O_DIRECT, mode);
    },
    writeSync(fd: number, bytes: Buffer, offset: number, length: number, position: number) {
      if (disk.full) throw failure('ENOSPC');
      return fs.writeSync(fd, bytes, offset, length, position);
    },
  };
});

const [MEMORY, CHUNKS] = [256 << 20, 8];
const DATA = noise(DIRECT_FROM + (CHUNKS + 3) * CHUNK);
const takesBlocks = { upload: () => ({ sentFrom() {}, abort() {} }) } as unknown as Store;
const noBase = () => Promise.reject(new Error('It has no base.'));

/** A draft that has just grown large enough. */
function setUp(store = takesBlocks, area = new StagingArea(scratchFolder(), MEMORY)) {
  const draft = new Draft(new StagingFile(area), 0);
  draft.uploadTo(store, 'file');
  const add = (length: number) => draft.write(draft.size, DATA.subarray(draft.size, draft.size + length));
  add(DIRECT_FROM);
  const idle = () => vi.waitUntil(() => area.direct.writing === 0, { interval: 1, timeout: 20_000 });
  const readsRight = async () =>
    Buffer.concat(await draft.read({ offset: 0, length: draft.size }, noBase)).equals(DATA.subarray(0, draft.size));
  const isInFile = () => readFileSync(join(area.dir, draft.staging.name)).equals(DATA.subarray(0, draft.size));
  return { area, draft, add, idle, readsRight, isInFile };
}

function stall() {
  const over = new Deferred();
  disk.stall = over.promise;
  onTestFinished(() => over.resolve());
  return () => over.resolve();
}

const hasAllChunks = (area: StagingArea) => area.direct.lend(CHUNKS) !== undefined;

test('a file written in sequence goes past the page cache, and is whole once synced', async () => {
  const { area, draft, add, idle, readsRight, isInFile } = setUp();
  for (let n = 0; n < CHUNKS + 2; n++) {
    add(CHUNK + 17);
    await idle();
  }
  expect([disk.directBytes, await readsRight(), isInFile()]).toEqual([(CHUNKS + 2) * CHUNK, true, false]);
  await draft.staging.sync();
  expect([isInFile(), hasAllChunks(area)]).toEqual([true, true]);
});

test.each([
  ['on a filesystem that is not known to be safe', { type: 0x01021994 }, takesBlocks],
  ['on an older Linux', { isNewLinux: false }, takesBlocks],
  ['on a disk with little room', { free: 2 ** 29 }, takesBlocks],
  ['for a store that reads it only at the end', {}, { upload: () => ({}) } as unknown as Store],
])('it does not %s', async (_, state, store) => {
  Object.assign(disk, state);
  const { add, idle, isInFile } = setUp(store);
  add(2 * CHUNK + 1);
  await idle();
  expect([disk.directBytes, isInFile()]).toEqual([0, true]);
});

test('its chunks take at most an eighth of the memory budget', () => {
  const { direct } = new StagingArea(scratchFolder(), 100 << 20);
  expect([direct.lend(3)?.length, direct.lend(1)]).toEqual([3, undefined]);
  expect(new StagingArea(scratchFolder(), 32 << 20).direct.isWorthTrying).toBe(false);
});

test('a disk that falls behind holds up no writer, and is left alone by the next file', async () => {
  const { area, add, idle, readsRight, isInFile } = setUp();
  const goOn = stall();
  for (let n = 0; n < CHUNKS + 2; n++) add(CHUNK);
  expect(await readsRight()).toBe(true);
  goOn();
  await idle();
  const { directBytes } = disk;
  const next = setUp(takesBlocks, area);
  next.add(2 * CHUNK);
  await idle();
  expect([isInFile(), next.isInFile(), disk.directBytes, hasAllChunks(area)]).toEqual([true, true, directBytes, true]);
});

test.each(['refusesDirect', 'writesHalf'] as const)('a disk that %s loses nothing', async (fault) => {
  const { add, idle, readsRight, isInFile } = setUp();
  disk[fault] = true;
  add(2 * CHUNK + 5);
  await idle();
  expect(await readsRight()).toBe(true);
  add(1);
  expect(isInFile()).toBe(true);
});

test('if the disk fills up behind a write, its bytes stay readable, and the next write and sync fail', async () => {
  const { draft, add, idle, readsRight, isInFile } = setUp();
  const goOn = stall();
  add(2 * CHUNK + 5);
  disk.full = true;
  goOn();
  await idle();
  expect(() => add(1)).toThrow('ENOSPC');
  await expect(draft.staging.sync()).rejects.toThrow('ENOSPC');
  expect(await readsRight()).toBe(true);
  disk.full = false;
  add(1);
  expect([draft.incomplete, isInFile()]).toEqual([undefined, true]);
});

test('a sync waits for the write that is under way', async () => {
  const { draft, add, isInFile } = setUp();
  const goOn = stall();
  add(2 * CHUNK + 5);
  const synced = draft.staging.sync().then(isInFile);
  setTimeout(goOn, 200);
  expect(await synced).toBe(true);
});

test('the next process finds all bytes in the file', async () => {
  const { draft, add, idle, isInFile } = setUp();
  add(2 * CHUNK + 5);
  await idle();
  draft.staging.handOver();
  expect(isInFile()).toBe(true);
});

test('a discarded file gives its chunks back, but none that the disk is still reading', async () => {
  const { area, draft, add, idle } = setUp();
  const goOn = stall();
  add(2 * CHUNK + 5);
  draft.discard();
  expect(hasAllChunks(area)).toBe(false);
  goOn();
  await idle();
  expect(hasAllChunks(area)).toBe(true);
});

test('under any calls, a draft and its snapshots read as a plain buffer would', { timeout: 120_000 }, async () => {
  const amount = fc.oneof(fc.nat(CHUNK + 4096), fc.constantFrom(1, 4096, CHUNK - 1, CHUNK, 2 * CHUNK));
  const kind = fc.oneof(
    { weight: 6, arbitrary: fc.constant('append') },
    { weight: 4, arbitrary: fc.constantFrom('read', 'snapshot', 'wait') },
    { weight: 1, arbitrary: fc.constantFrom('overwrite', 'truncate', 'sync') },
  );
  const steps = fc.array(fc.tuple(kind, amount, amount), { minLength: 8, maxLength: 20 });
  const dir = scratchFolder();
  const room = alignedBuffer(CHUNK);
  const model = Buffer.alloc(DIRECT_FROM + 40 * CHUNK);
  const property = fc.asyncProperty(steps, async (calls) => {
    const { draft, idle } = setUp(takesBlocks, new StagingArea(dir, MEMORY));
    DATA.copy(model, 0, 0, DIRECT_FROM);
    const tail = DIRECT_FROM - 4096;
    const taken: [Snapshot, Buffer][] = [];
    const take = () => taken.push([draft.snapshot(), Buffer.from(model.subarray(tail, draft.size))]);
    for (const [index, [call, length, back]] of calls.entries()) {
      const offset = call === 'append' ? draft.size : Math.max(tail, draft.size - back);
      if (call === 'append' || call === 'overwrite') {
        const bytes = Buffer.from(DATA.subarray(index + 1, index + 1 + length));
        bytes.copy(model, offset);
        draft.write(offset, bytes);
        bytes.fill(0);
      } else if (call === 'read') {
        const range = { offset, length: Math.min(length, draft.size - offset) };
        const read = Buffer.concat(await draft.read(range, noBase));
        expect(read.equals(model.subarray(offset, offset + range.length))).toBe(true);
      } else if (call === 'truncate') draft.truncate(offset);
      else if (call === 'snapshot') take();
      else await (call === 'sync' ? draft.staging.sync() : idle());
    }
    take();
    for (const [snapshot, bytes] of taken) {
      for (let at = 0; at < bytes.length; at += room.length) {
        const range = { offset: tail + at, length: Math.min(room.length, bytes.length - at) };
        const read = Buffer.concat(await readSnapshot(snapshot, range, noBase, room));
        expect(read.equals(bytes.subarray(at, at + range.length))).toBe(true);
      }
    }
    draft.discard();
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
  expect(disk.directBytes).toBeGreaterThan(10 * CHUNK);
});
