import type { ContainerClient } from '@azure/storage-blob';
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { connect } from '../../daemon/client/index.js';
import { expectRefusal } from '../daemon/fixture.js';
import { startAzurite, type Azurite } from '../support/azurite.js';
import { startDaemon, type TestDaemon } from '../support/daemon.js';
import { startDfs, type Dfs } from '../support/dfs/index.js';
import { scratchFolder } from '../support/home.js';
import { refusal, startLink, type Link } from '../support/link.js';
import { needs } from '../support/needs.js';
import { readTree } from '../support/trees.js';

const LARGE = randomBytes(9 << 20);
const HEADERS = { blobContentType: 'text/x-report', blobContentEncoding: 'gzip', blobCacheControl: 'no-store' };
const DESCRIBED = { blobHTTPHeaders: HEADERS, metadata: { team: 'finance' }, tier: 'Cool' };
const SHOWN = { contentType: 'text/x-report', contentEncoding: 'gzip', cacheControl: 'no-store', accessTier: 'Cool' };

const md5 = (bytes: Buffer | string) => createHash('md5').update(bytes).digest();
const propertiesOf = (container: ContainerClient, name: string) => container.getBlobClient(name).getProperties();

describe.runIf(needs('fuse'))("a blob's properties in the file commands", () => {
  let azurite: Azurite, dfs: Dfs, daemon: TestDaemon, link: Link, flat: ContainerClient, lake: ContainerClient;

  beforeAll(async () => {
    [azurite, dfs, daemon] = await Promise.all([startAzurite(), startDfs({ hierarchical: true }), startDaemon()]);
    [flat, lake, link] = await Promise.all([azurite.container('flat'), dfs.container('lake'), startLink(dfs.endpoint)]);
    const mount = (source: string, point: string, key: string, endpoint: string) =>
      daemon.ok(['mount', source, point, '--account-key', key, '--endpoint', endpoint]);
    await mount('wasbs://flat@lakeaccount.blob.core.windows.net', '/mnt/flat', azurite.key, azurite.endpoint);
    await mount('abfss://lake@lakeaccount.dfs.core.windows.net', '/mnt/lake', dfs.key, link.endpoint);
  });
  afterAll(() => Promise.all([daemon?.stop(), azurite?.stop(), dfs?.stop(), link?.stop()]));

  test.each([
    ['small', Buffer.from('x')],
    ['large', LARGE],
  ])('a %s file takes them along, within a mount and to another account', async (name, bytes) => {
    await flat.getBlockBlobClient(`${name}/a`).uploadData(bytes, DESCRIBED);
    await daemon.ok(['cp', '-r', `/mnt/flat/${name}`, `/mnt/flat/${name}-copy`]);
    await daemon.ok(['mv', `/mnt/flat/${name}`, `/mnt/lake/${name}`]);
    for (const found of [await propertiesOf(flat, `${name}-copy/a`), await propertiesOf(lake, `${name}/a`)]) {
      expect(found).toMatchObject({ ...SHOWN, metadata: { team: 'finance' } });
      expect(Buffer.from(found.contentMD5!)).toEqual(md5(bytes));
    }
  });

  test('a file with the same bytes is skipped only once it has the same properties', async () => {
    await flat.uploadBlockBlob('described', 'x', 1, DESCRIBED);
    await flat.uploadBlockBlob('bare', 'x', 1, { metadata: { old: 'gone' } });
    const copy = (...flags: string[]) => daemon.ok(['cp', ...flags, '/mnt/flat/described', '/mnt/flat/bare']);
    const skipped = expect.stringContaining('skipped 1 file');
    expect([await copy('-n'), await copy(), await copy()]).toEqual([skipped, 'Copied 1 file.\n', skipped]);
    const found = await propertiesOf(flat, 'bare');
    expect([found.contentType, found.metadata?.old]).toEqual(['text/x-report', undefined]);
  });

  test("a type that dbfs chose by the source's name is chosen again for the copy", async () => {
    await daemon.ok(['put', '/mnt/flat/page.tmp', 'x']);
    await daemon.ok(['cp', '/mnt/flat/page.tmp', '/mnt/lake/page.html']);
    expect((await propertiesOf(lake, 'page.html')).contentType).toBe('text/html');
  });

  test('an account with no tiers gets the rest', async () => {
    await flat.uploadBlockBlob('cool', 'x', 1, DESCRIBED);
    link.intercept(({ headers }) =>
      headers['x-ms-access-tier'] ? refusal(400, 'BlobAccessTierNotSupportedForAccountType') : undefined,
    );
    await daemon.ok(['cp', '/mnt/flat/cool', '/mnt/lake/cool']).finally(() => link.reset());
    expect(await propertiesOf(lake, 'cool')).toMatchObject({ contentType: 'text/x-report', accessTierInferred: true });
  });

  test('a large upload gets an MD5, which an edit through the mount takes away', async () => {
    await daemon.ok(['put', '/mnt/flat/put'], { stdin: LARGE });
    expect(Buffer.from((await propertiesOf(flat, 'put')).contentMD5!)).toEqual(md5(LARGE));
    fs.appendFileSync(join(daemon.root, 'mnt/flat/put'), 'more');
    expect((await propertiesOf(flat, 'put')).contentMD5).toBeUndefined();
  });

  test('a wrong MD5 fails every whole read, unless the check is off, and is never carried on', async () => {
    await flat.uploadBlockBlob('stale', 'hello', 5);
    await flat.getBlobClient('stale').setHTTPHeaders({ blobContentMD5: md5('other') });
    const [cwd, source] = [scratchFolder(), '/mnt/flat/stale'];
    for (const args of [
      ['cat', source],
      ['cp', source, 'a'],
      ['mv', source, 'a'],
      ['cp', source, '/mnt/lake/stale'],
    ]) {
      expectRefusal(await daemon.cli(args, { cwd }), /does not match the MD5.*--no-check-md5/);
    }
    const { fs: files } = connect({ home: daemon.home, cluster: 'default' });
    await expect(files.mv(source, `file:${cwd}/a`)).rejects.toMatchObject({ errorCode: 'DATA_LOSS' });
    expect([readTree(cwd), await lake.getBlobClient('stale').exists()]).toEqual([{}, false]);

    expect(await daemon.ok(['cat', '--no-check-md5', source])).toBe('hello');
    await files.cp(source, `file:${cwd}/a`, false, {}, false);
    await daemon.ok(['mv', '--no-check-md5', source, '/mnt/lake/stale']);
    expect(readTree(cwd)).toEqual({ a: 'hello' });
    expect(Buffer.from((await propertiesOf(lake, 'stale')).contentMD5!)).toEqual(md5('hello'));
  });
});
