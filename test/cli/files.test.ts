import type { ContainerClient } from '@azure/storage-blob';
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { expectRefusal } from '../daemon/fixture.js';
import { startAzurite, type Azurite } from '../support/azurite.js';
import { BIN, startDaemon, type TestDaemon } from '../support/daemon.js';
import { scratchFolder } from '../support/home.js';
import { refusal, startLink } from '../support/link.js';
import { needs } from '../support/needs.js';
import { readTree, storedTree, writeTree } from '../support/trees.js';

const URI = 'wasbs://data@lakeaccount.blob.core.windows.net';
const TREE = { a: 'one', 'q?x=1/100%2': '', 'q?x=1/big': randomBytes(3 << 20).toString('latin1') };

describe.runIf(needs('fuse'))('the file commands', () => {
  let azurite: Azurite, daemon: TestDaemon, container: ContainerClient, signIn: string[];

  beforeAll(async () => {
    [azurite, daemon] = await Promise.all([startAzurite(), startDaemon()]);
    container = await azurite.container('data');
    signIn = ['--account-key', azurite.key, '--endpoint', azurite.endpoint];
    await daemon.ok(['mount', URI, '/mnt/data', ...signIn]);
  });
  afterAll(() => Promise.all([daemon?.stop(), azurite?.stop()]));

  test('put, cat, head and ls keep bytes and names as they are', async () => {
    const data = randomBytes(100_000);
    await daemon.ok(['put', '/tmp/p/a\x1b[2J', 'text']);
    await daemon.ok(['put', '/tmp/p/sub/b'], { stdin: data });
    expect(
      (await daemon.cli(['cat', 'dbfs:/tmp/p/sub/b', '/tmp/p/sub/b'])).bytes.equals(Buffer.concat([data, data])),
    ).toBe(true);
    expect((await daemon.cli(['head', '/tmp/p/sub/b'])).bytes.equals(data.subarray(0, 65_536))).toBe(true);
    expect(await daemon.ok(['ls', '/tmp/p'])).toBe('a\\u001b[2J\nsub/\n');
    expect(await daemon.ok(['ls', '-l', '/tmp/p/sub'])).toMatch(/^file {2}100000 {2}\d{4}-\S+Z {2}b\n$/);
    expect(JSON.parse(await daemon.ok(['ls', '--json', '/tmp/p']))).toMatchObject([
      { path: 'dbfs:/tmp/p/a\x1b[2J', size: 4, isDir: false },
      { path: 'dbfs:/tmp/p/sub/', isDir: true },
    ]);
  });

  test('ls -R and du go through a whole tree, and enter no symlink', async () => {
    const blobs = { top: 'x', 'a/one': 'x'.repeat(2048), 'a/deep/two': 'xxx', 'b c/three': '' };
    for (const [name, text] of Object.entries(blobs))
      await container.uploadBlockBlob(`sized/${name}`, text, text.length);
    await fs.promises.symlink('..', join(daemon.root, 'mnt/data/sized/a/up'));
    const names = ['a/', 'a/deep/', 'a/deep/two', 'a/one', 'a/up/', 'b c/', 'b c/three', 'top', ''];
    expect((await daemon.ok(['ls', '-R', '/mnt/data/sized'])).split('\n')).toEqual(names);
    expect(await daemon.ok(['ls', '-lh', '/mnt/data/sized/a/one'])).toMatch(/^file {2}2 KiB {2}\S+ {2}one\n$/);
    expect(await daemon.ok(['du', '/mnt/data/sized'])).toBe(
      '2051  2  /mnt/data/sized/a\n   0  1  /mnt/data/sized/b c\n2052  4  /mnt/data/sized\n',
    );
    expect(await daemon.ok(['du', '-sh', '/mnt/data/sized/a', '/mnt/data/sized/top'])).toBe(
      '2 KiB  2  /mnt/data/sized/a\n  1 B  1  /mnt/data/sized/top\n',
    );
    expectRefusal(await daemon.cli(['du', '/mnt/data/absent']), /does not exist/);
  });

  test("stat shows a blob's properties as they are now", async () => {
    const described = { metadata: { team: 'finance' }, blobHTTPHeaders: { blobContentType: 'text/x-report' } };
    await container.uploadBlockBlob('stated', 'x', 1, described);
    const stat = async (path: string) => JSON.parse(await daemon.ok(['stat', '--json', path]));
    const { etag, createdOn } = await container.getBlobClient('stated').getProperties();
    expect(await stat('/mnt/data/stated')).toMatchObject({
      ...{ size: 1, isDir: false, etag, creationTime: createdOn?.getTime(), tier: 'Hot' },
      ...{ md5: 'ndTkYSaMgDT1yFZOFVxnpg==', contentType: 'text/x-report', metadata: { team: 'finance' } },
    });
    await container.getBlobClient('stated').setAccessTier('Cool');
    expect(await daemon.ok(['stat', '/mnt/data/stated'])).toMatch(/\ntier +Cool\n.*\nmetadata +team=finance\n$/s);
    expect(await stat('/')).toMatchObject({ path: 'dbfs:/', isDir: true });
    expectRefusal(await daemon.cli(['stat', '/mnt/data/absent']), /does not exist/);
  });

  test("the shell's spellings work, and rm -rf empties no mount", async () => {
    await daemon.ok(['mkdir', '-p', '/mnt/data/spelt/a/b']);
    await daemon.ok(['cp', '-R', '/mnt/data/spelt', '/mnt/data/spelt2']);
    expect(await daemon.ok(['ls', '-R', '/mnt/data/spelt2'])).toBe('a/\na/b/\n');
    await daemon.ok(['rm', '-rf', '/mnt/data/absent', '/mnt/data/spelt2']);
    expectRefusal(await daemon.cli(['rm', '-R', '/mnt/data/spelt2']), /does not exist/);
    expectRefusal(await daemon.cli(['rm', '-rf', '/mnt/data']), /whole mount/);
  });

  test('cp and mv name each blob that no path leads to, and take the rest', async () => {
    const odd = ['2024//part-0.csv', 'x'.repeat(256), 'both'];
    for (const name of [...odd, 'ok', 'both/inner']) await container.uploadBlockBlob(`odd/${name}`, 'row', 3);
    const cwd = scratchFolder();
    for (const command of [
      ['cp', '-r', `${URI}/odd`, 'cp', ...signIn],
      ['mv', '/mnt/data/odd', 'mv'],
    ]) {
      const { status, stderr } = await daemon.cli(command, { cwd });
      for (const name of odd) expect(stderr).toContain(`/odd/${name} has a name that no file can have`);
      expect([status, readTree(join(cwd, command[0]!))]).toEqual([1, { ok: 'row', 'both/inner': 'row' }]);
    }
    const left = await container.listBlobsFlat({ prefix: 'odd/' }).byPage().next();
    expect(left.value.segment.blobItems.map(({ name }: { name: string }) => name)).toEqual(
      expect.arrayContaining(odd.map((name) => `odd/${name}`)),
    );
  });

  test('cp -r loads a tree with its empty folders, and a second run sends only what differs', async () => {
    const cwd = writeTree(scratchFolder(), TREE);
    fs.mkdirSync(join(cwd, 'hollow'));
    expect(await daemon.ok(['cp', '-r', '.', '/mnt/data/load'], { cwd })).toBe('Copied 3 files.\n');
    writeTree(cwd, { a: 'two' });
    const again = await daemon.ok(['cp', '-r', '.', `${URI}/load`, ...signIn], { cwd });
    expect(again).toBe('Copied 1 file, and skipped 2 files with the same bytes.\n');
    expect(await storedTree(container, 'load/')).toEqual({ ...TREE, a: 'two' });

    await daemon.ok(['mv', '/mnt/data/load', 'back'], { cwd });
    expect(readTree(join(cwd, 'back'))).toEqual({ ...TREE, a: 'two' });
    expect(fs.readdirSync(join(cwd, 'back/hollow'))).toEqual([]);
    expect(await container.listBlobsFlat({ prefix: 'load' }).next()).toMatchObject({ done: true });
  });

  test('several sources go into the target under their own names', async () => {
    const cwd = writeTree(scratchFolder(), { a: 'one', 'b/c': 'two' });
    await daemon.ok(['mv', 'a', 'b', '/mnt/data/several'], { cwd });
    expect([readTree(cwd), await storedTree(container, 'several/')]).toEqual([{}, { a: 'one', 'b/c': 'two' }]);
  });

  test.each(['cp', 'mv'])(
    '%s of one folder to a target that must be a folder has to say what it means',
    async (name) => {
      const cwd = writeTree(scratchFolder(), { 'day/dt=1/part': '1', 'loose/a': 'a' });
      const table = `/mnt/data/${name}-table`;
      for (const args of [
        ['day/dt=1', `${table}/`],
        ['day/dt=1/', `${table}/.`],
        ['day/dt=1', '.'],
      ]) {
        const ran = await daemon.cli([name, '-r', ...args], { cwd });
        expectRefusal(ran, /write day\/dt=1\/\. for its contents, or give --into/, 2);
      }
      await daemon.ok([name, '-r', '--into', 'day/dt=1', `${table}/`], { cwd });
      await daemon.ok([name, '-r', 'loose/.', `${table}/`], { cwd });
      expect(await storedTree(container, `${name}-table/`)).toEqual({ 'dt=1/part': '1', a: 'a' });
      await daemon.ok([name, '-r', `${URI}/${name}-table/.`, 'back/', ...signIn], { cwd });
      expect(readTree(join(cwd, 'back'))).toEqual({ 'dt=1/part': '1', a: 'a' });
    },
  );

  test('mv of a folder replaces a file only with --overwrite, and mv of a file does', async () => {
    const cwd = writeTree(scratchFolder(), { 'new/part': 'new', 'new/other': 'x', 'old/part': 'old', one: 'one' });
    expectRefusal(await daemon.cli(['mv', 'new', 'old'], { cwd }), /old\/part exists.*--overwrite/);
    expect(readTree(cwd)).toEqual({ 'new/part': 'new', 'old/other': 'x', 'old/part': 'old', one: 'one' });
    await daemon.ok(['mv', '--overwrite', 'new', 'old'], { cwd });
    await daemon.ok(['mv', 'one', 'old/other'], { cwd });
    expect(readTree(cwd)).toEqual({ 'old/other': 'one', 'old/part': 'new' });
  });

  test('a relative path starts at the working directory, and a host path that leads into DBFS is that file', async () => {
    await daemon.ok(['put', '/tmp/precious', 'kept']);
    const cwd = writeTree(join(daemon.root, 'mnt/data/project'), { 'tmp/a': 'scratch' });
    const outside = writeTree(scratchFolder(), { local: 'x' });
    fs.symlinkSync(cwd, join(outside, 'in'));
    fs.symlinkSync(outside, join(cwd, 'out'));
    expect(await daemon.ok(['cat', 'tmp/a'], { cwd })).toBe('scratch');
    expectRefusal(await daemon.cli(['rm', 'out/local'], { cwd }), /outside DBFS/);
    await daemon.ok(['rm', '-r', 'tmp', 'out'], { cwd });
    await daemon.ok(['put', join(cwd, 'new/printed'), 'one']);
    await daemon.ok(['put', 'in/linked', 'two'], { cwd: outside });
    expect(await storedTree(container, 'project/')).toEqual({ 'new/printed': 'one', linked: 'two' });
    expect([await daemon.ok(['cat', '/tmp/precious']), fs.readdirSync(outside)]).toEqual(['kept', ['in', 'local']]);
  });

  test('mv deletes nothing that Azure has refused', async () => {
    const folder = writeTree(scratchFolder(), TREE);
    const readOnly = ['--sas', azurite.sas({ container: 'data', permissions: 'rl' }), '--endpoint', azurite.endpoint];
    expect(await daemon.cli(['mv', folder, `${URI}/refused`, ...readOnly])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('SAS'),
    });
    expect(readTree(folder)).toEqual(TREE);
  });

  test('rm empties a mount only with --force, by any spelling', async () => {
    const doomed = await azurite.container('doomed');
    await doomed.getBlockBlobClient('a/b').upload('x', 1);
    const uri = URI.replace('data', 'doomed');
    await daemon.ok(['mount', uri, '/mnt/team/doomed', ...signIn]);
    for (const path of ['/mnt/team/doomed/a/..', `file:${daemon.root}/mnt/team/doomed`, uri]) {
      expect((await daemon.cli(['rm', '-r', path, ...signIn])).stderr).toContain('--force');
    }
    for (const path of ['/', '/mnt', '/mnt/team', `file:${daemon.dir}`]) {
      expect((await daemon.cli(['rm', '-r', '--force', path])).stderr).toContain('holds mounts');
    }
    expect(await storedTree(doomed)).toEqual({ 'a/b': 'x' });
    await daemon.ok(['rm', '-r', '--force', '/mnt/team/doomed']);
    expect([await storedTree(doomed), await daemon.ok(['ls', '/mnt/team'])]).toEqual([{}, 'doomed/\n']);
  });

  test.each([
    [['mv', 'a', '/mnt/dbfs-misspelt/a'], 1, '/mnt/dbfs-misspelt is not a mount point'],
    [['cp', 'a', '/NoSuchStore/a'], 1, 'write dbfs:/NoSuchStore/a'],
    [['cp', 'b', 'dbfs:/tmp/x'], 1, 'is a folder; copy it with -r'],
    [['cp', '-n', 'b/a', 'a'], 1, 'exists with other contents'],
    [['mv', 'a', './b/../a'], 1, 'onto itself'],
    [['mv', 'a', 'b/a', 'dbfs:/tmp/x'], 2, 'Two sources are named a'],
    [['mv', '/mnt/data', 'x'], 1, 'is a mount point'],
    [['mv', 'a', '/proc/no/such'], 1, 'Cannot use file:/proc/no: no such file or directory (ENOENT).'],
    [['cp', 'a'], 2, 'a source and a target'],
    [['cp', 'a', 's3://bucket/a'], 1, 's3:// is not supported'],
    [['put', 'file:a', 'text'], 1, 'already exists'],
    [['cat', '/tmp'], 1, 'is a folder'],
    [['rm', '/tmp/none'], 1, 'dbfs:/tmp/none does not exist'],
    [['rm', '-r', 'tmp'], 1, 'outside DBFS; write dbfs:/tmp'],
    [['put', 'c', 'text'], 1, 'outside DBFS'],
    [['rm', '-r', ''], 1, 'not empty'],
    [['head', '-c', 'x', '/tmp/a'], 2, 'whole number'],
  ])('%j is refused in one line, and changes nothing', async (args, status, cause) => {
    const cwd = writeTree(scratchFolder(), { a: 'one', 'b/a': 'two' });
    const ran = await daemon.cli(args, { cwd });
    expect([ran.status, ran.stderr.split('\n')]).toEqual([status, [expect.stringContaining(cause), '']]);
    expect(readTree(cwd)).toEqual({ a: 'one', 'b/a': 'two' });
  });

  async function throughLink() {
    const link = await startLink(azurite.endpoint);
    onTestFinished(() => link.stop());
    return { link, flags: ['--account-key', azurite.key, '--endpoint', link.endpoint] };
  }

  test('a signal ends a move that is waiting for its store, and the source stays', async () => {
    const folder = writeTree(scratchFolder(), { a: 'one' });
    const { link, flags } = await throughLink();
    link.set({ stallWrites: true });
    const args = [BIN, 'mv', join(folder, 'a'), `${URI}/stalled`, ...flags];
    const child = spawn(process.execPath, args, { env: daemon.env });
    await vi.waitFor(() => expect(link.requests).toContainEqual(expect.stringMatching(/^PUT/)), 30_000);
    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([null, 'SIGTERM']);
    expect(readTree(folder)).toEqual({ a: 'one' });
  });

  test('a download that fails half way leaves no file, and its source stays', async () => {
    const cwd = scratchFolder();
    await container.getBlockBlobClient('half').uploadData(Buffer.alloc(12 << 20));
    const { link, flags } = await throughLink();
    link.intercept(({ headers }) =>
      /^bytes=\d{7}/.test(String(headers['x-ms-range'] ?? headers.range))
        ? refusal(403, 'AuthorizationFailure')
        : undefined,
    );
    const { status, stderr } = await daemon.cli(['mv', `${URI}/half`, '.', ...flags], { cwd });
    expect([status, stderr, fs.readdirSync(cwd)]).toEqual([1, expect.stringContaining('AuthorizationFailure'), []]);
    expect(await container.getBlobClient('half').exists()).toBe(true);
  });

  test.runIf(needs('script'))('cp shows a progress bar on a terminal', async () => {
    const env = { ...daemon.env, NODE: process.execPath, BIN, FROM: writeTree(scratchFolder(), TREE) };
    const command = '"$NODE" "$BIN" cp -r "$FROM" dbfs:/tmp/bar';
    const { stdout } = await promisify(execFile)('script', ['-qec', command, '/dev/null'], { env });
    expect(stdout).toMatch(/100% {2}3 MiB of 3 MiB {2}3 of 3 files.*Copied 3 files/s);
  });

  test('spark-conf prints properties that name the jar and the socket', async () => {
    const lines = (await daemon.ok(['spark-conf'])).trimEnd().split('\n');
    expect(lines).toContain(`spark.driver.extraClassPath=${process.cwd()}/cli/python/dbfs/dbfs.jar`);
    expect(lines).toContain(`spark.hadoop.fs.dbfs.socket=${daemon.home}/clusters/default/daemon.sock`);
    expect(JSON.parse(await daemon.ok(['spark-conf', '--json']))).toEqual(
      Object.fromEntries(lines.map((line) => line.split('='))),
    );
  });

  test('a copy loads no package but the argument parser', async () => {
    const env = { NODE_V8_COVERAGE: scratchFolder() };
    await daemon.ok(['cp', '-r', writeTree(scratchFolder(), { a: 'one' }), '/mnt/data/light'], { env });
    const loaded = Object.values(readTree(env.NODE_V8_COVERAGE)).join();
    expect(new Set(loaded.match(/(?<="url":"file:[^"]*node_modules\/)[^/]+/g))).toEqual(new Set(['commander']));
  });
});
