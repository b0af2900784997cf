import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DiskCache } from '../../../fuse/cache/disk-cache.js';
import { DiskIndex } from '../../../fuse/cache/disk-index.js';
import { BLOCK_SIZE, BlockCache } from '../../../fuse/cache/block-cache.js';
import { PATIENTLY, runningDaemon } from '../../daemon/fixture.js';
import { startAzurite } from '../../support/azurite.js';
import { removeScratch, scratchDir } from '../../support/daemon.js';
import { startLink } from '../../support/link.js';
import { needs } from '../../support/needs.js';
import { bytes, got, versionOf } from './versions.js';

const MIB = 1024 * 1024;
const ROOM_FOR_ONE = BLOCK_SIZE + 4096;
const log = pino({ level: 'silent' });

function scratch() {
  const dir = scratchDir();
  onTestFinished(() => removeScratch(dir));
  return dir;
}

function filesIn(dir: string) {
  const names = fs.readdirSync(dir, { recursive: true, encoding: 'utf8' });
  return names.filter((name) => name.includes('/')).map((name) => join(dir, name));
}

const blockOf = (key: string) => Buffer.alloc(BLOCK_SIZE, key);
const held = (cache: DiskCache, keys: string) => [...keys].filter((key) => cache.has(key)).join('');

async function store(cache: DiskCache, keys: Iterable<string>) {
  for (const key of keys) {
    await cache.keep(key, [blockOf(key)]);
  }
}

describe('the disk cache', () => {
  test('gives a block back under its own key only, also after a restart, and to its owner only', async () => {
    const dir = scratch();
    await store(await DiskCache.open(dir, MIB, log), ['f\0etag1\0../0']);
    const cache = await DiskCache.open(dir, MIB, log);
    expect((await got(cache, 'f\0etag1\0../0'))?.equals(blockOf('f\0etag1\0../0'))).toBe(true);
    expect(await got(cache, 'f\0etag2\0../0')).toBeUndefined();
    expect(filesIn(dir).map((file) => fs.statSync(file).mode & 0o777)).toEqual([0o600]);
  });

  test('evicts the least recently used, and remembers the order when it restarts smaller', async () => {
    const dir = scratch();
    const cache = await DiskCache.open(dir, 3 * ROOM_FOR_ONE, log);
    await store(cache, 'abc');
    await got(cache, 'a');
    await store(cache, 'd');
    expect(held(cache, 'abcd')).toBe('acd');
    expect(filesIn(dir)).toHaveLength(3);

    for (const file of filesIn(dir)) fs.utimesSync(file, 1, 1);
    await got(cache, 'c');
    expect(held(await DiskCache.open(dir, ROOM_FOR_ONE, log), 'abcd')).toBe('c');
    expect(filesIn(dir)).toHaveLength(1);
  });

  test.each<[string, (file: string, other: Buffer) => void]>([
    ['with one byte changed', (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(0, 70_000, 70_001))],
    ['cut short', (file) => fs.truncateSync(file, 5000)],
    ['emptied', (file) => fs.truncateSync(file, 0)],
    ['torn by a power cut', (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(0, 4096))],
    ['grown', (file) => fs.appendFileSync(file, 'x')],
    ['removed with its folder', (file) => fs.rmSync(join(file, '../..'), { recursive: true })],
    ["replaced by another key's", (file, other) => fs.writeFileSync(file, other)],
  ])('a block %s is a miss, and can be stored again', async (_, damage) => {
    const [dir, elsewhere] = [join(scratch(), 'cache'), scratch()];
    await store(await DiskCache.open(elsewhere, MIB, log), 'b');
    const cache = await DiskCache.open(dir, MIB, log);
    await store(cache, 'a');
    damage(filesIn(dir)[0]!, fs.readFileSync(filesIn(elsewhere)[0]!));
    expect(await got(cache, 'a')).toBeUndefined();
    expect(cache.has('a')).toBe(false);
    await store(cache, 'a');
    expect((await got(cache, 'a'))?.equals(blockOf('a'))).toBe(true);
  });

  test('goes on counting when its index has outgrown memory', () => {
    const dir = scratch();
    const index = new DiskIndex(dir, 64 * 1024);
    for (let id = 0; id < 20_000; id++) index.add(id * 2 ** 30, ROOM_FOR_ONE, id);
    index.use(0, 1e9);
    index.remove(2 ** 30);
    expect([index.bytes, index.oldest(), index.has(0)]).toEqual([19_999 * ROOM_FOR_ONE, 2 ** 31, true]);
    expect(fs.readdirSync(dir)).toEqual([]);
  });

  test('gets the right bytes while memory is reused, and loses blocks only where it is far behind', async () => {
    const disk = await DiskCache.open(scratch(), 64 * MIB, log);
    const { version, count } = versionOf(8 * MIB, 0, 8 * MIB);
    const first = new BlockCache(2 * MIB, disk);
    first.prefetch(version, { offset: 0, length: version.size }, {});
    await first.arriving(version, version.size - 1);
    const second = new BlockCache(2 * MIB, disk);
    const offsets = Array.from({ length: 8 }, (_, n) => n * BLOCK_SIZE);
    await expect.poll(() => offsets.every((at) => second.has(version, at)), PATIENTLY).toBe(true);
    const read = await second.read(version, { offset: 0, length: MIB });
    expect([Buffer.concat(read).equals(bytes.subarray(0, MIB)), count.requests]).toEqual([true, 1]);
    expect(second.has(version, 1.5 * MIB)).toBe(false);
  });

  test('a folder that cannot be made means no cache, and one warning', async () => {
    const file = join(scratch(), 'file');
    fs.writeFileSync(file, '');
    const lines: string[] = [];
    const cache = await DiskCache.open(join(file, 'cache'), MIB, pino({}, { write: (line) => lines.push(line) }));
    await cache.put('a', [blockOf('a')]);
    expect(await got(cache, 'a')).toBeUndefined();
    await expect(cache.capacity()).rejects.toThrow(/cannot keep blocks: ENOTDIR/);
    expect(lines).toEqual([expect.stringContaining('ENOTDIR')]);
  });

  test.runIf(needs('root', 'mount'))('gives room back on a full disk, and carries on afterwards', async () => {
    const disk = scratch();
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', disk]);
    const cache = await DiskCache.open(join(disk, 'cache'), 64 * MIB, log);
    await store(cache, 'ab');
    expect(() => fs.writeFileSync(join(disk, 'filler'), Buffer.alloc(4 * MIB))).toThrow('ENOSPC');
    await cache.put('c', [blockOf('c')]);
    await expect.poll(() => filesIn(join(disk, 'cache')), PATIENTLY).toHaveLength(1);
    expect(held(cache, 'abc')).toBe('b');
    expect((await got(cache, 'b'))?.equals(blockOf('b'))).toBe(true);
    await expect(store(cache, 'c')).rejects.toThrow(/nearly full/);
    expect(await cache.capacity()).toBe(0);
    fs.rmSync(join(disk, 'filler'));
    await store(cache, 'd');
  });
});

test.runIf(needs('fuse'))('--disk-cache outlives a kill, and refetches what is damaged or replaced', async () => {
  const azurite = await startAzurite();
  onTestFinished(azurite.stop);
  const link = await startLink(azurite.endpoint);
  onTestFinished(link.stop);
  const blob = (await azurite.container('lake')).getBlockBlobClient('f');
  const [first, second] = [randomBytes(16 * BLOCK_SIZE), randomBytes(16 * BLOCK_SIZE)];
  await blob.uploadData(first);
  const daemon = await runningDaemon({ args: ['--disk-cache', '64M'] });
  const source = `wasbs://lake@${azurite.account}.blob.core.windows.net/`;
  await daemon.ok(['mount', source, '/mnt/lake', '--endpoint', link.endpoint, '--sas', azurite.sas()]);
  const blocks = () => filesIn(join(daemon.home, 'clusters/default/cache'));

  async function blocksFetchedToRead(expected: Buffer) {
    link.reset();
    expect((await readFile(join(daemon.root, 'mnt/lake/f'))).equals(expected)).toBe(true);
    return Math.floor(link.count.down / BLOCK_SIZE);
  }

  expect(await blocksFetchedToRead(first)).toBe(16);
  await expect.poll(() => blocks().filter((file) => fs.statSync(file).size > BLOCK_SIZE), PATIENTLY).toHaveLength(16);
  await daemon.restart();
  expect(await blocksFetchedToRead(first)).toBe(0);

  fs.writeFileSync(blocks()[0]!, fs.readFileSync(blocks()[0]!).fill(0, 1000, 2000));
  await daemon.restart();
  expect(await blocksFetchedToRead(first)).toBe(1);

  await blob.uploadData(second);
  await daemon.restart();
  expect(await blocksFetchedToRead(second)).toBe(16);
});
