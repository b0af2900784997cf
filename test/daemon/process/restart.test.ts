import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Deferred } from '../../../base/deferred.js';
import { askKeeper } from '../../../daemon/process/keeper-socket.js';
import { startLake, uploadsOf, type Lake } from '../../fuse/mounted/lake.js';
import { modelThroughCrashes, modelThroughRestarts } from '../../fuse/takeovers/model.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { lineOf, refusal } from '../../support/link.js';
import { needs } from '../../support/needs.js';
import { get, names, noise, put, sha } from '../../support/store-calls.js';
import { clusterOf, crash, handOver, servingPid } from '../../support/takeovers.js';
import { expectRefusal, PATIENTLY } from '../fixture.js';

const MiB = 1 << 20;
let daemon: TestDaemon;
let lake: Lake;

/** A program that stays, and prints a line whenever it has done what a line asked for. */
function resident(program: string, ...args: string[]) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (line: string) => {
    child.stdin.write(`${line}\n`);
    return (await lines.next()).value;
  };
}

/** Holds the requests that match until `release`. */
function holdRequests(match: RegExp) {
  const [arrived, released] = [new Deferred(), new Deferred()];
  lake.link.intercept(async (request) => {
    if (!match.test(lineOf(request))) return;
    arrived.resolve();
    await released.promise;
  });
  onTestFinished(() => released.resolve());
  return { arrived: arrived.promise, release: () => released.resolve() };
}

// Each test starts several processes, which is slow on a loaded machine.
vi.setConfig({ testTimeout: 180_000 });

describe.runIf(needs('fuse', 'root', 'flock', 'python3'))('a daemon whose serving process is replaced', () => {
  beforeAll(async () => {
    [daemon, lake] = await Promise.all([
      startDaemon({ hostMnt: true, args: ['--memory', '64MiB'] }),
      startLake('blob'),
    ]);
  });
  afterAll(() => Promise.all([daemon.stop(), lake.stop()]));

  test('a restart carries open files, unsaved writes, mappings, locks, listings and working directories', async () => {
    const { dir, point, other } = await lake.mount(daemon);
    const [input, output] = [noise(3 * MiB, 1), noise(MiB, 2)];
    await put(other, 'work/input', input);
    const many = Array.from({ length: 300 }, (_, n) => `${n}`.padEnd(200, '-'));
    await Promise.all(many.map((name) => fs.writeFile(join(daemon.root, 'tmp', name), '')));
    const at = (name: string) => join(dir, 'work', name);

    const reader = await fs.open(at('input'));
    const [small, large, nameless] = await Promise.all(
      ['small', 'large', 'gone'].map((name) => fs.open(at(name), 'w+')),
    );
    await Promise.all([small.write('before '), large.write(output), nameless.write('no name'), fs.unlink(at('gone'))]);
    const listing = await fs.opendir(join(daemon.root, 'tmp'), { bufferSize: 1 });
    const listed = [(await listing.read())!.name];
    const [holder, waiter] = [resident('bash'), resident('bash')];
    await holder(`cd ${join(daemon.hostMnt, point.slice(5), 'work')}; echo >lock; exec 9<lock; flock 9; echo`);
    const turn = waiter(`exec 9<${at('lock')}; flock 9; echo mine`);
    const python = resident('python3', '-uc', 'import sys\nfor line in sys.stdin: exec(line); print()');
    await python(`import mmap; f = open("${at('mapped')}", "w+b"); f.truncate(8); m = mmap.mmap(f.fileno(), 8)`);
    await python('m[:4] = b"left"');
    const [{ ino }, pid] = await Promise.all([fs.stat(at('input')), servingPid(daemon)]);

    expect(await daemon.ok(['daemon', 'restart'])).toMatch(/has restarted \(pid \d+, after a pause of \d+ ms\)/);

    expect(await servingPid(daemon)).not.toBe(pid);
    expect(sha(await reader.readFile())).toBe(sha(input));
    expect((await fs.stat(at('input'))).ino).toBe(ino);
    expect(await names(other, 'work')).not.toContain('small');
    await Promise.all([small.write('after'), large.write(output), nameless.write(' at all')]);
    expect((await nameless.read({ position: 0 })).buffer.toString('utf8', 0, 14)).toBe('no name at all');
    await Promise.all([reader, small, large, nameless].map((file) => file.close()));
    expect(String(await get(other, 'work/small'))).toBe('before after');
    expect(sha(await get(other, 'work/large'))).toBe(sha(Buffer.concat([output, output])));
    await python('m[4:] = b"over"; m.flush(); m.close(); f.close()');
    expect(String(await get(other, 'work/mapped'))).toBe('leftover');
    await fs.unlink(join(daemon.root, 'tmp', listed[0]));
    for await (const { name } of listing) listed.push(name);
    expect(listed.sort()).toEqual(many.sort());
    expect(await holder('flock -n lock true || echo "$(cat small), locked"')).toBe('before after, locked');
    await holder('exec 9<&-; echo');
    expect(await turn).toBe('mine');
    expect(existsSync(clusterOf(daemon).handover)).toBe(false);
  });

  test('a large file that is being written without pause is whole after a restart', async () => {
    const { dir, other } = await lake.mount(daemon);
    const body = noise(45 * MiB + 7, 4);
    const file = await fs.open(join(dir, 'dump'), 'w');
    let done = (await file.write(body, 0, 21 * MiB + 5)).bytesWritten;
    let restarting = true;
    const restarted = handOver(daemon).finally(() => (restarting = false));
    while (restarting && done < 25 * MiB) done += (await file.write(body, done, 101)).bytesWritten;
    await restarted;
    await file.write(body, done);
    expect(sha(await fs.readFile(join(dir, 'dump')))).toBe(sha(body));
    await file.close();
    expect(sha(await get(other, 'dump'))).toBe(sha(body));
  });

  test("a folder's mtime still shows that another machine has added a name, and nothing else", async () => {
    const { dir, other } = await lake.mount(daemon);
    await Promise.all(['grows/old', 'stays/old'].map((path) => put(other, path, Buffer.from('old'))));
    const timeOnceListed = async (name: string) => {
      await fs.readdir(join(dir, name));
      return (await fs.stat(join(dir, name), { bigint: true })).mtimeNs;
    };
    const [grows, stays] = [await timeOnceListed('grows'), await timeOnceListed('stays')];
    await handOver(daemon);
    await put(other, 'grows/new', Buffer.from('new'));
    expect(await timeOnceListed('grows')).not.toBe(grows);
    expect(await timeOnceListed('stays')).toBe(stays);
  });

  test('a restart does not wait for a close or for queued changes, and sends no block twice', async () => {
    const [direct, queued] = [await lake.mount(daemon), await lake.mount(daemon, { writeBack: true })];
    await Promise.all(['doomed', 'old'].map((name) => put(queued.other, name, Buffer.from(name))));
    lake.link.reset();
    onTestFinished(() => lake.link.reset());
    const held = holdRequests(/^PUT .*comp=blocklist|^(PUT|DELETE) .*\/(doomed|new|fresh)\?/);
    const body = noise(9 * MiB, 3);
    const written = fs.writeFile(join(direct.dir, 'large'), body);
    await held.arrived;
    await fs.writeFile(join(queued.dir, 'fresh'), 'fresh');
    await fs.unlink(join(queued.dir, 'doomed'));
    await fs.rename(join(queued.dir, 'old'), join(queued.dir, 'new'));
    const blocksSent = () => lake.link.requests.filter((line) => /\/large\?.*comp=block&/.test(line)).length;
    expect(blocksSent()).toBe(3);

    await handOver(daemon);

    await daemon.api.post('/api/dbfs/mounts/refresh', {});
    expect((await fs.readdir(queued.dir)).sort()).toEqual(['fresh', 'new']);
    expect(await fs.readFile(join(queued.dir, 'new'), 'utf8')).toBe('old');
    held.release();
    await written;
    expect(sha(await get(direct.other, 'large'))).toBe(sha(body));
    expect(blocksSent()).toBe(3);
    await vi.waitFor(async () => expect(await uploadsOf(daemon)).toEqual([]), PATIENTLY);
    expect(await names(queued.other, '')).toEqual(['fresh', 'new']);
  });

  test('links, a shared lock, an open log and a handle of the REST API go on through a restart', async () => {
    const settings = { writeBack: false, sharedLocks: true, syncAppendsSeconds: 1 };
    const { dir, point, other } = await lake.mount(daemon, settings);
    await fs.writeFile(join(dir, 'one'), 'old');
    await fs.link(join(dir, 'one'), join(dir, 'two'));
    const holder = resident('bash');
    await holder(`exec 9>${dir}/lock; flock 9; echo`);
    const rest = (route: string, body: object) => daemon.api.post<{ handle: number }>(`/api/2.0/dbfs/${route}`, body);
    const { handle } = await rest('create', { path: `${point}/rest` });
    await rest('add-block', { handle, data: btoa('first ') });
    const log = await fs.open(join(dir, 'log'), 'a');
    onTestFinished(() => lake.link.reset());
    const held = holdRequests(/^PUT .*\/one\?/);
    const edited = fs.writeFile(join(dir, 'two'), 'new');
    await held.arrived;
    await log.write('line');

    await handOver(daemon);

    held.release();
    await edited;
    expect([await get(other, 'one'), await get(other, 'two')].join()).toBe('new,new');
    expect((await fs.stat(join(dir, 'one'))).nlink).toBe(2);
    await vi.waitFor(async () => expect(String(await get(other, 'log'))).toBe('line'), PATIENTLY);
    await log.close();
    await rest('add-block', { handle, data: btoa('second') });
    await rest('close', { handle });
    expect(String(await get(other, 'rest'))).toBe('first second');
    expect(await other.leases!.take('lock', 'exclusive', undefined)).toBe('busy');
    await holder('flock -u 9; echo');
    expect(await other.leases!.take('lock', 'exclusive', undefined)).toBeTypeOf('object');
  });

  test('a restart that fails says why, and the old process goes on with all that it had', async () => {
    const { dir, other } = await lake.mount(daemon);
    await put(other, 'slow', Buffer.from('x'));
    const [file, pid] = await Promise.all([fs.open(join(dir, 'open'), 'w'), servingPid(daemon)]);
    await file.write('kept');
    const running = await askKeeper(clusterOf(daemon), { type: 'describe' });
    if (running?.type !== 'described') throw new Error('There is no keeper.');
    const restartWith = (script: string) =>
      askKeeper(clusterOf(daemon), {
        type: 'restart',
        launch: { ...running.launch, args: ['-e', script] },
        patienceSeconds: 60,
      });

    await expect(restartWith('require("no-such-module")')).rejects.toThrow(/no-such-module.*goes on serving/);
    const diesOnRestore = `process.on('message', ({ type }) => type === 'inherit' ? process.send({ type: 'loaded' }) : process.exit(3))`;
    await expect(restartWith(diesOnRestore)).rejects.toThrow(/status 3.*goes on serving/);
    expectRefusal(await daemon.cli(['daemon', 'restart', '--allow-other']), /--allow-other needs a new mount/);
    onTestFinished(() => lake.link.reset());
    const held = holdRequests(/^DELETE/);
    const removed = fs.unlink(join(dir, 'slow'));
    await held.arrived;
    expectRefusal(await daemon.cli(['daemon', 'restart', '--wait', '0']), /still waits for .*unlink.*--wait/);
    held.release();

    await Promise.all([removed, file.close()]);
    expect(String(await get(other, 'open'))).toBe('kept');
    expect(await servingPid(daemon)).toBe(pid);
  });

  test('failed uploads stay failed through a restart, and retry --all stores them', async () => {
    const { dir, other } = await lake.mount(daemon);
    onTestFinished(() => lake.link.reset());
    lake.link.intercept(({ method }) => (method === 'PUT' ? refusal(409, 'BlobImmutableDueToPolicy') : undefined));
    for (const name of ['a', 'b']) await expect(fs.writeFile(join(dir, name), name)).rejects.toThrow();

    await daemon.ok(['daemon', 'restart', '--log-level', 'warn']);

    const variables = await fs.readFile(`/proc/${await servingPid(daemon)}/environ`, 'utf8');
    expect(variables.split('\0')).toEqual(expect.arrayContaining(['DBFS_MEMORY=64MiB', 'DBFS_LOG_LEVEL=warn']));
    const refused = await daemon.cli(['uploads', 'retry', '--all']);
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('0 of 2 failed uploads') });
    lake.link.reset();
    expect(await daemon.ok(['uploads', 'retry', '--all'])).toContain('2 of 2');
    expect([await get(other, 'a'), await get(other, 'b')].join()).toBe('a,b');
  });

  test('after a crash paths, bind mounts and working directories work, and descriptors reach no other file', async () => {
    const { dir, point, other } = await lake.mount(daemon);
    await Promise.all([put(other, 'before/deep/f', Buffer.from('f')), put(other, 'unread', Buffer.from('mine'))]);
    const inFolder = resident('bash');
    await inFolder(`cd ${dir}/before/deep; mkdir ${daemon.dir}/pod; mount --bind . ${daemon.dir}/pod; echo`);
    await fs.rename(join(dir, 'before'), join(dir, 'after'));
    const [reader, writer] = await Promise.all([fs.open(join(dir, 'unread')), fs.open(join(dir, 'half'), 'w')]);
    await writer.write('half');
    onTestFinished(() => lake.link.reset());
    const held = holdRequests(/waiting/);
    const waiting = fs.stat(join(dir, 'waiting')).catch(({ code }) => code);
    await held.arrived;

    await crash(daemon);

    held.release();
    expect(await waiting).toMatch(/^(ENOENT|ECONNABORTED)$/);
    expect(await fs.readFile(join(daemon.dir, 'pod/f'), 'utf8')).toBe('f');
    expect(await fs.readFile(join(daemon.hostMnt, point.slice(5), 'after/deep/f'), 'utf8')).toBe('f');
    expect(await inFolder('echo g >g; ls .. | xargs; ')).toBe('deep');
    const others = await Promise.all([1, 2, 3, 4].map((n) => fs.open(join(dir, `other${n}`), 'w+')));
    await Promise.all(others.map((file) => file.write('other')));
    await expect(writer.write('more')).rejects.toThrow();
    await expect(writer.close()).rejects.toThrow();
    await expect(reader.read()).rejects.toThrow();
    await Promise.all([reader, ...others].map((file) => file.close()));
    expect(String(await get(other, 'other1'))).toBe('other');
    expect(await names(other, 'after/deep')).toEqual(['f', 'g']);
    expect(await names(other, '')).not.toContain('half');
  });

  test.each(['a lake', 'the DBFS root'])('a lock in %s outlives a crash, until its holder ends', async (where) => {
    const lakeMount = await lake.mount(daemon);
    const dir = where === 'a lake' ? lakeMount.dir : join(daemon.root, 'tmp');
    const [holder, rival] = [resident('bash'), resident('bash')];
    const tryLock = () => rival(`flock -n ${dir}/job.lock true; echo $?`);
    await holder(`exec 9>>${dir}/job.lock; flock 9; echo`);

    await crash(daemon);

    expect(await tryLock()).toBe('1');
    if (where === 'a lake') expect(await lakeMount.other.leases!.isTaken('job.lock')).toBe(true);
    await holder('exec 9>&- 2>/dev/null; echo');
    await expect.poll(tryLock).toBe('0');
  });

  test('a link that a crash interrupts does not say that somebody else has the name', async () => {
    const { dir, other } = await lake.mount(daemon);
    await fs.writeFile(join(dir, 'commit.tmp'), 'add');
    onTestFinished(() => lake.link.reset());
    const pid = await servingPid(daemon);
    const held = holdRequests(/^PUT .*00001/);
    const linked = fs.link(join(dir, 'commit.tmp'), join(dir, '00001.json')).catch(({ code }) => code);
    await held.arrived;
    process.kill(pid, 'SIGSTOP');
    held.release();
    await expect.poll(() => names(other)).toContain('00001.json');
    await crash(daemon, pid);
    expect(await linked).toMatch(/^(EIO|ECONNABORTED)$/);
  });

  test('the model test sees no error through restarts, and no wrong byte through crashes', async () => {
    expect(await modelThroughRestarts(daemon, [lake], { count: 2, seed: 1 })).toBeGreaterThan(0);
    expect(await modelThroughCrashes(daemon, [lake], { count: 2, seed: 1 })).toBeGreaterThan(0);
  });

  test('doctor sees a credential that cannot write, and descriptors that run out', async () => {
    const { point, container } = await lake.mount(daemon);
    onTestFinished(() => lake.link.reset());
    lake.link.intercept(({ method, url }) =>
      method === 'PUT' && url?.includes(container.containerName)
        ? refusal(403, 'AuthorizationPermissionMismatch')
        : undefined,
    );
    await once(spawn('prlimit', ['--pid', `${await servingPid(daemon)}`, '--nofile=1024:']), 'close');
    const { stdout } = await daemon.cli(['doctor']);
    expect(stdout.split('\n').filter((line) => line.includes('--read-only'))).toEqual([expect.stringContaining(point)]);
    expect(stdout).toMatch(/of the 1024 that it may have; raise its limit/);
  });

  test('the next start names the flags that it lacks', async () => {
    await daemon.kill();
    onTestFinished(async () => void (await daemon.cli(['daemon', 'stop'])));
    const { stderr } = await daemon.cli(['daemon', 'start', '--log-level', 'info']);
    expect(stderr).toContain('--memory 64MiB');
    expect(stderr).not.toContain('--log-level');
  });
});
