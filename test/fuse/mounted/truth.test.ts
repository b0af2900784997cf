/** What a program is told is true: each case is judged by a real caller's result, and by what the lake holds. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { Deferred } from '../../../base/deferred.js';
import { DRIVERS, startDaemon, type TestDaemon } from '../../support/daemon.js';
import { lineOf, refusal } from '../../support/link.js';
import { needs } from '../../support/needs.js';
import { names, text } from '../../support/store-calls.js';
import { shell, startLake, uploadsOf, type Lake, type Mounted } from './lake.js';

const REFUSED = refusal(403, 'AuthorizationPermissionMismatch');

describe.runIf(needs('fuse', 'python3', 'flock', 'rsync'))('what programs are told', () => {
  let lake: Lake;
  let second: TestDaemon;
  let mount: Mounted;
  beforeAll(async () => void ([lake, second] = await Promise.all([startLake('blob'), startDaemon()])));
  afterAll(() => Promise.all([lake.stop(), second.stop()]));

  const at = (path: string) => join(mount.dir, path);
  const put = (name: string, body: string) => mount.container.getBlockBlobClient(name).upload(body, body.length);
  const python = (code: string) => shell(mount.dir, 'python3 -c "$CODE"', { CODE: code });

  /** Keeps the matching requests back until `open`, and tells when the first has come. */
  function gate(matches: (line: string) => boolean, answer?: typeof REFUSED) {
    const [reached, opened] = [new Deferred(), new Deferred()];
    lake.link.intercept(async (request) => {
      if (!matches(lineOf(request))) return;
      reached.resolve();
      await opened.promise;
      return answer;
    });
    return { reached: reached.promise, open: () => opened.resolve() };
  }

  describe.each(DRIVERS)('with the %s driver', (driver) => {
    let daemon: TestDaemon;
    beforeAll(async () => void (daemon = await startDaemon({ driver })));
    afterAll(() => daemon.stop());
    beforeEach(async () => {
      lake.link.reset();
      mount = await lake.mount(daemon);
    });

    test('a new mount asks nothing again that its trial has found out', async () => {
      const tried = lake.link.requests.length;
      await shell(mount.dir, 'test ! -e missing');
      expect(lake.link.requests.slice(tried)).toEqual([expect.stringContaining('prefix=missing')]);
    });

    test('a listing that is refused fails opendir', async () => {
      await put('d/f', '1');
      await fs.stat(at('d'));
      lake.link.strike(REFUSED, /delimiter/, 99);
      await expect(fs.open(at('d'), constants.O_DIRECTORY)).rejects.toMatchObject({ code: 'EACCES' });
    });

    test('mv of a folder that cannot be copied fails, and leaves no destination to move into', async () => {
      await shell(mount.dir, 'mkdir attempt; echo row >attempt/part');
      lake.link.intercept(({ headers }) => (headers['x-ms-copy-source'] ? REFUSED : undefined));
      await expect(shell(mount.dir, 'mv attempt task')).rejects.toThrow(/Permission denied/);
      expect(await names(mount.other)).toEqual(['attempt/']);
      expect(await shell(mount.dir, 'ls; cat attempt/part')).toBe('attempt\nrow');
    });

    test('rsync fails if a later file does not get its mode', async () => {
      const local = join(daemon.dir, 'rsync-source');
      await shell(daemon.dir, 'mkdir -p "$T"; for f in a b c; do echo $f >"$T/$f"; done; chmod 640 "$T"/*', {
        T: local,
      });
      const rsync = () => shell(mount.dir, 'rsync -p "$T"/* .', { T: local });
      const modes = async () =>
        (await mount.other.list('')).entries.map(({ name, mode }) => `${name} ${mode?.toString(8)}`);
      lake.link.strike(REFUSED, /\/\.b\.\w+\?comp=metadata/, 99);
      await expect(rsync()).rejects.toMatchObject({ code: 23 });
      // As on a local disk, rsync keeps the file with the mode that it had.
      expect(await modes()).toEqual(['a 640', 'b 600', 'c 640']);
      lake.link.reset();
      await rsync();
      expect([await modes(), await uploadsOf(daemon)]).toEqual([['a 640', 'b 640', 'c 640'], []]);
    });

    test('a signal that Node handles does not turn a failed close into a success', async () => {
      const commit = gate((line) => line.startsWith('PUT'), REFUSED);
      const program = `process.on('SIGTERM', () => {}); fs.writeFileSync(process.argv[1], 'state')`;
      const child = spawn(process.execPath, ['-e', program, at('checkpoint')], { stdio: 'ignore' });
      const exit = once(child, 'exit');
      await commit.reached;
      child.kill('SIGTERM');
      // The daemon looks at its callers' signals ten times a second, and nothing shows that it has.
      setTimeout(commit.open, 400);
      expect(await exit).toEqual([1, null]);
    });

    test('a credential that cannot write fails the shell at the redirection', async () => {
      await put('old', '1');
      const { dir } = await lake.mount(second, { sameAs: mount, permissions: 'rl' });
      const script = 'for name in new old; do echo x >$name || echo refused; done 2>/dev/null';
      expect(await shell(dir, script)).toBe('refused\nrefused');
    });

    test('two machines that append in turn lose no line', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      await shell(mount.dir, 'for i in 1 2 3; do echo a$i >>log; echo b$i >>"$B/log"; done', { B: dir });
      expect(await text(mount.other, 'log')).toBe('a1\nb1\na2\nb2\na3\nb3\n');
    });

    test('of two exclusive creates with no write mode, the second fails at close', async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      const flags = constants.O_CREAT | constants.O_EXCL;
      const [winner, loser] = [await fs.open(join(dir, 'lock'), flags), await fs.open(at('lock'), flags)];
      await winner.close();
      await expect(loser.close()).rejects.toMatchObject({ code: 'EEXIST' });
    });

    test("a loser that ignores close cannot publish the winner's bytes", async () => {
      const { dir } = await lake.mount(second, { sameAs: mount });
      const loser = await fs.open(at('1.tmp'), 'wx');
      await fs.writeFile(join(dir, '1.tmp'), 'winner', { flag: 'wx' });
      await loser.write('loser');
      await expect(loser.close()).rejects.toThrow();
      await expect(fs.rename(at('1.tmp'), at('1.json'))).rejects.toMatchObject({ code: 'EIO' });
      expect(await names(mount.other)).toEqual(['1.tmp']);
    });

    test('a lock stays taken when another machine rewrites the file', async () => {
      await put('lock', '1');
      const { dir } = await lake.mount(second, { sameAs: mount });
      const script = `exec 3>>lock; flock 3; echo 2 >"$B/lock"
        (exec 3>&- 4>>lock && flock -n 4) 2>/dev/null && echo twice || echo once`;
      expect(await shell(mount.dir, script, { B: dir })).toBe('once');
    });

    test('a child publishes nothing, though the threads that wrote are many and have ended', async () => {
      await put('half', 'whole');
      const { dir } = await lake.mount(second, { sameAs: mount });
      const seen = await python(`import os, subprocess, threading
f = os.open('half', os.O_WRONLY | os.O_TRUNC)
for _ in range(40):
    t = threading.Thread(target=os.write, args=(f, b'h')); t.start(); t.join()
subprocess.run(['true'])
print(open('${dir}/half').read())
os.close(f)`);
      expect([seen, await text(mount.other, 'half')]).toEqual(['whole', 'h'.repeat(40)]);
    });

    if (driver !== 'kernel') return;

    test('a child publishes nothing of a mapped file', async () => {
      await put('mapped', 'whole');
      const { dir } = await lake.mount(second, { sameAs: mount });
      const seen = await python(`import mmap, subprocess
with open('mapped', 'r+b') as f, mmap.mmap(f.fileno(), 0) as view:
    view[0] = ord('W')
    subprocess.run(['true'])
    print(open('${dir}/mapped').read())`);
      expect(seen).toBe('whole');
      await vi.waitFor(async () => expect(await text(mount.other, 'mapped')).toBe('Whole'), 20_000);
    });

    test.each([
      ['mv', ['a', 'b'], ['a', 'b']],
      ['rm', ['a'], ['a']],
    ])('after Ctrl-C on %s, a write to the old name makes a new file', async (command, args, left) => {
      await fs.writeFile(at('a'), 'precious');
      const reader = await fs.open(at('a'));
      const removal = gate((line) => line.startsWith('DELETE'));
      const child = spawn(command, args.map(at), { stdio: 'ignore' });
      await removal.reached;
      child.kill('SIGINT');
      await once(child, 'exit');
      const written = fs.writeFile(at('a'), 'new');
      removal.open();
      await written;
      await reader.close();
      expect(await names(mount.other)).toEqual(left);
      expect(await Promise.all(left.map((name) => text(mount.other, name)))).toEqual(
        ['new', 'precious'].slice(0, left.length),
      );
    });

    test('dbfs mv in a folder that is never quiet frees the old name', async () => {
      await put('a', 'precious');
      const reader = await fs.open(at('a'));
      lake.link.set({ delayMs: 50 });
      let busy = true;
      const pollers = [1, 2, 3].map(async (n) => {
        while (busy) await fs.stat(at(`flag${n}`)).catch(() => {});
      });
      await daemon.ok(['mv', `dbfs:${mount.point}/a`, `dbfs:${mount.point}/b`]);
      await fs.writeFile(at('a'), 'new').finally(() => (busy = false));
      await Promise.all([...pollers, reader.close()]);
      expect([await text(mount.other, 'a'), await text(mount.other, 'b')]).toEqual(['new', 'precious']);
    });
  });

  describe.runIf(needs('root', 'unshare'))('by a daemon that sees no process ids', () => {
    let daemon: TestDaemon;
    beforeAll(async () => {
      daemon = await startDaemon({ wrapper: ['unshare', '--pid', '--fork', '--kill-child'] });
      lake.link.reset();
      mount = await lake.mount(daemon);
    });
    afterAll(() => daemon.stop());

    test("a child publishes nothing, and the writer's close does", async () => {
      await put('half', 'whole');
      const file = await fs.open(at('half'), 'w');
      await file.write('h');
      await once(spawn('true', { stdio: [file.fd] }), 'exit');
      expect(await text(mount.other, 'half')).toBe('whole');
      await file.close();
      expect(await text(mount.other, 'half')).toBe('h');
    });

    test('kill -9 ends a caller whose store does not answer', async () => {
      const lookup = gate(() => true);
      const child = spawn('stat', [at('unknown')], { stdio: 'ignore' });
      await lookup.reached;
      child.kill('SIGKILL');
      expect(await once(child, 'exit').finally(lookup.open)).toEqual([null, 'SIGKILL']);
    });
  });
});
