import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { mkdir, open, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Exported, Mounted, MountListing } from '../../../daemon/protocol.js';
import { startAzurite } from '../../support/azurite.js';
import { needs } from '../../support/needs.js';
import { runningDaemon } from '../fixture.js';

test.runIf(needs('fuse'))("an account's containers are folders, in every cluster", async () => {
  const [azurite, daemon] = await Promise.all([startAzurite(), runningDaemon({ hostMnt: true })]);
  onTestFinished(azurite.stop);
  const other = await runningDaemon({ home: daemon.home, cluster: 'other' });
  const [here, there] = [join(daemon.hostMnt, 'all'), join(other.root, 'mnt/all')];
  const account = `https://${azurite.account}.blob.core.windows.net`;
  const options = { 'fs.azure.abfs.endpoint': azurite.endpoint, 'fs.azure.account.key': azurite.key };
  const call = <Reply>(route: string, body = {}) => daemon.api.post<Reply>(`/api/dbfs/${route}`, body);
  const mount = (source: string, more = {}, route = 'mount') =>
    call<Mounted>(`mounts/${route}`, { source, mountPoint: '/mnt/all', options, allContainers: true, ...more });

  await expect(mount(`${account}/one`)).rejects.toThrow('takes an account');
  await expect(mount(account, { allContainers: false })).rejects.toThrow('with --all-containers');
  await mount(account);
  expect(readdirSync(here)).toEqual([]);
  const [one, two] = await Promise.all([azurite.container('one'), azurite.container('two')]);
  await call('mounts/refresh');
  expect([readdirSync(here), readdirSync(there)]).toEqual(Array(2).fill(['one', 'two']));

  await writeFile(join(here, 'one/a'), '1');
  expect([String(await one.getBlobClient('a').downloadToBuffer()), readFileSync(join(there, 'one/a'), 'utf8')]).toEqual(
    ['1', '1'],
  );
  await expect(rename(join(here, 'one/a'), join(here, 'two/a'))).rejects.toThrow('EXDEV');
  await expect(mkdir(join(here, 'three'))).rejects.toThrow('EROFS');
  await expect(writeFile(join(here, 'file'), '')).rejects.toThrow('EROFS');

  // An open file outlasts a restart, a change of flags and another container's end, and holds up an unmount.
  const file = await open(join(here, 'one/a'));
  await Promise.all([daemon.ok(['daemon', 'restart']), two.delete()]);
  await mount(account, { readOnly: true }, 'update');
  expect([readdirSync(here), readdirSync(there)]).toEqual([['one'], ['one']]);
  await expect(writeFile(join(there, 'one/b'), '')).rejects.toThrow('EROFS');
  await expect(call('mounts/unmount', { mountPoint: '/mnt/all' })).rejects.toThrow('dbfs unmount /mnt/all --force');
  await expect(call('mounts/unmount', { mountPoint: '/mnt/all/one' })).rejects.toThrow('of the account at /mnt/all');
  expect(await file.readFile('utf8')).toBe('1');
  await file.close();

  const { mounts } = await daemon.api.get<{ mounts: MountListing[] }>('/api/dbfs/mounts');
  expect(mounts.slice(1)).toMatchObject([
    { mountPoint: '/mnt/all', allContainers: true, hostPath: here, health: 'ok' },
  ]);
  const { text } = await daemon.api.get<Exported>('/api/dbfs/export');
  await call('mounts/unmount', { mountPoint: '/mnt/all' });
  expect([existsSync(here), existsSync(there)]).toEqual([false, false]);

  // The export, applied at a start.
  writeFileSync(join(daemon.dir, 'mounts.yaml'), text.replace(/"?\[REDACTED\]"?/, azurite.key));
  other.args = ['--apply', join(daemon.dir, 'mounts.yaml')];
  await other.restart();
  expect(readFileSync(join(there, 'one/a'), 'utf8')).toBe('1');

  // The same request says what is wrong with a source's folder.
  await one.getBlockBlobClient('raw/2024/x').uploadData(Buffer.from('x'));
  const noteOf = async (folder: string, name: string) =>
    (await mount(`${account}/one/${folder}`, { allContainers: false, mountPoint: `/mnt/${name}` })).notices?.join();
  expect(
    await Promise.all(['raw/2024', 'Raw/2024', 'raw/2042', 'results', 'a'].map((f, n) => noteOf(f, `m${n}`))),
  ).toEqual([
    '',
    expect.stringMatching(/no folder "Raw\/2024" in the container one.*did you mean "raw\/2024"/),
    expect.stringContaining('did you mean "raw/2024"'),
    expect.stringContaining('unless it is new'),
    expect.stringContaining('"a" is a file'),
  ]);
});
