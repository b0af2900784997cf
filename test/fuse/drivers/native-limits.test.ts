/** What docs/drivers.md says of fuse-native: each limit, and each of the binding's traps that the driver gets round. */
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { ContainerClient } from '@azure/storage-blob';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { idleDaemon, PATIENTLY, runningDaemon } from '../../daemon/fixture.js';
import { startAzurite, type Azurite } from '../../support/azurite.js';
import { DRIVERS, mountsUnder, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startLink, type Link } from '../../support/link.js';
import { needs } from '../../support/needs.js';

const run = promisify(execFile);
const HIDDEN = '.fuse_hidden0000000100000002';

describe.runIf(needs('fuse', 'python3') && DRIVERS.includes('fuse-native'))('fuse-native', () => {
  let azurite: Azurite;
  let link: Link;
  let lake: ContainerClient;
  let daemon: TestDaemon;
  let folder = 0;

  beforeAll(async () => {
    [azurite, daemon] = await Promise.all([startAzurite(), startDaemon({ driver: 'fuse-native' })]);
    [link, lake] = await Promise.all([startLink(azurite.endpoint), azurite.container('lake')]);
    const source = `wasbs://lake@${azurite.account}.blob.core.windows.net/`;
    await daemon.ok(['mount', source, '/mnt/lake', '--endpoint', link.endpoint, '--sas', azurite.sas()]);
  });
  afterAll(() => Promise.all([daemon?.stop(), link?.stop(), azurite?.stop()]));
  beforeEach(async () => {
    link.reset();
    await fs.mkdir(join(daemon.root, 'mnt/lake', String(++folder)));
  });

  const at = (name = '') => join(daemon.root, 'mnt/lake', String(folder), name);
  const blob = (name: string) => lake.getBlockBlobClient(`${folder}/${name}`);
  const put = (name: string, text: string) => blob(name).uploadData(Buffer.from(text));
  const get = async (name: string) =>
    (await blob(name).exists()) ? (await blob(name).downloadToBuffer()).toString() : undefined;
  const deletes = () =>
    link.requests.filter((line) => line.startsWith('DELETE')).map((line) => /\/(\w+)\?/.exec(line)?.[1]);
  const forget = () => daemon.ok(['refresh-mounts']);
  const sh = async (script: string) =>
    (await run('bash', ['-ec', `cd "$0"; ${script}`, at()], { env: { ...process.env, LC_ALL: 'C' } })).stdout.trim();
  const python = async (script: string) =>
    (await run('python3', ['-c', `import os, sys\nos.chdir(sys.argv[1])\n${script}`, at()])).stdout.trim();

  async function open(name: string, flags = 'r') {
    const file = await fs.open(at(name), flags);
    onTestFinished(() => file.close());
    return file;
  }

  describe('times', () => {
    test('mtime is stored to the millisecond, and is never the access time', async () => {
      await put('f', 'x');
      await python(`os.utime('f', ns=(1_000_000_000_000_000_000, 1_577_923_200_123_456_789))`);
      await forget();
      expect((await fs.stat(at('f'), { bigint: true })).mtimeNs).toBe(1_577_923_200_123_000_000n);
    });

    test('setting mtime without atime changes nothing', async () => {
      expect(await sh(`touch -d @1000 f; touch -m -d @2000 f; stat -c %Y f`)).toBe('1000');
    });

    test('a time before 1970 is stored, and shows as 1970', async () => {
      expect(await sh(`touch -d @-86400 f; stat -c %Y f`)).toBe('0');
      expect(JSON.stringify(await daemon.api.get(`/api/2.0/dbfs/get-status?path=/mnt/lake/${folder}/f`))).toContain(
        '-86400000',
      );
    });
  });

  describe('one version for each path', () => {
    test('while a replaced file is open, stat shows it and a new open is ESTALE', async () => {
      await put('f', 'old');
      const old = await fs.open(at('f'));
      expect(await old.readFile('utf8')).toBe('old');
      await put('f', 'newer and longer');
      await forget();
      expect((await fs.stat(at('f'))).size).toBe(3);
      await expect(sh('echo lost >f')).rejects.toThrow('Stale file handle');
      expect((await old.read(Buffer.alloc(3), 0, 3, 0)).buffer.toString()).toBe('old');
      await old.close();
      expect(await fs.readFile(at('f'), 'utf8')).toBe('newer and longer');
    });

    test('no page outlives its version, even with the same size and time', async () => {
      await sh('printf old >f; touch -d @1000 f; cat f f');
      await blob('f').uploadData(Buffer.from('new'), { metadata: (await blob('f').getProperties()).metadata ?? {} });
      await forget();
      expect(await sh('stat -c %Y f; cat f')).toBe('1000\nnew');
    });

    test('a file that the socket has renamed while it is open has only its new name', async () => {
      await put('f', 'text');
      const file = await fs.open(at('f'));
      await daemon.ok(['mv', `dbfs:/mnt/lake/${folder}/f`, `dbfs:/mnt/lake/${folder}/g`]);
      await expect(sh('cat f')).rejects.toThrow('Stale file handle');
      expect(await sh('cat g')).toBe('text');
      await file.close();
    });

    test('an append goes after what another writer has stored, and a mapping writes in place', async () => {
      await sh('echo a >f; cat f');
      await put('f', 'theirs\n');
      await forget();
      await python(`import mmap
f = os.open('f', os.O_RDWR | os.O_APPEND)
os.write(f, b'mine')
with mmap.mmap(f, 0) as m: m[:1] = b'T'; m.flush()
os.close(f)`);
      expect(await get('f')).toBe('Theirs\nmine');
    });

    test('O_TRUNC stores nothing before the close', async () => {
      await put('f', 'old');
      const file = await fs.open(at('f'), 'w');
      expect(await get('f')).toBe('old');
      await file.write('new');
      await file.close();
      expect(await get('f')).toBe('new');
    });
  });

  describe('open files that lose their name', () => {
    test('unlink reaches the store before it returns, and reports a refusal', async () => {
      await put('f', 'kept');
      const file = await open('f');
      link.set({ refuseWrites: true });
      await expect(fs.unlink(at('f'))).rejects.toThrow('EACCES');
      link.reset();
      await fs.unlink(at('f'));
      expect(deletes()).toEqual(['f']);
      expect(await fs.readdir(at())).toEqual([]);
      expect(await file.readFile('utf8')).toBe('kept');
      expect(link.requests.join()).not.toContain('fuse_hidden');
    });

    test('a rename over one never deletes the target, also when it fails', async () => {
      await Promise.all([put('f', 'old'), put('g', 'other'), put('tmp', 'new')]);
      const file = await open('f');
      await fs.rename(at('tmp'), at('f'));
      expect(deletes()).toEqual(['tmp']);
      expect([await file.readFile('utf8'), await fs.readFile(at('f'), 'utf8')]).toEqual(['old', 'new']);
      await open('g');
      link.set({ refuseWrites: true });
      await expect(fs.rename(at('f'), at('g'))).rejects.toThrow('EACCES');
      expect([await get('f'), await get('g'), deletes().includes('g')]).toEqual(['new', 'other', false]);
    });

    test('among other lookups the delete may follow the unlink, but the name is gone at once', async () => {
      await put('busy', '');
      let busy = true;
      const others = Array.from({ length: 2 }, async () => {
        while (busy) await fs.stat(at('busy'));
      });
      const left = await sh('for n in 1 2 3 4 5; do echo x >$n; exec 3<$n; rm $n; test ! -e $n; done; ls -A');
      busy = false;
      await Promise.all(others);
      expect(left).toBe('busy');
      expect(deletes()).toEqual(['1', '2', '3', '4', '5']);
    });

    test('writers that race to replace a file that others are reading all succeed', async () => {
      const outcome = await python(`import threading
os.chdir(${JSON.stringify(join(daemon.root, 'tmp'))})
open('f', 'w').write('0' * 5000)
seen, failures, done = set(), [], threading.Event()
def read():
    while not done.is_set():
        try:
            with open('f') as f: text = f.read()
            seen.add((len(text), len(set(text))))
        except FileNotFoundError: pass
def replace(mark):
    for _ in range(25):
        with open(mark, 'w') as f: f.write(mark * 5000)
        try: os.rename(mark, 'f')
        except OSError as error: failures.append(error)
readers = [threading.Thread(target=read) for _ in range(2)]
writers = [threading.Thread(target=replace, args=mark) for mark in 'ab']
for thread in readers + writers: thread.start()
for thread in writers: thread.join()
done.set()
for thread in readers: thread.join()
print(seen, failures)`);
      expect(outcome).toBe('{(5000, 1)} []');
    });

    test('its folder cannot be removed until it is closed', async () => {
      await put('d/f', 'x');
      const file = await fs.open(at('d/f'));
      await fs.unlink(at('d/f'));
      await expect(fs.rmdir(at('d'))).rejects.toThrow('ENOTEMPTY');
      await file.close();
      await expect.poll(() => fs.rmdir(at('d')).then(() => 'removed'), PATIENTLY).toBe('removed');
    });

    test("libfuse's hidden names cannot be made or seen", async () => {
      await Promise.all([put('f', 'kept'), put(HIDDEN, 'foreign')]);
      await open('f');
      await expect(fs.rename(at('f'), at(HIDDEN))).rejects.toThrow('EINVAL');
      await expect(fs.writeFile(at(HIDDEN), '')).rejects.toThrow('EINVAL');
      expect(await fs.readdir(at())).toEqual(['f']);
      expect([await get('f'), await get(HIDDEN)]).toEqual(['kept', 'foreign']);
    });
  });

  describe('calls', () => {
    test('offsets and sizes are whole past 2 and 4 GiB', async () => {
      const file = await open('f', 'w+');
      await fs.unlink(at('f'));
      const places = [2 ** 31 - 2, 2 ** 32 - 2, 2 ** 33 + 2 ** 31];
      for (const place of places) await file.write(String(place), place);
      await file.truncate(2 ** 34 + 1);
      expect((await file.stat()).size).toBe(2 ** 34 + 1);
      for (const place of places) {
        const { buffer } = await file.read(Buffer.alloc(12), 0, 12, place - 1);
        expect(buffer.toString()).toBe(`\0${place}`.padEnd(12, '\0'));
      }
      const { blocks, bsize } = await fs.statfs(at());
      expect(blocks * bsize).toBe(2 ** 50);
    });

    test('a name that is not UTF-8 is refused, and is not taken for U+FFFD', async () => {
      await fs.writeFile(at('\uFFFD'), 'real');
      await expect(fs.writeFile(Buffer.concat([Buffer.from(`${at()}/`), Buffer.of(0xff)]), 'x')).rejects.toThrow(
        'EINVAL',
      );
      await expect(fs.symlink(Buffer.of(0xff), at('link'))).rejects.toThrow('EINVAL');
      expect([await fs.readdir(at()), await get('\uFFFD')]).toEqual([['\uFFFD'], 'real']);
    });

    test('RENAME_NOREPLACE is EINVAL and fallocate is EOPNOTSUPP', async () => {
      const codes = await python(`import ctypes, errno
libc = ctypes.CDLL(None, use_errno=True)
f = os.open('f', os.O_CREAT | os.O_WRONLY)
print(libc.renameat2(-100, b'f', -100, b'g', 1), ctypes.get_errno() == errno.EINVAL)
print(libc.fallocate(f, 0, ctypes.c_long(0), ctypes.c_long(9)), ctypes.get_errno() == errno.EOPNOTSUPP)`);
      expect(codes).toBe('-1 True\n-1 True');
    });

    test('a signal does not end a call that waits for Azure', async () => {
      let answer: (() => void) | undefined;
      link.intercept(() => new Promise((resolve) => (answer = resolve)));
      const waiting = run('stat', [at('missing')]);
      const ended = waiting.catch((error) => error.signal);
      await expect.poll(() => answer, PATIENTLY).toBeDefined();
      waiting.child.kill('SIGKILL');
      await expect.poll(() => fs.readFile(`/proc/${waiting.child.pid}/stat`, 'utf8'), PATIENTLY).toMatch(/\) D /);
      link.intercept(undefined);
      answer!();
      expect(await ended).toBe('SIGKILL');
    });
  });

  test('mounts on any folder name, and the daemon ends when someone else unmounts', async () => {
    const own = idleDaemon({ driver: 'fuse-native' });
    const root = join(own.dir, 'a, "b" $(c) `d`');
    own.args = ['--root', root];
    await own.restart();
    await own.restart();
    expect([mountsUnder(root), await fs.readdir(root)]).toEqual([[root], expect.arrayContaining(['FileStore'])]);
    await run('fusermount3', ['-uz', root]);
    expect(await own.exited).toBe(0);
  });

  test('a stop ends the process while a file is open, and keeps what was written', async () => {
    const own = await runningDaemon({ driver: 'fuse-native' });
    const file = await fs.open(join(own.root, 'tmp/f'), 'w');
    await file.write('written');
    expect(await own.kill('SIGTERM')).toBe(1);
    await expect(file.close()).rejects.toThrow();
    await own.restart();
    expect(await own.ok(['uploads', '--json'])).toMatch(/"size": ?7/);
  });
});

test.runIf(needs('fuse'))('without the package, asking for fuse-native gets one sentence', async () => {
  const { dir, env } = idleDaemon();
  const project = fileURLToPath(new URL('../../..', import.meta.url));
  for (const name of ['dist', 'package.json']) cpSync(join(project, name), join(dir, name), { recursive: true });
  mkdirSync(join(dir, 'node_modules'));
  for (const name of readdirSync(join(project, 'node_modules'))) {
    if (name !== 'fuse-native') symlinkSync(join(project, 'node_modules', name), join(dir, 'node_modules', name));
  }
  const command = [join(dir, 'dist/cli/dbfs.cjs'), 'daemon', 'run', '--driver', 'fuse-native'];
  const { code, stderr } = await run(process.execPath, command, {
    env: { ...env, NODE_PATH: '' },
    timeout: 50_000,
  }).catch((error) => error);
  expect(stderr).toMatch(/^.*fuse-native driver does not load.*--driver kernel\.$/m);
  expect(code).toBe(1);
});
