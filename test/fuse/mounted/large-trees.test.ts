/** Trees with more names than the daemon has inodes, under real programs. */
import { execFile } from 'node:child_process';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Stats } from '../../../daemon/protocol.js';
import { DRIVERS, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { crash, handOver } from '../../support/takeovers.js';
import { shell, startLake, type Lake } from './lake.js';

const INODES = 8192;
const O_PATH = 0o10000000;
const numbered = (count: number, path: (name: string) => string) =>
  Array.from({ length: count }, (_, n) => path(String(n).padStart(5, '0')));

/** Takes 30 names from a new descriptor, deletes them, and goes on from its position. Then seeks back from the end. */
const IN_BATCHES = `import ctypes, os
libc = ctypes.CDLL(None)
libc.opendir.restype = libc.readdir.restype = ctypes.c_void_p
libc.telldir.restype = ctypes.c_long
def take(stream, position, most):
    libc.seekdir(stream, ctypes.c_long(position))
    names = []
    while len(names) < most and (entry := libc.readdir(stream)):
        names += {ctypes.string_at(entry + 19).decode()} - {".", ".."}
    return names, libc.telldir(stream)
stream = ctypes.c_void_p(libc.opendir(b"."))
_, middle = take(stream, 0, 50)
print(len(take(stream, middle, 999)[0]), len(take(stream, middle, 999)[0]))
position = 0
for _ in range(3):
    batch, position = take(ctypes.c_void_p(libc.opendir(b".")), position, 30)
    for name in batch: os.unlink(name)
print(*os.listdir("."))`;

describe.runIf(needs('fuse', 'python3')).each(DRIVERS)('on the %s driver', (driver) => {
  let lake: Lake;
  let daemon: TestDaemon;
  beforeAll(async () => {
    [lake, daemon] = await Promise.all([startLake('datalake'), startDaemon({ driver, args: ['--memory', '32M'] })]);
  });
  afterAll(() => Promise.all([lake.stop(), daemon.stop()]));

  async function mountWith(names: string[]) {
    const mounted = await lake.mount(daemon);
    lake.seed!(mounted.container.containerName, names);
    lake.link.reset();
    return mounted;
  }

  test('a listing goes on from its position after deletes', async () => {
    const { dir } = await mountWith(numbered(92, (name) => name));
    expect(await shell(dir, 'python3 -c "$CODE"', { CODE: IN_BATCHES })).toBe('42 42\n00090 00091');
  });

  test('du of a wide folder makes a few requests for each page, and none for each file', async () => {
    const { dir } = await mountWith(numbered(INODES + 2000, (name) => name));
    expect(await shell(dir, 'du -ab . | grep -c "^1\t"')).toBe(String(INODES + 2000));
    expect(lake.link.requests.length).toBeLessThan(200);
  });

  // libfuse keeps the kernel's folders itself, and its mounts outlast no process.
  if (driver !== 'kernel') return;
  test.runIf(needs('root'))(
    'a folder that the kernel knows only by id outlasts a walk, a restart and a crash, in bounded memory',
    async () => {
      const { dir } = await mountWith(['a/held/f', 'bound/f', ...numbered(INODES + 2000, (name) => `wide/${name}/f`)]);
      const bound = join(daemon.root, '../bound');
      await fs.mkdir(bound);
      await promisify(execFile)('mount', ['--bind', join(dir, 'bound'), bound]);
      const held = await fs.open(join(dir, 'a/held'), O_PATH | constants.O_DIRECTORY);
      const byId = `/proc/${process.pid}/fd/${held.fd}`;
      try {
        for (const event of [async () => {}, () => handOver(daemon), () => crash(daemon)]) {
          await shell(dir, 'ls -f wide wide >/dev/null');
          expect((await daemon.api.get<Stats>('/api/dbfs/stats')).inodes).toBeLessThan(INODES * 1.1);
          await event();
          expect(await shell(byId, 'cat f; /bin/pwd -P')).toBe(`x${dir}/a/held`);
          expect((await fs.stat(join(dir, 'bound'))).ino).toBe((await fs.stat(bound)).ino);
          expect(await fs.readdir(bound)).toEqual(['f']);
        }
      } finally {
        await held.close();
        await promisify(execFile)('umount', ['-l', bound]);
      }
    },
  );
});
