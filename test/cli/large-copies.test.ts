import type { ContainerClient } from '@azure/storage-blob';
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { runCommand } from '../../daemon/client/command.js';
import { Disk } from '../../daemon/client/disk.js';
import type { Command, Counts } from '../../daemon/files/protocol.js';
import { PATIENTLY } from '../daemon/fixture.js';
import { startDaemon, type TestDaemon } from '../support/daemon.js';
import { startDfs, type Dfs } from '../support/dfs/index.js';
import { scratchFolder } from '../support/home.js';
import { refusal, startLink, type Link } from '../support/link.js';
import { needs } from '../support/needs.js';

const MIB = 1 << 20;
const LARGE = randomBytes(13 * MIB + 5);
const md5 = (bytes: Uint8Array) => createHash('md5').update(bytes).digest();

/** As long as `LARGE`, and the same but for one byte. */
function edited(at: number) {
  const bytes = Buffer.from(LARGE);
  bytes[at]! ^= 1;
  return bytes;
}

describe.runIf(needs('fuse'))('a copy moves no bytes that it need not', () => {
  let dfs: Dfs, daemon: TestDaemon, link: Link, other: Link, one: ContainerClient, two: ContainerClient;

  beforeAll(async () => {
    [dfs, daemon] = await Promise.all([startDfs({ hierarchical: false }), startDaemon()]);
    [one, two] = await Promise.all([dfs.container('one'), dfs.container('two')]);
    [link, other] = await Promise.all([startLink(dfs.endpoint), startLink(dfs.endpoint)]);
    const mount = (source: string, point: string, { endpoint }: Link, ...flags: string[]) =>
      daemon.ok(['mount', source, point, '--account-key', dfs.key, '--endpoint', endpoint, ...flags]);
    await Promise.all([
      mount('abfss://one@lakeaccount.dfs.core.windows.net', '/mnt/one', link),
      mount('wasbs://two@lakeaccount.blob.core.windows.net', '/mnt/two', link),
      mount('wasbs://two@lakeaccount.blob.core.windows.net/far', '/mnt/far', other),
    ]);
  });
  beforeEach(() => link.reset());
  afterAll(() => Promise.all([daemon?.stop(), dfs?.stop(), link?.stop(), other?.stop()]));

  async function run(name: Command['name'], paths: string[], signal = new AbortController().signal) {
    let counts: Counts | undefined;
    const hooks = { options: () => ({}), progress: (now: Counts) => (counts = now), signal };
    await runCommand(daemon.api, { name, paths, recursive: true }, hooks);
    return counts;
  }

  /** In blocks, so that it has no MD5 unless it is given one. */
  async function store(container: ContainerClient, name: string, bytes: Buffer, blobContentMD5?: Buffer) {
    const blob = container.getBlockBlobClient(name);
    await blob.stageBlock('AAAA', bytes, bytes.length);
    await blob.commitBlockList(['AAAA'], {
      metadata: { team: 'a' },
      blobHTTPHeaders: { ...(blobContentMD5 && { blobContentMD5 }) },
    });
  }

  const storedMd5 = async (container: ContainerClient, name: string) =>
    md5(await container.getBlobClient(name).downloadToBuffer());

  test.each([
    ['the same file', LARGE, 1],
    ['a file with its old size and time, and a change in its third block', edited(9 * MIB), 2],
    ['one with a change in its first', edited(0), 4],
  ])('an upload that failed at its end goes on with %s', async (name, bytes, blocks) => {
    const file = join(scratchFolder(), 'f');
    const write = (content: Buffer) => (fs.writeFileSync(file, content), fs.utimesSync(file, 1000, 1000));
    write(LARGE);
    link.strike(refusal(400, 'InvalidInput'), /^PUT .*comp=blocklist/);
    await expect(run('cp', [`file:${file}`, `/mnt/two/${name}`])).rejects.toThrow('InvalidInput');
    write(bytes);
    link.reset();
    await run('cp', [`file:${file}`, `/mnt/two/${name}`]);
    expect(link.requests.filter((line) => line.includes('comp=block&'))).toHaveLength(blocks);
    expect(await storedMd5(two, name)).toEqual(md5(bytes));
    expect(Buffer.from((await two.getBlobClient(name).getProperties()).contentMD5!)).toEqual(md5(bytes));
  });

  /** Resolves to a folder with the start of the blob. */
  async function interruptedDownload(name: string) {
    await store(two, name, LARGE, md5(LARGE));
    const [folder, stop] = [scratchFolder(), new AbortController()];
    link.set({ bytesPerSec: 8 * MIB });
    const copying = run('cp', [`/mnt/two/${name}`, `file:${folder}/f`], stop.signal);
    const write = vi.spyOn(Disk.prototype, 'write').mockImplementation(function (this: Disk, ...args) {
      write.mockRestore();
      stop.abort();
      return this.write(...args);
    });
    await expect(copying).rejects.toThrow('cancelled');
    link.reset();
    const [partial, ...more] = fs.readdirSync(folder);
    expect([partial, more]).toEqual([expect.stringMatching(/^\.dbfs-.*\.resume$/), []]);
    return { folder, partial: join(folder, partial!) };
  }

  test.each([
    ['goes on from where it stopped', LARGE],
    ['starts again if the blob has changed', edited(0)],
  ])('an interrupted download %s', async (name, bytes) => {
    const { folder, partial } = await interruptedDownload(name);
    const kept = bytes === LARGE ? fs.statSync(partial).size : 0;
    if (bytes !== LARGE) await store(two, name, bytes);
    const write = vi.spyOn(Disk.prototype, 'write');
    await run('cp', [`/mnt/two/${name}`, `file:${folder}/f`]);
    const written = Buffer.concat(write.mock.calls.flatMap(([, , , parts]) => parts)).length;
    write.mockRestore();
    expect([written, kept > 0]).toEqual([bytes.length - kept, bytes === LARGE]);
    expect([fs.readdirSync(folder), md5(fs.readFileSync(`${folder}/f`))]).toEqual([['f'], md5(bytes)]);
  });

  test("a resumed download's MD5 covers what was kept, which is dropped if it is wrong", async () => {
    const { folder, partial } = await interruptedDownload('damaged');
    fs.writeFileSync(partial, edited(0).subarray(0, MIB));
    await expect(run('cp', ['/mnt/two/damaged', `file:${folder}/f`])).rejects.toThrow('does not match the MD5');
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  test('a blob with no MD5 is known by its ETag once it has been copied, and a change at either end is seen', async () => {
    const folder = scratchFolder();
    await store(one, 'bare/f', Buffer.from('one'));
    const targets = [`file:${folder}`, '/mnt/one/bare-copy', '/mnt/two/bare'];
    const copied = async () => {
      const counts = [];
      for (const target of targets) counts.push((await run('cp', ['/mnt/one/bare', target]))?.stored);
      return counts;
    };
    expect(await copied()).toEqual([1, 1, 1]);
    link.reset();
    expect(await copied()).toEqual([0, 0, 0]);
    expect(link.requests.filter((line) => line.startsWith('GET') && !line.includes('comp=list'))).toEqual([]);

    const { mtime } = fs.statSync(`${folder}/f`);
    fs.writeFileSync(`${folder}/f`, 'eno');
    fs.utimesSync(`${folder}/f`, mtime, mtime);
    await Promise.all([store(one, 'bare-copy/f', Buffer.from('eno')), store(two, 'bare/f', Buffer.from('eno'))]);
    expect(await copied()).toEqual([1, 1, 1]);
    await store(one, 'bare/f', Buffer.from('two'));
    expect(await copied()).toEqual([1, 1, 1]);
    expect(fs.readFileSync(`${folder}/f`, 'utf8')).toBe('two');
  });

  test.each([
    ['cp', 'over a file', 'one'],
    ['cp', 'to another mount', 'two'],
    ['mv', 'to another mount', 'two'],
  ] as const)('the store does a %s %s', async (command, how, mount) => {
    const [from, to, target] = [`${command} ${how}`, `${command} ${how} made`, mount === 'one' ? one : two];
    await Promise.all([store(one, from, LARGE, md5(LARGE)), store(one, to, Buffer.from('old'))]);
    await run(command, [`/mnt/one/${from}`, `/mnt/${mount}/${to}`]);
    expect(link.count.up + link.count.down).toBeLessThan(MIB / 8);
    const { contentMD5, metadata } = await target.getBlobClient(to).getProperties();
    expect([await storedMd5(target, to), Buffer.from(contentMD5!), metadata?.team]).toEqual([
      md5(LARGE),
      md5(LARGE),
      'a',
    ]);
    expect(await one.getBlobClient(from).exists()).toBe(command === 'cp');
  });

  test('the bytes are sent where the store will not fetch them, and no credential goes to another endpoint', async () => {
    await store(one, 'near', LARGE.subarray(0, 2 * MIB));
    const sources: unknown[] = [];
    link.intercept(({ headers }) => (headers['x-ms-copy-source'] ? refusal(501, 'APINotImplemented') : undefined));
    other.intercept(({ headers }) => void sources.push(headers['x-ms-copy-source']));
    await run('cp', ['/mnt/one/near', '/mnt/two/near']);
    await run('cp', ['/mnt/one/near', '/mnt/far/near']);
    const whole = md5(LARGE.subarray(0, 2 * MIB));
    expect([await storedMd5(two, 'near'), await storedMd5(two, 'far/near')]).toEqual([whole, whole]);
    expect(new Set(sources)).toEqual(new Set([undefined]));
  });

  test('a copy by the store that is stopped leaves the old file', async () => {
    await Promise.all([store(one, 'stopped', LARGE), store(two, 'stopped', Buffer.from('old'))]);
    const stop = new AbortController();
    link.intercept(({ headers }) => (headers['x-ms-copy-source'] ? 'stall' : undefined));
    const copying = run('cp', ['/mnt/one/stopped', '/mnt/two/stopped'], stop.signal);
    await vi.waitFor(() => expect(link.count.faults).toBeGreaterThan(0), PATIENTLY);
    stop.abort();
    await expect(copying).rejects.toThrow('cancelled');
    expect(await storedMd5(two, 'stopped')).toEqual(md5(Buffer.from('old')));
  });
});
