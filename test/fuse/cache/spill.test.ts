import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { BLOCK_SIZE } from '../../../fuse/cache/block-cache.js';
import { Spill } from '../../../fuse/cache/spill.js';
import { removeScratch, scratchDir } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { MiB } from '../../support/store-calls.js';
import { got } from './versions.js';

const blockOf = (key: string) => Buffer.alloc(BLOCK_SIZE, key);

function scratchSpill() {
  const dir = scratchDir();
  const spill = new Spill(dir);
  onTestFinished(() => (spill.close(), removeScratch(dir)));
  const put = (key: string) => spill.put(key, [blockOf(key).subarray(0, 8192), blockOf(key).subarray(8192)]);
  return { dir, spill, put };
}

test('a spilled block that is damaged or cut short is a miss', async () => {
  const { dir, spill, put } = scratchSpill();
  for (const key of 'abc') put(key);
  const descriptors = fs.readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
  const file = descriptors.find((path) => fs.existsSync(path) && fs.readlinkSync(path).startsWith(dir))!;
  const damaged = fs.readFileSync(file).fill(0, BLOCK_SIZE + 5, BLOCK_SIZE + 6);
  fs.writeFileSync(file, damaged.subarray(0, -1));
  expect((await got(spill, 'a'))?.equals(blockOf('a'))).toBe(true);
  expect([await got(spill, 'b'), await got(spill, 'c'), spill.has('b')]).toEqual([undefined, undefined, false]);
});

test.runIf(needs('root', 'mount'))('it takes a quarter of what is free, and gives that up to a writer', async () => {
  const { dir, spill, put } = scratchSpill();
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'tmpfs', dir]);
  for (const key of 'abcdef') put(key);
  expect([...'abcdef'].filter((key) => spill.has(key)).join('')).toBe('cdef');
  expect((await got(spill, 'e'))?.equals(blockOf('e'))).toBe(true);
  fs.writeFileSync(`${dir}/filler`, Buffer.alloc(1.25 * MiB));
  await expect.poll(() => fs.statfsSync(dir).bavail * fs.statfsSync(dir).bsize, { timeout: 30_000 }).toBe(0.75 * MiB);
  expect(spill.has('e')).toBe(false);
});
