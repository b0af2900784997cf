import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BLOCK_SIZE, BlockCache, Loan, type Version } from '../../../fuse/cache/block-cache.js';
import { Readahead } from '../../../fuse/prefetch/readahead.js';
import type { Store } from '../../../mounts/stores/store.js';
import { MiB, noise, sha } from '../../support/store-calls.js';

const bytes = noise(2 * MiB);

/** A version whose bytes come in uneven chunks, in turns with other requests. Beyond 2 MiB they repeat. */
function versionOf(size: number, shift = 0, chunk = 50_001) {
  const count = { bytes: 0, requests: 0, lengths: [] as number[] };
  const read: Store['read'] = async (_path, _etag, { offset, length }, sink, { signal } = {}) => {
    count.requests++;
    count.lengths.push(length);
    for (let at = offset; at < offset + length;) {
      await setImmediate();
      signal?.throwIfAborted();
      const part = bytes.subarray((shift + at) % bytes.length).subarray(0, Math.min(chunk, offset + length - at));
      count.bytes += part.length;
      sink(part);
      at += part.length;
    }
  };
  const version: Version = { store: { id: 's', read } as Store, path: `${shift}`, etag: '1', size, remote: true };
  return { version, count, shift };
}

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

/** Reads stretches of a file as a kernel asks for them, and tells how many had to wait for a request of their own. */
async function readStretches(starts: number[], length: number, size = 256 * MiB) {
  const cache = new BlockCache(160 * MiB);
  const { version, count } = versionOf(size, 0, MiB);
  const readahead = new Readahead(cache, () => {});
  for (const start of starts) {
    for (let offset = start; offset < Math.min(start + length, version.size); offset += MiB) {
      const range = { offset, length: Math.min(MiB, version.size - offset) };
      const [missed, loan] = [!cache.has(version, offset), new Loan()];
      const reading = cache.read(version, range, loan);
      readahead.follow(version, range, missed);
      await reading;
      loan.end();
    }
  }
  readahead.stop();
  return { mib: count.bytes / MiB, misses: cache.misses, lengths: count.lengths };
}

test('a long read takes large requests, and shorter ones toward the end of its file', async () => {
  const { mib, lengths } = await readStretches([0], 256 * MiB);
  expect(mib).toBe(256);
  expect(Math.max(...lengths)).toBeGreaterThan(7 * MiB);
  expect(Math.max(...lengths.slice(-3))).toBe(2 * MiB);
});

test.each([0, 1, 2, 3])('the last bytes of a long read get no request of their own (%i)', async (n) => {
  const size = 40 * MiB + n * 500_000 + 1;
  const { mib, lengths } = await readStretches([0], size, size);
  expect(mib * MiB).toBe(size);
  expect(lengths.at(-1)).toBeGreaterThanOrEqual(MiB);
});

test.each([1, 2, 3])('a model whose tensors are read in no order (%i) is fetched about once', async (seed) => {
  const tensors = Array.from({ length: 31 }, (_, n) => (n + 1) * 8 * MiB);
  const [shuffled] = fc.sample(fc.shuffledSubarray(tensors, { minLength: 31 }), { seed, numRuns: 1 });
  const { mib, misses } = await readStretches([0, ...shuffled!], 8 * MiB);
  expect(mib).toBeLessThan(256 * 1.15);
  expect(misses).toBeLessThan(24);
});

test('a reader that began with the footer gets only its columns, however long they are', async () => {
  const chunks = [1, 5, 13, 9, 21, 17, 29, 25].map((n) => n * 8 * MiB);
  const { mib } = await readStretches([256 * MiB - BLOCK_SIZE, ...chunks], 8 * MiB);
  expect(mib).toBeLessThan(64 * 1.35);
});
