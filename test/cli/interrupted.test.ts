import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Deferred } from '../../base/deferred.js';
import { each } from '../../base/each.js';
import { runCommand } from '../../daemon/client/command.js';
import type { Counts } from '../../daemon/files/protocol.js';
import type { Stats } from '../../daemon/protocol.js';
import { PATIENTLY } from '../daemon/fixture.js';
import { BIN, startDaemon, type TestDaemon } from '../support/daemon.js';
import { startDfs, type Dfs } from '../support/dfs/index.js';
import { startLink } from '../support/link.js';
import { needs } from '../support/needs.js';
import { storedTree } from '../support/trees.js';

const NAMES = Array.from({ length: 200 }, (_, index) => String(index));
const CLIENT = `const { dbutils } = await import('${process.cwd()}/dist/daemon/client/index.js');`;
const TRANSPORT = `const { Transport } = await import('${process.cwd()}/dist/daemon/client/transport.js');`;

describe.runIf(needs('fuse'))('a file command that is interrupted', () => {
  let lake: Dfs, daemon: TestDaemon;
  beforeAll(async () => void ([lake, daemon] = await Promise.all([startDfs({ hierarchical: false }), startDaemon()])));
  afterAll(() => Promise.all([daemon?.stop(), lake?.stop()]));

  /** Signals the program while the store holds its requests of one method, all but the first ten. */
  async function interrupt(name: string, method: string, signal: NodeJS.Signals, args: string[], ...flags: string[]) {
    const [container, link] = [await lake.container(name), await startLink(lake.endpoint)];
    onTestFinished(() => link.stop());
    await each(NAMES, 8, async (file) => void (await container.uploadBlockBlob(`in/${file}`, file, file.length)));
    const signIn = ['--account-key', lake.key, '--endpoint', link.endpoint];
    await daemon.ok([
      'mount',
      `wasbs://${name}@lakeaccount.blob.core.windows.net`,
      `/mnt/${name}`,
      ...signIn,
      ...flags,
    ]);
    const released = new Deferred();
    let seen = 0;
    link.intercept((request) => (request.method === method && ++seen > 10 ? released.promise : undefined));

    const child = spawn(process.execPath, args, { env: daemon.env });
    const [stderr, exit] = [text(child.stderr), once(child, 'exit')];
    // A removal has heard of the ten once it has filled their places.
    const isRemoval = method === 'DELETE' && !args.some((arg) => /\b(mv|move|rename)\b/.test(arg));
    await vi.waitFor(() => expect(seen).toBeGreaterThanOrEqual(10 + (isRemoval ? 96 : 1)), PATIENTLY);
    child.kill(signal);
    await exit;
    const said = await stderr;
    // The daemon has heard of the end by the time that it answers a later connection.
    await daemon.api.get<Stats>('/api/dbfs/stats');
    released.resolve();
    for (let before = -1; before !== link.count.requests; await sleep(300)) before = link.count.requests;
    await vi.waitFor(async () => expect(await daemon.ok(['uploads', '--json'])).toBe('[]\n'), PATIENTLY);
    return { said, container, left: await storedTree(container, 'in/'), made: await storedTree(container, 'out/') };
  }

  test.each([['plain'], ['queued', '--write-back']])(
    'rm stops, and says how far it got: %s',
    async (name, ...flags) => {
      const { said, left } = await interrupt(name, 'DELETE', 'SIGINT', [BIN, 'rm', '-r', `/mnt/${name}/in`], ...flags);
      // The last count may have been on its way when the command gave up.
      expect(said).toMatch(
        /^Interrupted after removing (\d|10) files?, and perhaps those that the store has been asked/,
      );
      expect(Object.keys(left).length).toBeGreaterThanOrEqual(NAMES.length - 10 - 96);
    },
  );

  test('the count is exact where the store answers', async () => {
    const [container, link] = [await lake.container('exact'), await startLink(lake.endpoint)];
    onTestFinished(() => link.stop());
    await each(NAMES, 8, async (file) => void (await container.uploadBlockBlob(`in/${file}`, file, file.length)));
    const signIn = ['--account-key', lake.key, '--endpoint', link.endpoint];
    await daemon.ok(['mount', 'wasbs://exact@lakeaccount.blob.core.windows.net', '/mnt/exact', ...signIn]);
    const stop = new AbortController();
    let removed = 0;
    link.intercept(({ method }) => (method === 'DELETE' ? stop.abort() : undefined));
    const hooks = { options: () => ({}), progress: (now: Counts) => ({ removed } = now), signal: stop.signal };
    const command = { name: 'rm', paths: ['/mnt/exact/in'], recursive: true } as const;
    await expect(runCommand(daemon.api, command, hooks)).rejects.toThrow('cancelled');
    expect(Object.keys(await storedTree(container, 'in/'))).toHaveLength(NAMES.length - removed);
  });

  test.each([
    ['rest', '/api/2.0/dbfs/move', { source_path: '/mnt/rest/in', destination_path: '/mnt/rest/out' }],
    ['renamed', '/api/dbfs/fs/rename', { path: '/mnt/renamed/in', to: '/mnt/renamed/out', overwrite: false }],
    ['deleted', '/api/dbfs/fs/delete', { path: '/mnt/deleted/in', recursive: true }],
  ])('a call ends with its client: %s', async (name, route, body) => {
    const call = `await new Transport().post('${route}', ${JSON.stringify(body)});`;
    const { left } = await interrupt(name, 'DELETE', 'SIGKILL', ['--input-type=module', '-e', TRANSPORT + call]);
    expect(Object.keys(left).length).toBeGreaterThan(60);
  });

  test('cp stops', async () => {
    const args = [BIN, 'cp', '-r', '/mnt/copy/in', '/mnt/copy/out'];
    const { said, made } = await interrupt('copy', 'PUT', 'SIGTERM', args);
    expect(said).toMatch(/Interrupted after copying \d+ files/);
    expect(Object.keys(made).length).toBeLessThanOrEqual(10 + 64);
  });

  test("a folder's move on a flat account stops with every file whole, and a second run finishes it", async () => {
    const args = ['mv', '/mnt/move/in', '/mnt/move/out'];
    const { said, left, made, container } = await interrupt('move', 'DELETE', 'SIGINT', [BIN, ...args]);
    const whole = Object.fromEntries(NAMES.map((name) => [name, name]));
    expect(said).toMatch(/Interrupted after moving \d+ files/);
    expect([Object.keys(left).length > 60, { ...left, ...made }]).toEqual([true, whole]);
    await daemon.ok(args);
    expect([await storedTree(container, 'in/'), await storedTree(container, 'out/')]).toEqual([{}, whole]);
  });

  test("dbutils' work ends with a process that is killed", async () => {
    const args = ['--input-type=module', '-e', `${CLIENT} await dbutils.fs.rm('/mnt/killed/in', true);`];
    const { left } = await interrupt('killed', 'DELETE', 'SIGKILL', args);
    expect(Object.keys(left).length).toBeGreaterThanOrEqual(NAMES.length - 10 - 96);
  });
});
