import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mountSettings } from '../../daemon/mounts/mount-settings.js';
import { mountFlags } from '../../mounts/definition/mount-flags.js';
import { expectRefusal, runningDaemon, useAzurite } from '../daemon/fixture.js';
import { needs } from '../support/needs.js';

const newLake = useAzurite();

test.each([
  ['root', { uid: 0, gid: 0 }],
  [' root : 77 ', { uid: 0, gid: 77 }],
  ['54321:root', { uid: 54321, gid: 0 }],
  ['54321', { uid: 54321, gid: 54321 }],
])('the owner "%s" is %j', async (owner, ids) => {
  expect((await mountSettings(mountFlags({ owner }))).owner).toEqual(ids);
});

test.each(['', 'a:', ':b', 'a:b:c', '-s', 'a\nb', '4294967295'])('%j cannot be an owner', (owner) => {
  expect(() => mountFlags({ owner })).toThrow('give USER or USER:GROUP');
});

test.runIf(needs('fuse'))('flags reach the listing, and survive export and apply', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon(), newLake()]);
  const mount = (...flags: string[]) => daemon.cli(['mount', ...lake.flags('/mnt/a'), ...flags]);
  const flags = ['--shared-locks', '--sync-appends', '2.5', '--owner', 'root:7', '--enforce-permissions'];
  expectRefusal(await mount('--sync-appends', 'often'), /give a number of seconds/, 2);
  expectRefusal(await mount('--sync-appends', '0'), /from 0.1 to 86400/);
  expectRefusal(await mount('--owner', 'root:no-such-group'), /group "no-such-group" was not found/);
  expectRefusal(await mount('--shared-locks', '--local-locks'), /give only one/);
  expect((await mount(...flags, '--dry-run')).stdout).toMatch(
    /Locks: +shared.*\n.*every 2.5 s.*\n.*root:7\n.*enforced/,
  );

  await lake.mount(daemon, '/mnt/a', ...flags);
  const file = join(daemon.dir, 'mounts.yaml');
  writeFileSync(file, await daemon.ok(['export']));
  const { stderr } = await daemon.cli(['update-mount', ...lake.flags('/mnt/a')]);
  expect(stderr).toMatch(/no longer has --shared-locks[^]*no longer enforces permissions/);
  expect(await daemon.ok(['apply', file])).toContain('1 change made');
  expect(await daemon.ok(['mounts'])).toContain(
    'read-write,shared-locks,sync-appends=2.5,owner=root:7,enforce-permissions',
  );

  await daemon.ok(['update-mount', ...lake.flags('/mnt/a'), '--local-locks']);
  writeFileSync(file, await daemon.ok(['export']));
  expect(await daemon.ok(['apply', file])).toContain('Nothing to change');
  expect(await daemon.ok(['mounts'])).toContain('read-write,local-locks');
});
