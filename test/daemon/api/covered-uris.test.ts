import { expect, test } from 'vitest';
import { connect } from '../../../daemon/client/index.js';
import { coverOf } from '../../../mounts/definition/covering-mount.js';
import { defineAccess, defineMount } from '../../../mounts/definition/definition.js';
import { needs } from '../../support/needs.js';
import { runningDaemon, useAzurite } from '../fixture.js';

const newLake = useAzurite();
const [DFS, BLOB] = ['abfss://data@lake.dfs.core.windows.net', 'wasbs://data@lake.blob.core.windows.net'];
const ENDPOINT = 'fs.azure.abfs.endpoint';
const mounts = Object.entries({ '/mnt/raw': 'raw', '/Volumes/a/b/c': 'raw/in', '/': 'root' }).map(
  ([mountPoint, folder]) =>
    defineMount({ source: `${DFS}/${folder}`, mountPoint, options: { [ENDPOINT]: 'http://127.0.0.1:1/lake' } })
      .definition,
);

test.each([
  [`${DFS}/raw`, {}, '/mnt/raw'],
  [`${BLOB}/raw/a b`, {}, '/mnt/raw/a b'],
  [`${DFS}/raw/in/x`, {}, '/Volumes/a/b/c/x'],
  [`${DFS}/raw/inner`, { [ENDPOINT]: 'http://127.0.0.1:1/lake' }, '/mnt/raw/inner'],
  [`${DFS}/root/FileStore`, {}, '/FileStore'],
  [`${DFS}/root/Volumes/a/b/c`, {}, undefined],
  [`${DFS}/root`, {}, undefined],
  [`${DFS}/rawer`, {}, undefined],
  [DFS, {}, undefined],
  [`${DFS.replace('data@', 'other@')}/raw`, {}, undefined],
  [`${DFS.replace('@lake', '@other')}/raw`, {}, undefined],
  [`${DFS}/raw`, { [ENDPOINT]: 'http://127.0.0.1:2/lake' }, undefined],
  [`${DFS}/raw`, { 'fs.azure.account.key': btoa('made up') }, undefined],
])('%s with %j goes to %s', (source, options, path) => {
  const { access } = defineAccess({ source, options });
  expect(coverOf(mounts, access, `/${access.source.folder}`)?.path).toBe(path);
});

test.runIf(needs('fuse'))("a URI keeps its spelling, and has its mount's credential and settings", async () => {
  const [daemon, lake] = await Promise.all([runningDaemon(), newLake()]);
  const mount = (point: string, folder: string, readOnly: boolean) =>
    daemon.api.post('/api/dbfs/mounts/mount', { ...lake.request(point), source: lake.source + folder, readOnly });
  await Promise.all([mount('/Volumes/a/b/c', 'in', false), mount('/mnt/kept', 'in/kept', true)]);
  const { fs } = connect({ home: daemon.home });
  const uri = lake.source.replace('wasbs:', 'abfss:').replace('.blob.', '.dfs.');
  // With the endpoint named, not even a fault sends a request beyond this machine.
  const options = { [ENDPOINT]: lake.endpoint };
  await fs.put(`${uri}in/x/a`, 'one', false, options);
  await fs.mv(`${uri}in/x/a`, `${lake.source}in/x/b`, false, options);
  expect([await lake.get('in/x/a'), await lake.get('in/x/b')]).toEqual([undefined, 'one']);
  expect((await fs.ls(`${uri}in/x`, options)).map(({ path }) => path)).toEqual([`${uri}in/x/b`]);
  await expect(fs.cp(`${uri}in/x`, '/Volumes/a/b/c/x/y', true, options)).rejects.toThrow('itself');
  await expect(fs.put(`${uri}in/kept/a`, '', false, options)).rejects.toThrow('read-only');
  await expect(fs.ls(`${uri}out`, options)).rejects.toThrow('refused anonymous access');
});
