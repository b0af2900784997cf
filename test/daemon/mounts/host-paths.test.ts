import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { readSettings } from '../../../cli/commands/daemon-settings.js';
import { locateCluster, locateHome } from '../../../daemon/home.js';
import { HostPaths } from '../../../daemon/mounts/host-paths.js';
import { mountsUnder } from '../../support/daemon.js';
import { scratchFolder } from '../../support/home.js';
import { needs } from '../../support/needs.js';
import { runningDaemon, useAzurite } from '../fixture.js';

const newLake = useAzurite();

/** With nothing at the root a bind mount fails, so these tests get symlinks, as users other than root do. */
function host() {
  const dir = scratchFolder();
  const [root, mnt] = [join(dir, 'root'), join(dir, 'mnt')];
  const cluster = locateCluster(locateHome({ DBFS_HOME: join(dir, 'home') }), 'default');
  for (const folder of [mnt, cluster.dir]) mkdirSync(folder, { recursive: true });
  async function start(...points: string[]) {
    const paths = new HostPaths({ ...readSettings({ root, hostMnt: mnt }), cluster }, pino({ enabled: false }));
    await paths.start(points);
    return paths;
  }
  return { dir, root, mnt, start, names: () => readdirSync(mnt, { recursive: true }).sort() };
}

test('a link and the folders that lead to it go with the last mount that needs them', async () => {
  const { root, mnt, start, names } = host();
  const paths = await start();
  expect([...(await paths.show('/mnt/team/a')), ...(await paths.show('/mnt/team/b'))]).toEqual([]);
  expect(readlinkSync(join(mnt, 'team/a'))).toBe(join(root, 'mnt/team/a'));
  await paths.remove('/mnt/team/a');
  expect(names()).toEqual(['team', 'team/b']);
  await paths.remove('/mnt/team/b');
  expect(names()).toEqual([]);
});

function expectBlocked(path: string) {
  expect(() => writeFileSync(join(path, 'row'), '1')).toThrow();
  expect(() => mkdirSync(join(path, 'day/1'), { recursive: true })).toThrow();
  expect(spawnSync('mkdir', ['-p', join(path, 'day/1')]).status).toBe(1);
}

test('a link takes no write after a stop, also if its target is made, until the mount is gone', async () => {
  const { root, mnt, start, names } = host();
  const stopped = await start();
  await stopped.show('/mnt/a');
  expectBlocked(join(mnt, 'a'));
  await stopped.stop();
  mkdirSync(join(root, 'mnt/a'), { recursive: true });
  expectBlocked(join(mnt, 'a'));
  await start('/mnt/a');
  expectBlocked(join(mnt, 'a'));
  await start();
  expect(names()).toEqual([]);
});

test('after a crash our links are cleared, and what the user has put in their place or beside them stays', async () => {
  const { mnt, start, names } = host();
  const crashed = await start();
  for (const name of ['ours', 'file', 'link', 'team/a']) await crashed.show(`/mnt/${name}`);
  for (const name of ['file', 'link']) rmSync(join(mnt, name));
  for (const name of ['file', 'team/theirs']) writeFileSync(join(mnt, name), '');
  symlinkSync('elsewhere', join(mnt, 'link'));
  await start();
  expect(names()).toEqual(['file', 'link', 'team', 'team/theirs']);
});

test("an empty folder that cannot be mounted over stays, and another's symlink is not followed", async () => {
  const { dir, mnt, start, names } = host();
  for (const folder of [join(mnt, 'empty'), join(dir, 'outside')]) mkdirSync(folder);
  symlinkSync('../outside', join(mnt, 'via'));
  const paths = await start();
  expect(await paths.show('/mnt/empty')).toEqual([expect.stringContaining('no write to it reaches Azure')]);
  expect(await paths.show('/mnt/via/a')).toEqual([expect.stringContaining('via is not a folder')]);
  for (const point of ['/mnt/empty', '/mnt/via/a']) await paths.remove(point);
  expect([names(), readdirSync(join(dir, 'outside'))]).toEqual([['empty', 'via'], []]);
});

test('a link that is taken away is missed at once, and made again on request', async () => {
  const { mnt, start } = host();
  const paths = await start();
  await paths.show('/mnt/a');
  rmSync(join(mnt, 'a'));
  expect([paths.pathOf('/mnt/a'), paths.faultOf('/mnt/a')?.level]).toEqual([undefined, 'problem']);
  expect(await paths.show('/mnt/a')).toEqual([]);
  expect([paths.pathOf('/mnt/a'), paths.faultOf('/mnt/a')]).toEqual([join(mnt, 'a'), undefined]);
});

test.runIf(needs('fuse', 'root'))('an empty folder is a mount point, and a lost one is told of', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon({ hostMnt: true }), newLake()]);
  const path = join(daemon.hostMnt, 'lake');
  mkdirSync(path, { recursive: true });
  expect((await lake.mount(daemon, '/mnt/lake')).stderr).toBe('');
  await daemon.restart();
  writeFileSync(join(path, 'row'), '1');
  expect(await lake.get('row')).toBe('1');

  execFileSync('umount', [path]);
  expectBlocked(path);
  execFileSync('chattr', ['-i', path]);
  writeFileSync(join(path, 'stray'), '2');
  const words = expect.stringContaining('no write to it reaches Azure');
  expect(await daemon.cli(['doctor'])).toMatchObject({ status: 1, stdout: words });
  expect(await daemon.ok(['mounts'])).toEqual(words);
  expect((await daemon.cli(['refresh-mounts'])).stderr).toEqual(words);
  expect(readdirSync(path)).toEqual(['stray']);

  rmSync(join(path, 'stray'));
  expect((await daemon.cli(['refresh-mounts'])).stderr).toBe('');
  expect(readdirSync(path)).toEqual(['row']);
});

test.runIf(needs('fuse', 'root'))('root cannot write to a mount whose daemon is down, however it ended', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon({ hostMnt: true }), newLake()]);
  const names = ['theirs', 'team/ours'];
  const paths = names.map((name) => join(daemon.hostMnt, name));
  mkdirSync(join(daemon.hostMnt, 'theirs'), { recursive: true });
  for (const name of names) await daemon.api.post('/api/dbfs/mounts/mount', lake.request(`/mnt/${name}`));
  await lake.put('row', 'stored');
  const reboot = async () => {
    await daemon.kill();
    for (const point of mountsUnder(daemon.dir)) execFileSync('umount', ['-l', point]);
  };

  for (const end of [() => daemon.kill('SIGTERM'), reboot]) {
    await end();
    expect(mountsUnder(daemon.dir)).toEqual([]);
    paths.forEach(expectBlocked);
    await daemon.restart();
    for (const path of paths) expect(readFileSync(join(path, 'row'), 'utf8')).toBe('stored');
  }

  for (const name of names) await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: `/mnt/${name}` });
  writeFileSync(join(daemon.hostMnt, 'theirs/own'), '');
  expect(readdirSync(daemon.hostMnt, { recursive: true })).toEqual(['theirs', 'theirs/own']);
});
