import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { expectRefusal, idleDaemon, runningDaemon } from '../daemon/fixture.js';
import { startAzurite } from '../support/azurite.js';
import { startLink } from '../support/link.js';
import { needs } from '../support/needs.js';

const MIB = 1024 * 1024;

test.runIf(needs('fuse'))('`warm` fills a cache in a shared folder, once, with what fits', async () => {
  const azurite = await startAzurite();
  onTestFinished(azurite.stop);
  const link = await startLink(azurite.endpoint);
  onTestFinished(link.stop);
  const lake = await azurite.container('lake');
  const files = { 'set/a': 3 * MIB + 1, 'set/in/b': 5, 'set/empty': 0, other: 3 * MIB, more: 3 * MIB };
  const bodies = new Map(Object.entries(files).map(([name, size]) => [name, randomBytes(size)]));
  await Promise.all([...bodies].map(([name, body]) => lake.getBlockBlobClient(name).uploadData(body)));
  const scratch = join(idleDaemon().dir, 'scratch');
  fs.mkdirSync(join(scratch, 'ab'), { recursive: true });
  fs.writeFileSync(join(scratch, 'ab/0123456789'), Buffer.alloc(MIB));
  const daemon = await runningDaemon({ args: ['--disk-cache', '7M', '--cache-dir', scratch] });
  const source = `wasbs://lake@${azurite.account}.blob.core.windows.net/`;
  await daemon.ok(['mount', source, '/mnt/lake', '--endpoint', link.endpoint, '--sas', azurite.sas()]);
  const mibFetched = () => Math.round(link.count.down / MIB);

  const tooLarge = /take 9.3 MiB of cache, and the disk cache can hold 7 MiB, so none was fetched.*--disk-cache 10M/;
  expectRefusal(await daemon.cli(['warm', '/mnt/lake']), tooLarge);
  expectRefusal(await daemon.cli(['warm', '/mnt/lake/set', '/mnt/lake/none']), /none does not exist/);
  expect(mibFetched()).toBe(0);

  const { stdout } = await daemon.cli(['warm', '/mnt/lake/set', join(daemon.root, 'mnt/lake/other')]);
  expect([stdout, mibFetched()]).toEqual(['The cache holds 4 files, 6 MiB.\n', 6]);
  await daemon.ok(['warm', '/mnt/lake/set']);
  await daemon.ok(['warm', '/mnt/lake/more']);
  await daemon.restart();
  for (const name of ['set/a', 'set/in/b', 'more']) {
    expect((await readFile(join(daemon.root, 'mnt/lake', name))).equals(bodies.get(name)!)).toBe(true);
  }
  expect([mibFetched(), fs.statSync(join(scratch, 'ab/0123456789')).size]).toEqual([9, MIB]);
});

test.runIf(needs('fuse'))('a --cache-dir that cannot be used is refused', async () => {
  const daemon = idleDaemon();
  fs.writeFileSync(join(daemon.dir, 'file'), '');
  const args = ['daemon', 'start', '--cache-dir', join(daemon.dir, 'file/cache')];
  expectRefusal(await daemon.cli(args), /--cache-dir .* cannot be used: ENOTDIR/);
});
