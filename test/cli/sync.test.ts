import type { ContainerClient } from '@azure/storage-blob';
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectRefusal } from '../daemon/fixture.js';
import { startAzurite, type Azurite } from '../support/azurite.js';
import { startDaemon, type TestDaemon } from '../support/daemon.js';
import { scratchFolder } from '../support/home.js';
import { needs } from '../support/needs.js';
import { writeTree } from '../support/trees.js';

const TREE = { a: 'one', 'b/c.tmp': 'two', 'b/d/e': 'three' };

describe.runIf(needs('fuse'))('commands on trees', () => {
  let azurite: Azurite, daemon: TestDaemon, container: ContainerClient;

  beforeAll(async () => {
    [azurite, daemon] = await Promise.all([startAzurite(), startDaemon()]);
    container = await azurite.container('data');
    const signIn = ['--account-key', azurite.key, '--endpoint', azurite.endpoint];
    await daemon.ok(['mount', 'wasbs://data@lakeaccount.blob.core.windows.net', '/mnt/data', ...signIn]);
  });
  afterAll(() => Promise.all([daemon?.stop(), azurite?.stop()]));

  async function lay(folder: string, tree: Record<string, string>) {
    for (const [name, text] of Object.entries(tree))
      await container.uploadBlockBlob(`${folder}/${name}`, text, text.length);
  }

  async function blobs(folder: string) {
    const found: Record<string, string> = {};
    for await (const { name, metadata } of container.listBlobsFlat({ prefix: `${folder}/`, includeMetadata: true })) {
      if (metadata?.hdi_isfolder) continue;
      found[name.slice(folder.length + 1)] = String(await container.getBlobClient(name).downloadToBuffer());
    }
    return found;
  }

  test('sync does what its dry run says, and finds a change that keeps the size', async () => {
    const [local, before] = [
      writeTree(scratchFolder(), TREE),
      { a: 'eno', 'b/d/e': 'three', 'old/x': '', 'y.tmp': 'y' },
    ];
    await lay('site', before);
    const sync = ['sync', local, '/mnt/data/site/', '--delete', '--exclude', '*.tmp'];
    expect((await daemon.ok([...sync, '--dry-run'])).split('\n')).toEqual([
      `copy file:${local}/a to dbfs:/mnt/data/site/a`,
      'delete dbfs:/mnt/data/site/old/x',
      'delete dbfs:/mnt/data/site/old/',
      '',
    ]);
    expect(await blobs('site')).toEqual(before);
    expect(await daemon.ok(sync)).toBe('Copied 1 file, and skipped 1 file with the same bytes. Deleted 1 file.\n');
    expect(await blobs('site')).toEqual({ a: 'one', 'b/d/e': 'three', 'y.tmp': 'y' });
    expect((await fs.promises.readdir(join(daemon.root, 'mnt/data/site'))).sort()).toEqual(['a', 'b', 'y.tmp']);
    expectRefusal(await daemon.cli(['sync', '/mnt/data/site/b', '/mnt/data/site', '--delete']), /would delete it/);
    expectRefusal(await daemon.cli(['sync', local, 'dbfs:/', '--delete', '--dry-run']), /holds mounts/);
  });

  test('within a mount the store copies, and a folder that gets files costs no marker', async () => {
    await lay('in', TREE);
    await daemon.ok(['cp', '-R', '/mnt/data/in', '/mnt/data/out']);
    expect(await blobs('out')).toEqual(TREE);
    expect((await container.getBlobClient('out/b/d/e').getProperties()).copyStatus).toBe('success');
    expect(await container.getBlobClient('out/b').exists()).toBe(false);
    expect(await fs.promises.readFile(join(daemon.root, 'mnt/data/out/b/d/e'), 'utf8')).toBe('three');
  });

  test('rm and mv change nothing in a dry run, and rm takes only what is selected', async () => {
    await lay('rm', TREE);
    expect(await daemon.ok(['rm', '-r', '--dry-run', '/mnt/data/rm'])).toContain('delete dbfs:/mnt/data/rm/b/d/e\n');
    await daemon.ok(['rm', '--dry-run', '/mnt/data/rm/a']);
    await daemon.ok(['mv', '--dry-run', '/mnt/data/rm', '/mnt/data/moved']);
    expectRefusal(await daemon.cli(['rm', '--include', 'a', '/mnt/data/rm']), /recursively/);
    expect(await blobs('rm')).toEqual(TREE);
    await daemon.ok(['rm', '-r', '--exclude', '*.tmp', '/mnt/data/rm']);
    expect(await blobs('rm')).toEqual({ 'b/c.tmp': 'two' });
  });
});
