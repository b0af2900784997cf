import { mkdirSync, writeFileSync } from 'node:fs';
import { mkdir, open, readdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { Exported, MountListing, Status } from '../../../daemon/protocol.js';
import { DRIVERS } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { idleDaemon, PATIENTLY, runningDaemon, useAzurite } from '../fixture.js';

const newLake = useAzurite();

test.for(DRIVERS)('with %s, the root moves to a container and back, and the mounts stay', async (driver) => {
  const [daemon, lake, data] = await Promise.all([runningDaemon({ driver }), newLake(), newLake()]);
  const at = (path: string) => join(daemon.root, path);
  const change = (route: string, body: object) => daemon.api.post(`/api/dbfs/mounts/${route}`, body);
  await change('mount', data.request('/mnt/data'));
  await writeFile(at('FileStore/a'), 'local');
  await lake.put('FileStore/a', 'in the lake');
  await lake.put('mnt/hidden', '');
  const onMount = await open(at('mnt/data/open'), 'w');

  const local = await open(at('FileStore/a'));
  await expect(change('update', lake.request('/'))).rejects.toThrow('Files are open under /; close them.');
  await local.close();
  await expect(change('mount', lake.request('/'))).rejects.toThrow('use update-mount');
  await change('update', lake.request('dbfs:/'));
  expect(await readFile(at('FileStore/a'), 'utf8')).toBe('in the lake');
  await writeFile(at('tmp/b'), 'by the kernel');
  await daemon.api.post('/api/2.0/dbfs/put', { path: '/c', contents: btoa('by the socket') });
  expect([await lake.get('tmp/b'), await lake.get('c')]).toEqual(['by the kernel', 'by the socket']);
  expect((await readdir(at(''))).sort()).toEqual(['FileStore', 'Volumes', 'c', 'databricks-datasets', 'mnt', 'tmp']);
  expect(await readdir(at('mnt'))).toEqual(['data']);
  const { mounts } = await daemon.api.get<{ mounts: MountListing[] }>('/api/dbfs/mounts');
  expect(mounts.map(({ mountPoint, source }) => [mountPoint, source])).toEqual([
    ['/', lake.source],
    ['/mnt/data', data.source],
  ]);

  await change('unmount', { mountPoint: '/' });
  expect(await readFile(at('FileStore/a'), 'utf8')).toBe('local');
  expect(await readdir(at('tmp'))).toEqual([]);
  await expect(change('unmount', { mountPoint: '/' })).rejects.toThrow('Directory not mounted: /');
  await onMount.write('all along');
  await onMount.close();
  expect(await data.get('open')).toBe('all along');
});

test.runIf(needs('fuse'))('a mounts file carries the root, and a restart keeps it with its open files', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon(), newLake()]);
  await writeFile(join(daemon.root, 'local'), '');
  const { source, options } = lake.request('/');
  await daemon.api.post('/api/dbfs/apply', {
    text: JSON.stringify({ mounts: [{ mountPoint: '/', source, options }] }),
  });
  expect((await daemon.api.get<Exported>('/api/dbfs/export')).text).toContain('mountPoint: /\n');
  await mkdir(join(daemon.root, 'mnt/later'));
  const file = await open(join(daemon.root, 'tmp/kept'), 'w');
  await file.write('before ');
  await daemon.ok(['daemon', 'restart']);
  await file.write('and after');
  await file.close();
  expect(await lake.get('tmp/kept')).toBe('before and after');
  expect(await readdir(join(daemon.root, 'mnt'))).toEqual(['later']);
  await daemon.api.post('/api/dbfs/apply', { text: 'mounts: []', prune: true });
  expect(await readdir(daemon.root)).toContain('local');
});

test.runIf(needs('fuse'))('every cluster follows the root, and a crash never shows the local one', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon(), newLake()]);
  const other = await runningDaemon({ home: daemon.home, cluster: 'other' });
  await writeFile(join(other.root, 'tmp/a'), 'local');
  await lake.put('tmp/a', 'shared');
  await daemon.api.post('/api/dbfs/mounts/update', lake.request('/'));
  expect(await readFile(join(other.root, 'tmp/a'), 'utf8')).toBe('shared');
  const status = () => other.api.get<Status>('/api/dbfs/status');
  const { pid } = await status();
  process.kill(pid, 'SIGKILL');
  await expect.poll(async () => (await status().catch(() => ({ pid }))).pid, PATIENTLY).not.toBe(pid);
  expect(await readFile(join(other.root, 'tmp/a'), 'utf8')).toBe('shared');
  await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: '/' });
  expect(await readFile(join(other.root, 'tmp/a'), 'utf8')).toBe('local');
});

test.runIf(needs('fuse'))('a folder under /mnt holds folders and a mount, and no files', async () => {
  const [daemon, lake] = await Promise.all([runningDaemon(), newLake()]);
  const at = (path: string) => join(daemon.root, 'mnt', path);
  await daemon.api.post('/api/2.0/dbfs/mkdirs', { path: '/mnt/x/y' });
  await mkdir(at('gone/below'), { recursive: true });
  await expect(writeFile(at('x/file'), '')).rejects.toThrow('EROFS');
  await expect(daemon.api.post('/api/2.0/dbfs/put', { path: '/mnt/x/f', contents: '' })).rejects.toThrow('mount a');
  await expect(rmdir(at('gone'))).rejects.toThrow('ENOTEMPTY');
  await daemon.api.post('/api/2.0/dbfs/delete', { path: '/mnt/gone', recursive: true });
  await lake.put('row', '1');
  await daemon.api.post('/api/dbfs/mounts/mount', lake.request('/mnt/x/y'));
  expect(await readdir(at('x/y'))).toEqual(['row']);
  await expect(rmdir(at('x'))).rejects.toThrow('EBUSY');
  await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: '/mnt/x/y' });
  await rmdir(at('x'));
  expect(await readdir(at(''))).toEqual([]);
});

test("doctor names the old Databricks package's command of the same name", async () => {
  const daemon = idleDaemon();
  const bin = join(daemon.dir, 'bin');
  mkdirSync(bin);
  writeFileSync(join(bin, 'dbfs'), '#!/usr/bin/python3\nfrom databricks_cli.dbfs.cli import dbfs_group\n');
  const { stdout } = await daemon.cli(['doctor'], { env: { PATH: `${bin}:${process.env.PATH}` } });
  expect(stdout).toContain(`${bin}/dbfs belongs to the old databricks-cli package, and comes first`);
});
