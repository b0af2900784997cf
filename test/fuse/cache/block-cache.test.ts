import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BLOCK_SIZE, BlockCache, Loan } from '../../../fuse/cache/block-cache.js';
import { MiB, sha } from '../../support/store-calls.js';
import { bytes, versionOf } from './versions.js';

test('lent bytes stay as they are, whatever is fetched, called off or evicted meanwhile', async () => {
  const step = fc.record({
    kind: fc.constantFrom('lend', 'lend', 'copy', 'prefetch', 'call off', 'give back'),
    file: fc.nat(3),
    from: fc.double({ min: 0, max: 0.99, noNaN: true }),
    length: fc.integer({ min: 1, max: 3 * BLOCK_SIZE }),
    turns: fc.nat(4),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 40 }), async (steps) => {
      const cache = new BlockCache(4 * BLOCK_SIZE);
      const files = [9000, 70_000, MiB + 5, 1.5 * MiB].map((size, n) => versionOf(size, n));
      const lent: (() => Promise<void>)[] = [];
      let fetching = new AbortController();
      for (const { kind, file, from, length, turns } of steps) {
        const { version, shift } = files[file]!;
        const offset = Math.floor(from * version.size);
        const range = { offset, length: Math.min(length, version.size - offset) };
        if (kind === 'prefetch') {
          cache.prefetch(version, range, { signal: fetching.signal });
        } else if (kind === 'call off') {
          fetching.abort();
          fetching = new AbortController();
        } else if (kind === 'give back') {
          await lent.shift()?.();
        } else {
          const loan = kind === 'lend' ? new Loan() : undefined;
          const parts = cache.read(version, range, loan);
          lent.push(async () => {
            const wanted = bytes.subarray(shift + offset, shift + offset + range.length);
            expect(Buffer.concat(await parts).equals(wanted)).toBe(true);
            loan?.end();
          });
        }
        for (let turn = 0; turn < turns; turn++) await setImmediate();
        expect(cache.bytes).toBeLessThanOrEqual(cache.capacity);
      }
      for (const check of lent) await check();
    }),
    { seed: 14, numRuns: 60 },
  );
});

test('a cache that is made smaller gives its memory back, but not while that is lent, and can grow again', async () => {
  const cache = new BlockCache(32 * MiB);
  const { version, count } = versionOf(32 * MiB, 0, MiB);
  const readAll = async () => {
    for (let offset = 0; offset < version.size; offset += 2 * MiB) {
      expect(Buffer.concat(await cache.read(version, { offset, length: 2 * MiB })).equals(bytes)).toBe(true);
    }
  };
  await readAll();
  const loan = new Loan();
  const lent = await cache.read(version, { offset: 30 * MiB, length: 2 * MiB }, loan);
  cache.resize(8 * MiB);
  expect([cache.bytes, cache.resident]).toEqual([10 * MiB, 32 * MiB]);
  await readAll();
  expect(sha(Buffer.concat(lent))).toBe(sha(bytes));
  loan.end();
  cache.resize(8 * MiB);
  expect([cache.bytes, cache.resident]).toEqual([8 * MiB, 8 * MiB]);

  cache.resize(Infinity);
  await readAll();
  const { requests } = count;
  await readAll();
  expect([cache.capacity, cache.bytes, count.requests]).toEqual([32 * MiB, 32 * MiB, requests]);
});

test.each([
  { size: 96, lends: true, othersStay: true, stays: false },
  { size: 96, lends: false, othersStay: false, stays: false },
  { size: 24, lends: true, othersStay: true, stays: true },
])(
  'after a scan of $size MiB (lent: $lends), other files stay: $othersStay, and its own start: $stays',
  async (row) => {
    const cache = new BlockCache(32 * MiB);
    const [small, { version, count }] = [versionOf(MiB, 1).version, versionOf(row.size * MiB, 0, MiB)];
    await cache.read(small, { offset: 0, length: MiB });
    const kept: [Loan, Buffer[]][] = [];
    for (let offset = 0; offset < version.size; offset += 2 * MiB) {
      const loan = new Loan();
      cache.prefetch(version, { offset, length: 8 * MiB }, {});
      const parts = await cache.read(version, { offset, length: 2 * MiB }, row.lends ? loan : undefined);
      // Each is looked at only when later reads have had their chance to take its memory.
      kept.push([loan, parts]);
      for (const [old, oldParts] of kept.splice(0, kept.length - 6)) {
        expect(Buffer.concat(oldParts).equals(bytes)).toBe(true);
        old.end();
      }
    }
    expect([cache.has(small, 0), cache.has(version, 0), count.bytes]).toEqual([
      row.othersStay,
      row.stays,
      version.size,
    ]);
  },
);

test('bytes stay right through any resizing', async () => {
  const step = fc.record({ capacity: fc.integer({ min: 1, max: 12 * MiB }), at: fc.nat(15), keeps: fc.boolean() });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 25 }), async (steps) => {
      const cache = new BlockCache(12 * MiB);
      const { version } = versionOf(32 * MiB, 0, MiB);
      const lent: { loan: Loan; parts: Promise<Buffer[]> }[] = [];
      const giveBack = async () => {
        for (const { loan, parts } of lent.splice(0)) {
          expect(Buffer.concat(await parts).equals(bytes)).toBe(true);
          loan.end();
        }
      };
      for (const { capacity, at, keeps } of steps) {
        const loan = new Loan();
        lent.push({ loan, parts: cache.read(version, { offset: at * 2 * MiB, length: 2 * MiB }, loan) });
        await setImmediate();
        cache.resize(capacity);
        if (!keeps) await giveBack();
      }
      await giveBack();
    }),
    { seed: 3, numRuns: 25 },
  );
});

test('what was read is evicted before what was fetched ahead, and a wrong guess is counted', async () => {
  const cache = new BlockCache(8 * BLOCK_SIZE);
  const [guessed, other] = [versionOf(4 * BLOCK_SIZE), versionOf(16 * BLOCK_SIZE, 1)];
  cache.prefetch(guessed.version, { offset: 0, length: 4 * BLOCK_SIZE }, {});
  for (let n = 0; n < 16; n++) await cache.read(other.version, { offset: n * BLOCK_SIZE, length: 1 });
  await cache.read(guessed.version, { offset: 0, length: 3 * BLOCK_SIZE });
  expect(guessed.count.requests).toBe(1);
  expect(cache.ahead).toEqual({ fetched: 4 * BLOCK_SIZE, unused: BLOCK_SIZE });
});
