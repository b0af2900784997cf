import { open, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { expectRefusal, PATIENTLY, useAzurite } from '../fixture.js';

const newLake = useAzurite();

describe.runIf(needs('fuse'))('two clusters on one home', () => {
  let a: TestDaemon;
  let b: TestDaemon;
  beforeAll(async () => {
    a = await startDaemon();
    b = await startDaemon({ home: a.home, cluster: 'b' });
  });
  afterAll(async () => {
    await b?.stop();
    await a?.stop();
  });
  const mountedIn = (daemon: TestDaemon) => readdir(join(daemon.root, 'mnt'));

  test('a mount, an update, a refresh and an unmount have reached the other when the call returns', async () => {
    const lake = await newLake();
    await lake.put('f', '1');
    await a.api.post('/api/dbfs/mounts/mount', { ...lake.request('/mnt/seen'), metadataTtlSeconds: 3600 });
    const path = join(b.root, 'mnt/seen/f');
    expect(await readFile(path, 'utf8')).toBe('1');

    await lake.put('f', 'longer');
    expect((await stat(path)).size).toBe(1);
    await a.api.post('/api/dbfs/mounts/refresh');
    expect((await stat(path)).size).toBe(6);

    const file = await open(path);
    await a.api.post('/api/dbfs/mounts/update', { ...lake.request('/mnt/seen'), readOnly: true });
    await expect(writeFile(`${path}2`, '')).rejects.toMatchObject({ code: 'EROFS' });
    expect(await file.readFile('utf8')).toBe('longer');

    const elsewhere = (await newLake()).flags('/mnt/seen');
    expectRefusal(
      await a.cli(['update-mount', ...elsewhere]),
      /Files are open under \/mnt\/seen through the daemon of cluster b/,
    );
    expectRefusal(await a.cli(['unmount', '/mnt/seen']), /of cluster b/);
    await file.close();
    await a.api.post('/api/dbfs/mounts/unmount', { mountPoint: '/mnt/seen' });
    expect(await mountedIn(b)).not.toContain('seen');
  });

  test('the next request of the other uses a new secret', async () => {
    const lake = await newLake();
    const put = (value: string) => a.api.post('/api/2.0/secrets/put', { scope: 's', key: 'sas', string_value: value });
    await a.ok(['secrets', 'create-scope', 's']);
    await put(lake.sas());
    await a.ok(['mount', ...lake.flags('/mnt/rotated', '{{secrets/s/sas}}')]);
    await writeFile(join(b.root, 'mnt/rotated/before'), 'x');
    await put(lake.sas({ permissions: 'rl' }));
    await expect(writeFile(join(b.root, 'mnt/rotated/after'), 'x')).rejects.toMatchObject({ code: 'EACCES' });
    expect((await a.cli(['secrets', 'delete-secret', 'S', 'SAS'])).stderr).toMatch(/\/mnt\/rotated refers to/);
    await expect(readdir(join(b.root, 'mnt/rotated'))).rejects.toMatchObject({ code: 'EACCES' });
  });

  test('when both mount one point at once, one wins and both show its source', async () => {
    const lakes = [await newLake(), await newLake()];
    await Promise.all(lakes.map((lake, index) => lake.put(String(index), '')));
    const calls = [a, b].map((daemon, index) =>
      daemon.api.post('/api/dbfs/mounts/mount', lakes[index]!.request('/mnt/race')),
    );
    const results = await Promise.allSettled(calls);
    const winner = results.findIndex(({ status }) => status === 'fulfilled');
    expect(results[1 - winner]).toMatchObject({ reason: { message: 'Directory already mounted: /mnt/race' } });
    for (const { root } of [a, b]) expect(await readdir(join(root, 'mnt/race'))).toEqual([String(winner)]);
  });

  test('an unmount that waits for its uploads holds up no other mount', async () => {
    const slow = await newLake({ linked: true });
    await slow.mount(a, '/mnt/slow', '--write-back');
    await readdir(join(b.root, 'mnt/slow'));
    slow.hold(/PUT/);
    await writeFile(join(b.root, 'mnt/slow/f'), 'queued');
    const unmounted = a.ok(['unmount', '/mnt/slow']).then(() => slow.get('f'));
    await vi.waitFor(async () => expect(await mountedIn(a)).not.toContain('slow'), PATIENTLY);
    await (await newLake()).mount(a, '/mnt/quick');
    expect(await mountedIn(b)).toContain('quick');
    slow.release();
    expect(await unmounted).toBe('queued');
  });

  test('a hung cluster and a dead one are reported and skipped, and catch up later', async () => {
    const { pid } = await b.api.get<{ pid: number }>('/api/dbfs/status');
    process.kill(pid, 'SIGSTOP');
    const hung = await (await newLake()).mount(a, '/mnt/hung').finally(() => process.kill(pid, 'SIGCONT'));
    expect(hung.stderr).toMatch(/daemon of cluster b does not answer and was skipped/);
    await vi.waitFor(async () => expect(await mountedIn(b)).toContain('hung'), PATIENTLY);

    await b.kill();
    expect((await (await newLake()).mount(a, '/mnt/dead')).stderr).toMatch(
      /daemon of cluster b has died and was skipped/,
    );
    await b.restart();
    expect(await mountedIn(b)).toContain('dead');

    await a.ok(['daemon', 'stop', '--cluster', 'b']);
    expect(await a.cli(['refresh-mounts'])).toMatchObject({ status: 0, stderr: '' });
  });
});
