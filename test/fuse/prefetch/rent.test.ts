import fs from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BLOCK_SIZE, BlockCache, Loan } from '../../../fuse/cache/block-cache.js';
import { LinkSpeed } from '../../../fuse/cache/link-speed.js';
import { Spill } from '../../../fuse/cache/spill.js';
import { FileReads } from '../../../fuse/prefetch/file-reads.js';
import type { FileInode } from '../../../fuse/tree/inode.js';
import type { Mount } from '../../../fuse/tree/mount.js';
import { removeScratch, scratchDir } from '../../support/daemon.js';
import { MiB } from '../../support/store-calls.js';
import { bytes, versionOf } from '../cache/versions.js';

const PAGE = 4096;
const times = <T>(count: number, each: (n: number) => T) => Array.from({ length: count }, (_, n) => each(n));
const shuffled = <T>(items: T[]) =>
  fc.sample(fc.shuffledSubarray(items, { minLength: items.length }), { seed: 1, numRuns: 1 })[0]!;
const everyMiB = (count: number, step = 1) => times(count, (n) => n * step * MiB);

/** A link of 20 ms whose connections each bring so many MiB a second. */
function linkOf(rate: number) {
  const speed = new LinkSpeed();
  speed.underWay = 1;
  speed.note(256 * MiB, 20, 20 + (256 / rate) * 1000);
  speed.note = () => {};
  return speed;
}

/** One file, read as a kernel reads it. Every byte is checked. */
function fileOf(mib: number, { memory = 160, rate = 60, room = undefined as number | undefined } = {}) {
  const dir = scratchDir();
  const spill = new Spill(dir);
  onTestFinished(() => (spill.close(), removeScratch(dir)));
  const cache = new BlockCache(memory * MiB, undefined, spill);
  vi.spyOn(cache, 'speedOf').mockReturnValue(linkOf(rate));
  if (room) vi.spyOn(cache, 'room', 'get').mockReturnValue(room * MiB);
  const { version, count } = versionOf(mib * MiB, 0, MiB);
  const reads = new FileReads({ cache } as Mount);
  async function read(offsets: number[], length = PAGE) {
    const reader = reads.reader({ id: 1 } as FileInode);
    for (const offset of offsets) {
      const range = { offset, length: Math.min(length, version.size - offset) };
      const [missed, loan] = [!cache.has(version, offset), new Loan()];
      const parts = cache.read(version, range, loan);
      reader.follow(version, range, missed);
      const wanted = bytes.subarray(offset % bytes.length).subarray(0, range.length);
      expect(Buffer.concat(await parts).equals(wanted)).toBe(true);
      loan.end();
    }
    reader.stop();
    await setImmediate();
    return { mib: count.lengths.reduce((sum, length) => sum + length, 0) / MiB, misses: cache.misses };
  }
  return { read, dir, lengths: count.lengths };
}

describe('a file is bought', () => {
  test.each<[string, number[], number]>([
    ['pages in no order', shuffled(everyMiB(64)), PAGE],
    ['backwards', times(512, (n) => (511 - n) * BLOCK_SIZE), BLOCK_SIZE],
    ['in strides', everyMiB(32, 2), PAGE],
    ['long parts in no order', shuffled(everyMiB(16, 4)).flatMap((at) => everyMiB(4).map((n) => at + n)), MiB],
  ])('after a few misses, and once, though memory holds half of it: %s', async (_, offsets, length) => {
    const { read, dir } = fileOf(64, { memory: 32 });
    const { mib, misses } = await read(offsets, length);
    expect(misses).toBeLessThanOrEqual(12);
    expect(mib).toBeLessThan(64 * 1.1);
    expect(fs.readdirSync(dir)).toEqual([]);
  });

  test('also by readers that each open it for one read', async () => {
    const { read } = fileOf(64);
    for (const offset of shuffled(everyMiB(64))) await read([offset]);
    expect((await read([])).misses).toBeLessThanOrEqual(12);
  });

  test('only in the part that is being read', async () => {
    const { mib, misses } = await fileOf(10_000).read(shuffled(everyMiB(32)).map((at) => at + 5000 * MiB));
    expect(misses).toBeLessThanOrEqual(10);
    expect(mib).toBeLessThan(200);
  });
});

describe('a file is not bought', () => {
  test.each<[string, number, Parameters<typeof fileOf>[1], number[]]>([
    ['for a glance', 96, {}, [0, 96 * MiB - PAGE]],
    ['for a few reads of a huge one', 10_000, {}, shuffled(everyMiB(20, 500))],
    ['over a slow link', 200, { rate: 4 }, shuffled(everyMiB(40, 5))],
    ['if it is read all over and could not be held', 4000, { room: 200 }, shuffled(everyMiB(200, 20))],
  ])('%s', async (_, size, options, offsets) => {
    expect((await fileOf(size, options).read(offsets)).mib).toBe(offsets.length / 8);
  });
});

test('misses that wait together pay for one wait', async () => {
  const { read } = fileOf(64);
  await Promise.all(everyMiB(16, 4).map((offset) => read([offset])));
  expect((await read([])).mib).toBe(2);
});

describe('a run', () => {
  test('takes large requests, and shorter ones toward the end of its file', async () => {
    const { read, lengths } = fileOf(256);
    expect(await read(everyMiB(256), MiB)).toEqual({ mib: 256, misses: 2 });
    expect(Math.max(...lengths)).toBeGreaterThan(7 * MiB);
    expect(Math.max(...lengths.slice(-3))).toBe(2 * MiB);
  });

  test.each([0, 1, 2, 3])('gives the last bytes of its file no request of their own (%i)', async (n) => {
    const size = 40 * MiB + n * 500_000 + 1;
    const { read, lengths } = fileOf(size / MiB);
    expect((await read(everyMiB(Math.ceil(size / MiB)), MiB)).mib * MiB).toBe(size);
    expect(lengths.at(-1)).toBeGreaterThanOrEqual(MiB);
  });

  test('as long as those before it takes one round trip, and nothing beyond its end', async () => {
    const { read } = fileOf(10_000);
    const chunks = (count: number) => everyMiB(count, 500).flatMap((at) => everyMiB(4).map((n) => at + n));
    const [two, ten] = [await read(chunks(2), MiB), await fileOf(10_000).read(chunks(10), MiB)];
    expect([ten.misses - two.misses, ten.mib - two.mib]).toEqual([8, 8 * 4]);
  });
});

test('a link is as fast as its large reads were, and as near as its quickest answer', () => {
  const speed = Object.assign(new LinkSpeed(), { underWay: 16 });
  for (let n = 0; n < 16; n++) speed.note(8 * MiB, 80 + 50 * n * (n % 2), 4080 + 50 * n * (n % 2));
  speed.note(PAGE, 90, 90);
  expect([speed.latencyMs, Math.round((speed.bytesPerMs * 1000) / MiB)]).toEqual([80, 32]);
});
