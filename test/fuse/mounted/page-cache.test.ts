/** The kernel's pages and its idea of a file's size, where another machine or another kind of access has a hand in them. */
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { DRIVERS, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { get, MiB, put, text } from '../../support/store-calls.js';
import { shell, startLake, type Lake, type Mounted } from './lake.js';

describe.runIf(needs('fuse', 'python3'))('the page cache', () => {
  let lake: Lake;
  let here: Mounted;
  let there: Mounted;
  const daemons: Record<string, TestDaemon> = {};
  beforeAll(async () => {
    const started = [...DRIVERS, 'other'].map(async (name) => {
      daemons[name] = await startDaemon({ driver: name === 'fuse-native' ? name : 'kernel' });
    });
    [lake] = await Promise.all([startLake('blob'), ...started]);
  });
  afterAll(() => Promise.all([lake.stop(), ...Object.values(daemons).map((daemon) => daemon.stop())]));

  async function mountBoth(driver: string) {
    here = await lake.mount(daemons[driver]!);
    there = await lake.mount(daemons.other!, { sameAs: here });
  }
  const python = (code: string) => shell(here.dir, 'python3 -c "$CODE"', { CODE: code, THERE: there.dir });

  describe.each(DRIVERS)('with the %s driver', (driver) => {
    beforeEach(() => mountBoth(driver));

    test("an append comes after another machine's, which a reader here has followed", async () => {
      await fs.writeFile(join(there.dir, 'log'), Buffer.alloc(6 * MiB, '.'));
      const seen = await python(`import os
reader = os.open("log", os.O_RDONLY); os.pread(reader, 100, 0)
with open(os.environ["THERE"] + "/log", "a") as log: log.write("there")
os.pread(reader, 100, 3 << 20)
writer = os.open("log", os.O_WRONLY | os.O_APPEND); os.write(writer, b"+here"); os.close(writer)
print(os.pread(reader, 100, 6 << 20).decode())`);
      expect([seen, String((await get(here.other, 'log')).subarray(6 * MiB))]).toEqual(['there+here', 'there+here']);
    });

    test('two names of a file can be open at once, and a change through one never mixes bytes in the other', async () => {
      const seen = await python(`import os
with open("a", "w") as f: f.write("x" * (4 << 20))
os.link("a", "b"); a = os.open("a", os.O_RDWR); b = os.open("b", os.O_RDONLY); print(os.pread(a, 1, 0), os.pread(b, 1, 0))
os.pwrite(a, b"y" * (4 << 20), 0)
try: print(len({os.pread(b, 1, 0), os.pread(b, 1, 3 << 20)}))
except OSError: print(1)`);
      expect(seen).toBe("b'x' b'x'\n1");
    });

    test('a write to a new file shares its pages with a mapping, so neither undoes the other', async () => {
      const direct = await python(`import mmap, os
out = os.open("f", os.O_WRONLY | os.O_CREAT); os.ftruncate(out, 8)
both = os.open("f", os.O_RDWR); view = mmap.mmap(both, 0); view[7] = ord("m")
os.write(out, b"written"); print(view[:].decode()); view.close(); os.close(both); os.fsync(out)`);
      expect([direct, await text(here.other, 'f')]).toEqual(['writtenm', 'writtenm']);
    });
  });

  describe('under a lock', () => {
    beforeEach(() => mountBoth('kernel'));

    test.each([
      ['added to', 'a', 'start-there+here'],
      ['rewritten', 'w', '-there+here'],
      ['cut short', 'w', '+here'],
    ])('a descriptor appends to, and reads, what another machine has %s', async (how, mode, whole) => {
      await put(here.other, 'log', 'start');
      const seen = await python(`import fcntl, os
fd = os.open("log", os.O_RDWR | os.O_APPEND); os.pread(fd, 99, 0)
with open(os.environ["THERE"] + "/log", "${mode}") as log: log.write("${how === 'cut short' ? '' : '-there'}"); log.flush(); os.fsync(log.fileno())
fcntl.flock(fd, fcntl.LOCK_EX); os.write(fd, b"+here"); print(os.pread(fd, 99, 0).decode()); os.close(fd)`);
      expect([seen, await text(here.other, 'log')]).toEqual([whole, whole]);
    });

    test("a reader's shared lock keeps its version when another reader locks the rewritten file", async () => {
      await put(here.other, 'f', 'old');
      const seen = await python(`import fcntl, os
first = os.open("f", os.O_RDONLY); second = os.open("f", os.O_RDONLY)
fcntl.flock(first, fcntl.LOCK_SH); os.pread(first, 1, 0)
with open(os.environ["THERE"] + "/f", "w") as f: fcntl.flock(f, fcntl.LOCK_EX); f.write("new")
fcntl.flock(second, fcntl.LOCK_SH); print(os.pread(first, 9, 0).decode())`);
      expect(seen).toBe('old');
    });

    test('a reader that does not lock never gets the newer bytes', async () => {
      await put(here.other, 'f', 'old');
      const reader = await fs.open(join(here.dir, 'f'));
      await reader.read(Buffer.alloc(1), 0, 1, 0);
      const locking = python(`import errno, fcntl, os
fd = os.open("f", os.O_RDONLY)
with open(os.environ["THERE"] + "/f", "w") as f: f.write("new")
try: fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
except OSError as error: print(errno.errorcode[error.errno])
again = os.open("f", os.O_RDWR); fcntl.flock(again, fcntl.LOCK_EX); print(os.read(again, 9).decode())`);
      expect(await locking).toBe('ESTALE\nnew');
      expect(await reader.readFile('utf8').finally(() => reader.close())).toBe('old');
    });
  });
});
