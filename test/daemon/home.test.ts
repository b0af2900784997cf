import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mountsUnder } from '../support/daemon.js';
import { needs } from '../support/needs.js';
import { expectRefusal, idleDaemon, runningDaemon, useAzurite } from './fixture.js';

const newLake = useAzurite();

describe.runIf(needs('fuse'))('the home', () => {
  test('may be longer than a socket address, also for clusters that talk to each other', async () => {
    const home = join(idleDaemon().dir, 'x'.repeat(120));
    const [one, two] = await Promise.all(['one', 'two'].map((cluster) => runningDaemon({ home, cluster })));
    expect((await (await newLake()).mount(one!, '/mnt/lake')).stderr).toBe('');
    expect(existsSync(join(two!.root, 'mnt/lake'))).toBe(true);
    await two!.ok(['daemon', 'stop']);
    expect([existsSync(one!.socket), existsSync(two!.socket)]).toEqual([true, false]);
  });

  test('is refused inside the root, also by way of a symlink, and nothing is made', async () => {
    const daemon = idleDaemon();
    symlinkSync('root', join(daemon.dir, 'link'));
    for (const env of [
      { DBFS_HOME: join(daemon.dir, 'link/state') },
      { DBFS_KEY_FILE: join(daemon.root, 'key') },
      { DBFS_CACHE_DIR: daemon.root },
    ]) {
      expectRefusal(await daemon.cli(['daemon', 'start'], { env }), /lies inside the root/);
    }
    expectRefusal(await daemon.cli(['daemon', 'start', '--root', join(daemon.home, 'root')]), /inside DBFS_HOME/);
    expect([existsSync(daemon.root), existsSync(daemon.home)]).toEqual([false, false]);
  });

  test('a root that has files in it is refused, since the mount would hide them', async () => {
    const daemon = idleDaemon();
    mkdirSync(daemon.root);
    writeFileSync(join(daemon.root, 'mine'), '');
    expectRefusal(await daemon.cli(['daemon', 'run', '--log-level', 'error']), /not empty/);
    expect(mountsUnder(daemon.dir)).toEqual([]);
  });

  test('of daemons that start at once after a crash, exactly one runs', async () => {
    const daemon = await runningDaemon();
    await daemon.kill();
    onTestFinished(async () => void (await daemon.cli(['daemon', 'stop'])));
    const starts = await Promise.all([1, 2, 3].map(() => daemon.cli(['daemon', 'start'], { cwd: daemon.dir })));
    expect(starts.filter(({ status }) => status === 0)).toHaveLength(1);
    for (const lost of starts.filter(({ status }) => status !== 0)) expectRefusal(lost, /already running/);
    expect(mountsUnder(daemon.dir)).toEqual([daemon.root]);
  });

  test('a lost key and a newer or damaged database are refused untouched, and a backup restores it all', async () => {
    const daemon = await runningDaemon();
    const lake = await newLake();
    await lake.put('f', 'remote');
    await lake.mount(daemon, '/mnt/lake');
    await daemon.ok(['secrets', 'create-scope', 's']);
    await daemon.ok(['secrets', 'put-secret', 's', 'k'], { stdin: 'value' });
    await writeFile(join(daemon.root, 'FileStore/f'), 'local');
    await daemon.ok(['daemon', 'stop']);
    const [backup, database, key] = [
      join(daemon.dir, 'backup.tar'),
      join(daemon.home, 'dbfs.db'),
      join(daemon.home, 'key'),
    ];
    execFileSync('tar', ['-C', daemon.home, '--sparse', '--exclude=./clusters/*/cache', '-cf', backup, '.']);

    async function expectRefused(words: RegExp) {
      const before = readFileSync(database);
      expectRefusal(await daemon.cli(['daemon', 'start']), words);
      const doctor = await daemon.cli(['doctor']);
      expect([doctor.status, doctor.stdout]).toEqual([1, expect.stringMatching(words)]);
      expect(readFileSync(database).equals(before)).toBe(true);
    }
    renameSync(key, `${key}.moved`);
    await expectRefused(/key file .* is missing/);
    expect(existsSync(key)).toBe(false);
    renameSync(`${key}.moved`, key);
    new Sqlite(database).exec('UPDATE mounts SET sealed_options = zeroblob(99)').close();
    const doctor = await daemon.cli(['doctor']);
    expect([doctor.status, doctor.stdout]).toEqual([1, expect.stringMatching(/credential of \/mnt\/lake is damaged/)]);
    new Sqlite(database).exec('UPDATE schema_versions SET version = 99').close();
    await expectRefused(/newer dbfs/);
    writeFileSync(database, readFileSync(database).fill(0x55, 100, 9000));
    await expectRefused(/is damaged/);

    rmSync(daemon.home, { recursive: true });
    const home = join(daemon.dir, 'restored');
    mkdirSync(home);
    execFileSync('tar', ['-C', home, '-xpf', backup]);
    const restored = await runningDaemon({ home });
    expect(await restored.ok(['secrets', 'get-secret', 's', 'k'])).toBe('value');
    expect(await readFile(join(restored.root, 'mnt/lake/f'), 'utf8')).toBe('remote');
    expect(await readFile(join(restored.root, 'FileStore/f'), 'utf8')).toBe('local');
  });
});

test.runIf(needs('fuse', 'python3')).each(['path', 'abstract'])(
  'systemd hears of readiness at its socket (%s)',
  async (kind) => {
    const daemon = idleDaemon();
    const address = `${kind === 'abstract' ? '@' : ''}${daemon.dir}/notify`;
    const script = `import os, socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind(sys.argv[1].replace("@", "\\0")); print(flush=True)
print(s.recv(99).decode(), os.path.isdir(sys.argv[2]), s.recv(99).decode())`;
    const listener = spawn('python3', ['-c', script, address, join(daemon.root, 'FileStore')]);
    onTestFinished(() => void listener.kill());
    await once(listener.stdout, 'data');
    const heard = listener.stdout.toArray();
    daemon.env.NOTIFY_SOCKET = address;
    await daemon.restart();
    await daemon.ok(['daemon', 'status']);
    await daemon.kill('SIGTERM');
    expect((await heard).join('').trim()).toBe('READY=1 True STOPPING=1');
  },
);
