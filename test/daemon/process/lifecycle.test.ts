import { execFile } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { open, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DRIVERS, mountsUnder } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { expectRefusal, healthOf, idleDaemon, PATIENTLY, runningDaemon, useAzurite } from '../fixture.js';

const run = promisify(execFile);
const newLake = useAzurite();

describe.runIf(needs('fuse')).each(DRIVERS)('on the %s driver', (driver) => {
  test('start returns once the filesystem works, a second daemon is refused, and stop leaves nothing', async () => {
    const daemon = idleDaemon({ driver });
    onTestFinished(async () => void (await daemon.cli(['daemon', 'stop'])));
    expectRefusal(await daemon.cli(['daemon', 'status']), /not running.*dbfs daemon start/);

    expect(await daemon.ok(['daemon', 'start'])).toContain(`DBFS is at ${daemon.root}`);
    expect((await readdir(daemon.root)).sort()).toEqual(['FileStore', 'Volumes', 'databricks-datasets', 'mnt', 'tmp']);
    const status = JSON.parse(await daemon.ok(['daemon', 'status', '--json']));
    expect(status).toMatchObject({ driver, root: daemon.root, cluster: 'default', listen: null });
    expect(readlinkSync(`/proc/${status.pid}/cwd`)).toBe('/');
    expect([daemon.home, daemon.socket].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);

    expectRefusal(await daemon.cli(['daemon', 'start', '--root', join(daemon.dir, 'other')]), /already running/);
    await writeFile(join(daemon.root, 'tmp/still-works'), 'x');

    await daemon.ok(['daemon', 'stop']);
    expect(mountsUnder(daemon.dir)).toEqual([]);
    expect(existsSync(daemon.socket)).toBe(false);
    const log = readFileSync(join(daemon.home, 'clusters/default/daemon.log'), 'utf8').trim().split('\n');
    expect(log.map((line) => JSON.parse(line))).toContainEqual(
      expect.objectContaining({ level: 'info', msg: 'ready' }),
    );
  });

  test('after kill -9 all is back, and an account that does not answer holds up nothing', async () => {
    const daemon = await runningDaemon({ driver, hostMnt: true });
    const [near, far] = [await newLake(), await newLake({ linked: true })];
    await near.put('a', 'near');
    await far.put('b', 'far');
    await near.mount(daemon, '/mnt/team/near');
    await far.mount(daemon, '/mnt/far');
    await writeFile(join(daemon.root, 'FileStore/note'), 'local');

    far.hold();
    await daemon.restart();
    expect(await readFile(join(daemon.hostMnt, 'team/near/a'), 'utf8')).toBe('near');
    expect(await readFile(join(daemon.root, 'FileStore/note'), 'utf8')).toBe('local');
    expect(await healthOf(daemon, '/mnt/far')).not.toBe('ok');
    far.release();
    expect(await readFile(join(daemon.hostMnt, 'far/b'), 'utf8')).toBe('far');

    await daemon.kill();
    daemon.args = ['--host-mnt', 'off'];
    await daemon.restart();
    expect(existsSync(daemon.hostMnt)).toBe(false);
    expect(mountsUnder(daemon.dir)).toEqual([daemon.root]);
  });

  test('SIGTERM finishes the uploads, unmounts and exits 0', async () => {
    const daemon = await runningDaemon({ driver, hostMnt: true });
    const lake = await newLake({ linked: true });
    await lake.mount(daemon, '/mnt/lake', '--write-back');
    await readdir(join(daemon.root, 'mnt/lake'));
    lake.hold(/PUT/);
    await writeFile(join(daemon.root, 'mnt/lake/late'), 'kept');

    const exit = daemon.kill('SIGTERM');
    await vi.waitFor(() => expect(mountsUnder(daemon.dir)).toEqual([]), PATIENTLY);
    expectRefusal(await daemon.cli(['daemon', 'status']), /is stopping/);
    expect(await lake.get('late')).toBeUndefined();
    lake.release();
    expect(await exit).toBe(0);
    expect(await lake.get('late')).toBe('kept');
  });

  test('a stop that leaves bytes unsaved says so, and the next start lists them', async () => {
    const daemon = await runningDaemon({ driver });
    await (await newLake()).mount(daemon, '/mnt/lake');
    const writer = execFile('python3', [
      '-c',
      'import sys; f = open(sys.argv[1], "wb", 0); f.write(b"half"); print(flush=True); input()',
      join(daemon.root, 'mnt/lake/open'),
    ]);
    onTestFinished(() => void writer.kill());
    await new Promise((resolve) => writer.stdout!.once('data', resolve));
    expectRefusal(await daemon.cli(['daemon', 'stop']), /1 file are only on local disk.*dbfs uploads/);
    expect(await daemon.exited).toBe(1);
    await daemon.restart();
    expect(JSON.parse(await daemon.ok(['uploads', '--json']))).toMatchObject([{ path: '/mnt/lake/open', size: 4 }]);
  });

  test("the host's folder shows a mount through a refresh and an update, and only ours is ever removed", async () => {
    const daemon = await runningDaemon({ driver, hostMnt: true });
    const [first, second] = [await newLake(), await newLake()];
    await second.put('second', '');
    mkdirSync(join(daemon.hostMnt, 'taken'), { recursive: true });
    writeFileSync(join(daemon.hostMnt, 'taken/theirs'), 'theirs');

    expectRefusal(await daemon.cli(['mount', ...first.flags('/mnt/taken')]), /taken cannot show the mount.*with files/);
    const shown = join(daemon.hostMnt, 'a b/-c,d');
    expect((await first.mount(daemon, '/mnt/a b/-c,d')).stdout).toContain(shown);
    await writeFile(join(shown, 'first'), '1');
    expect(await first.get('first')).toBe('1');
    await daemon.ok(['refresh-mounts']);
    expect((await run('sh', ['-c', 'ls && env pwd -P'], { cwd: shown })).stdout).toMatch(/^first\n.*a b\/-c,d\n$/);

    await daemon.ok(['update-mount', ...second.flags('/mnt/a b/-c,d')]);
    expect(await readdir(shown)).toEqual(['second']);
    await daemon.ok(['unmount', '/mnt/a b/-c,d']);
    expect(await readdir(daemon.hostMnt, { recursive: true })).toEqual(['taken', 'taken/theirs']);
    expect(lstatSync(join(daemon.hostMnt, 'taken')).isDirectory()).toBe(true);
  });

  test.runIf(needs('root'))('it exits when someone else unmounts the root', async () => {
    const daemon = await runningDaemon({ driver });
    await run('umount', [daemon.root]);
    expect(await daemon.exited).toBe(0);
  });

  test('unmount refuses while a file is open, and --force cuts the file off', async () => {
    const daemon = await runningDaemon({ driver });
    const lake = await newLake();
    await lake.put('f', 'bytes');
    await lake.mount(daemon, '/mnt/lake');
    const file = await open(join(daemon.root, 'mnt/lake/f'));
    onTestFinished(() => file.close().catch(() => {}));
    expectRefusal(await daemon.cli(['unmount', '/mnt/lake']), /Files are open under \/mnt\/lake.*--force/);
    await daemon.ok(['unmount', '/mnt/lake/', '--force']);
    expect(await readdir(join(daemon.root, 'mnt'))).toEqual([]);
    expect(await lake.get('f')).toBe('bytes');
  });
});
