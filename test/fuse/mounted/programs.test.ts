/** Links, locks, times, growing files and large files, as real programs use them. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { DRIVERS, removeScratch, scratchDir, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { get, MiB, names, noise, sha, text } from '../../support/store-calls.js';
import { shell, startLake, uploadsOf, type Lake, type Mounted } from './lake.js';

describe.runIf(needs('fuse', 'python3', 'flock', 'git'))('real programs', () => {
  let lake: Lake;
  let second: TestDaemon;
  let mount: Mounted;
  beforeAll(async () => void ([lake, second] = await Promise.all([startLake('blob'), startDaemon()])));
  afterAll(() => Promise.all([lake.stop(), second.stop()]));

  const python = (code: string, dir = mount.dir) => shell(dir, 'python3 -B -c "$CODE"', { CODE: code });

  describe.each(DRIVERS)('with the %s driver', (driver) => {
    let daemon: TestDaemon;
    beforeAll(async () => void (daemon = await startDaemon({ driver })));
    afterAll(() => daemon.stop());
    beforeEach(async () => {
      lake.link.reset();
      mount = await lake.mount(daemon);
    });

    test('linked names are one file, and either outlives the other', async () => {
      const script = `echo one >a; ln a b; ln b c; [ a -ef c ]; stat -c %h a; echo two >>b; cat a
        rm a; echo three >>c; mv c d; echo new >e; mv e b; stat -c %h d; cat b d; ! ln d b 2>/dev/null`;
      expect(await shell(mount.dir, script)).toBe('3\none\ntwo\n1\nnew\none\ntwo\nthree');
      expect([await names(mount.other), await text(mount.other, 'd')]).toEqual([['b', 'd'], 'one\ntwo\nthree\n']);
    });

    test.each(['w', 'a'])(
      'with write-back, a name opened with "%s" just after its link was emptied keeps its bytes',
      async (mode) => {
        const { dir, other } = await lake.mount(daemon, { writeBack: true });
        await shell(dir, 'echo old >a; ln a b');
        lake.link.set({ delayMs: 50 });
        await python(`open('a', 'w').close()\nwith open('b', '${mode}') as file: file.write('new')`, dir);
        expect([await text(other, 'a'), await text(other, 'b'), await uploadsOf(daemon)]).toEqual(['new', 'new', []]);
      },
    );

    test('a rename between two names of one file leaves both', async () => {
      const script = `echo one >a; ln a b; python3 -c 'import os; os.rename("a", "b")'; cat a b`;
      expect([await shell(mount.dir, script), await names(mount.other)]).toEqual(['one\none', ['a', 'b']]);
    });

    test('tar, cp -al and git clone, which link where they can, give whole trees', async () => {
      const script = `mkdir t u; echo x >t/a; ln t/a t/b; tar c t | tar x -C u; [ u/t/a -ef u/t/b ]; cp -al t v
        git init -q t; git -C t add .; git -C t -c user.name=n -c user.email=n@example.com commit -qm m
        git clone -q t w; git -C w fsck; cat u/t/b v/a w/b`;
      expect(await shell(mount.dir, script)).toBe('x\nx\nx');
    });

    test('Python finds a module that was just written', async () => {
      const code = `import sys; sys.path.insert(0, '.')
open('first.py', 'w').close(); import first
open('second.py', 'w').write('print(2)'); import second`;
      expect(await python(code)).toBe('2');
    });

    test("a folder's mtime moves for changes from the socket and from elsewhere, and for nothing else", async () => {
      const stamp = () => shell(mount.dir, 'ls d >/dev/null; stat -c %y d');
      await shell(mount.dir, 'mkdir d; echo >d/f; touch -d 2001-01-01 d');
      const first = await stamp();
      await shell(mount.dir, 'echo more >>d/f');
      expect([first, await stamp()]).toEqual([expect.stringMatching(/^2001/), first]);
      await daemon.api.post('/api/2.0/dbfs/mkdirs', { path: `${mount.point}/d/sub` });
      const second = await stamp();
      await mount.container.getBlockBlobClient('d/g').upload('', 0);
      expect(new Set([first, second, await stamp()]).size).toBe(3);
    });

    test('a listing shows times after 2106, and on the kernel driver before 1970', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      await shell(dir, 'echo | tee a b c d; touch -d @-1.25 a; touch -d @5000000000.5 b c; touch -d @3000000000 d');
      const times = [driver === 'kernel' ? '-1.25' : '0.00', '5000000000.50', '5000000000.50', '3000000000.00'];
      expect(await shell(mount.dir, 'stat -c %.2Y *')).toBe(times.join('\n'));
    });

    test('ctime is the time of the change, on every machine', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      await shell(mount.dir, 'echo x >restored; touch -d 2001-01-01 restored');
      for (const place of [mount.dir, dir]) {
        expect(await shell(place, 'find . -type f -newerct 2020-01-01 ! -newermt 2020-01-01')).toBe('./restored');
      }
    });

    test('tail -f follows an append blob that the shell and another tool both add to', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      const blob = mount.container.getAppendBlobClient('log');
      await blob.create();
      await blob.appendBlock('one\n', 4);
      const tail = spawn('tail', ['-f', '-s', '0.2', join(mount.dir, 'log')]);
      onTestFinished(async () => void (tail.kill() && (await once(tail, 'exit'))));
      let shown = '';
      tail.stdout.on('data', (chunk) => (shown += chunk));
      await expect.poll(() => shown, { timeout: 20_000 }).toBe('one\n');
      await shell(dir, 'echo two >>log');
      await blob.appendBlock('three\n', 6);
      await expect.poll(() => shown, { timeout: 20_000 }).toBe('one\ntwo\nthree\n');
    });

    test('a mapping outlives a touch on another machine', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      await fs.writeFile(join(dir, 'weights'), Buffer.alloc(40 * MiB, 'w'));
      const code = `import mmap, os
f = open('weights', 'rb'); view = mmap.mmap(f.fileno(), 0, prot=mmap.PROT_READ); view[0]
os.utime('${dir}/weights'); print(chr(view[-1]))`;
      expect(await python(code)).toBe('w');
    });

    test.each(['a', 'a+'])(
      'a log open as %s is committed only between two writes, however they are cut',
      async (flags) => {
        const { dir, other } = await lake.mount(daemon, { syncAppendsSeconds: 1 });
        const record = 200_001;
        const log = await fs.open(join(dir, 'log'), flags);
        const sizes = new Set<number>();
        while (sizes.size < 2) {
          // Memory that has never been touched: newer kernels cut a write wherever they meet such a page.
          await log.write(Buffer.alloc(40 << 20), 0, record);
          const entry = await other.stat('log');
          if (entry?.kind === 'file') sizes.add(entry.size);
        }
        await log.close();
        expect([...sizes].map((size) => size % record)).toEqual([0, 0]);
      },
    );

    test('O_EXCL and mkdir guard a counter on two machines', async () => {
      const here = await lake.mount(daemon, { sharedLocks: true });
      const there = await lake.mount(second, { sharedLocks: true, sameAs: here });
      await shell(here.dir, 'echo 0 >n');
      const script = `step() { n=$(cat n); echo $((n + 1)) >n; }
        for i in 1 2; do
          until mkdir held 2>/dev/null; do :; done
          until (set -C; : >lock) 2>/dev/null; do :; done; step; rmdir held; step; rm lock
        done`;
      await Promise.all([shell(here.dir, script), shell(there.dir, script)]);
      expect(await text(here.other, 'n')).toBe('8\n');
    });

    if (driver !== 'kernel') return;

    test('descriptors of two linked names see each other at once', async () => {
      const code = `import os
a = os.open('a', os.O_RDWR | os.O_CREAT); os.write(a, b'one'); os.link('a', 'b'); b = os.open('b', os.O_RDONLY)
os.read(b, 9); os.unlink('a'); os.write(a, b'two'); print(os.read(b, 9).decode(), os.fstat(a).st_nlink); os.close(a)`;
      expect([await python(code), await text(mount.other, 'b')]).toEqual(['two 1', 'onetwo']);
    });

    test('flock and lockf guard counters on two machines', async () => {
      const here = await lake.mount(daemon);
      const there = await lake.mount(second, { sameAs: here });
      await shell(here.dir, 'echo 0 >beside; : >own');
      const script = 'for i in 1 2 3; do (flock 9; n=$(cat beside); echo $((n + 1)) >beside) 9>lock; done';
      const code = `import fcntl
with open('own', 'a+b', 0) as f:
    for _ in range(3):
        fcntl.lockf(f, fcntl.LOCK_EX); f.seek(0); f.write(b'%d' % len(f.read())); fcntl.lockf(f, fcntl.LOCK_UN)`;
      await Promise.all([here, there].flatMap(({ dir }) => [shell(dir, script), python(code, dir)]));
      expect([await text(here.other, 'beside'), await text(here.other, 'own')]).toEqual(['6\n', '012345']);
      expect([await uploadsOf(daemon), await uploadsOf(second)]).toEqual([[], []]);
    });
  });

  describe.runIf(needs('root'))('with a staging disk of 32 MiB', () => {
    const data = noise(64 * MiB);
    let disk: string;
    let daemon: TestDaemon;
    beforeAll(async () => {
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=32M,mode=700', 'small', (disk = scratchDir())]);
      daemon = await startDaemon({ home: disk });
    });
    afterAll(() => daemon.stop().finally(() => removeScratch(disk)));
    beforeEach(() => lake.link.reset());

    test.each([false, true])(
      'a larger file is stored whole, with its header patched (write-back %s)',
      async (writeBack) => {
        const { dir, other } = await lake.mount(daemon, { writeBack });
        const file = await fs.open(join(dir, 'dump'), 'w');
        await file.writeFile(data);
        await file.write('head', 0);
        await file.close();
        expect(sha(await get(other, 'dump'))).toBe(sha(Buffer.concat([Buffer.from('head'), data.subarray(4)])));
      },
    );

    test('so is one whose size was set first', async () => {
      const { dir, other } = await lake.mount(daemon);
      const file = await fs.open(join(dir, 'download'), 'w');
      await file.truncate(data.length);
      await file.writeFile(data).finally(() => file.close());
      expect(sha(await get(other, 'download'))).toBe(sha(data));
    });

    test('so is one that comes through the socket', async () => {
      const { point, other } = await lake.mount(daemon);
      const source = join(daemon.dir, 'source');
      await fs.writeFile(source, data);
      await daemon.ok(['cp', source, `dbfs:${point}/dump`]);
      expect(sha(await get(other, 'dump'))).toBe(sha(data));
    });

    test('if its blocks are lost, close fails, and no retry stores zeros in their place', async () => {
      const { dir, other, container } = await lake.mount(daemon);
      const file = await fs.open(join(dir, 'dump'), 'w');
      await file.writeFile(data);
      await expect(fs.rename(join(dir, 'dump'), join(dir, 'moved'))).rejects.toMatchObject({ code: 'EBUSY' });
      // Any commit throws the blocks of others away.
      await container.getBlockBlobClient('dump').commitBlockList([]);
      await container.deleteBlob('dump');
      await expect(file.close()).rejects.toMatchObject({ code: 'EIO' });
      await daemon.restart();
      const [upload] = await uploadsOf(daemon);
      expect(upload?.reason).toMatch(/bytes from 4194304 to \d+ are not on this disk/);
      expect((await daemon.cli(['uploads', 'retry', `${upload?.id}`])).status).toBe(1);
      expect(await names(other)).toEqual([]);
      const saved = await daemon.cli(['uploads', 'save', `${upload?.id}`, join(daemon.dir, 'saved')]);
      expect(saved.stderr).toContain('4194304');
      expect(sha((await fs.readFile(join(daemon.dir, 'saved'))).subarray(-MiB))).toBe(sha(data.subarray(-MiB)));
    });
  });
});
