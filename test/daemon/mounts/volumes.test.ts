import { cpSync, existsSync } from 'node:fs';
import { mkdir, open, readdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { Exported } from '../../../daemon/protocol.js';
import { DRIVERS } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { expectRefusal, idleDaemon, runningDaemon, useAzurite } from '../fixture.js';

const newLake = useAzurite();
const VOLUME = '/Volumes/main/raw/files';
const DATASETS = '/databricks-datasets';

test.for(DRIVERS)('with %s, volumes and the data sets take files only while they are mounted', async (driver) => {
  const [daemon, lake] = await Promise.all([runningDaemon({ driver, hostMnt: true }), newLake()]);
  const put = (path: string) => daemon.api.post('/api/2.0/dbfs/put', { path, contents: btoa('by the socket') });
  for (const point of [VOLUME, DATASETS]) {
    const [inRoot, onHost] = [join(daemon.root, point), join(daemon.dir, point)];
    const top = join(daemon.root, point.split('/')[1]!);
    const expectRefused = async () => {
      await expect(put(`${point}/in/a`)).rejects.toThrow(`"dbfs mount SOURCE ${point}"`);
      await expect(writeFile(join(top, 'a'), '')).rejects.toThrow('EROFS');
      await expect(rmdir(top)).rejects.toThrow('EBUSY');
      expect([await readdir(top), existsSync(onHost)]).toEqual([[], false]);
      expect(await readdir(daemon.root)).toEqual(expect.arrayContaining(['Volumes', 'databricks-datasets']));
    };
    await expectRefused();
    await mkdir(join(inRoot, 'made first'), { recursive: true });
    await daemon.api.post('/api/dbfs/mounts/mount', lake.request(point));
    await put(`${point}/a`);
    await writeFile(join(onHost, 'b'), point);
    expect([await readFile(join(inRoot, 'a'), 'utf8'), await lake.get('b')]).toEqual(['by the socket', point]);
    await daemon.api.post('/api/2.0/dbfs/delete', { path: `${point}/a` });
    await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: point });
    if (point === VOLUME) await daemon.api.post('/api/2.0/dbfs/delete', { path: '/Volumes/main', recursive: true });
    await expectRefused();
  }
  expectRefusal(await daemon.cli(['cp', process.execPath, `${VOLUME}/a`]), /files is not a mount point/);
});

test.runIf(needs('fuse'))('a mounts file carries them, and they outlast a restart and a new root', async () => {
  const [daemon, lake, root] = await Promise.all([runningDaemon(), newLake(), newLake()]);
  const points = [VOLUME, DATASETS];
  await daemon.api.post('/api/dbfs/apply', { text: JSON.stringify({ mounts: points.map(lake.request) }) });
  const { text } = await daemon.api.get<Exported>('/api/dbfs/export');
  for (const point of points) expect(text).toContain(`mountPoint: ${point}\n`);
  const files = await Promise.all(points.map((point, index) => open(join(daemon.root, point, `${index}`), 'w')));
  const catalog = await open(join(daemon.root, 'Volumes/main'));
  await daemon.ok(['daemon', 'restart']);
  await daemon.api.post('/api/dbfs/mounts/update', root.request('/'));
  expect(await readdir(`/proc/self/fd/${catalog.fd}`).finally(() => catalog.close())).toEqual(['raw']);
  for (const file of files) await file.write('kept').finally(() => file.close());
  expect([await lake.get('0'), await lake.get('1')]).toEqual(['kept', 'kept']);
  expect(await readdir(join(daemon.root, DATASETS))).toEqual(['0', '1']);
});

test.runIf(needs('fuse'))('what release 813d31d stored under those names is moved aside, over nothing', async () => {
  const daemon = idleDaemon();
  cpSync(new URL('../../released/root-with-volumes', import.meta.url), join(daemon.home, 'root'), { recursive: true });
  await daemon.restart();
  const paths = ['Volumes.local.local/main/raw/files/a.csv', 'Volumes.local', 'databricks-datasets.local/README.md'];
  const texts = await Promise.all(paths.map((path) => readFile(join(daemon.root, path), 'utf8')));
  expect(texts).toEqual(['1,2', 'taken', 'samples']);
});
