/** The short cuts for large files and for many, taken by real programs. */
import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Stats } from '../../../daemon/protocol.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { get, MiB, names, noise, put, sha, text } from '../../support/store-calls.js';
import { shell, startLake, uploadsOf, type Lake } from './lake.js';

const BYTES = noise(20 * MiB);

describe.runIf(needs('fuse', 'python3', 'rsync'))('through a real mount', () => {
  let lake: Lake;
  let daemon: TestDaemon;
  beforeAll(async () => {
    [lake, daemon] = await Promise.all([startLake('datalake'), startDaemon({ args: ['--memory', '32M'] })]);
  });
  afterAll(() => Promise.all([lake.stop(), daemon.stop()]));

  /** Older versions of `cp` and `cat` do not make this call. */
  const copying = (target: string, ...sources: string[]) => `python3 -c 'import os, sys
with open(sys.argv[1], "wb") as out:
    for name in sys.argv[2:]:
        with open(name, "rb") as source:
            while os.copy_file_range(source.fileno(), out.fileno(), 1 << 30): pass' ${target} ${sources.join(' ')}`;

  test('readers that outrun a small cache get the right bytes, and stats count the guesses', async () => {
    const { dir, other } = await lake.mount(daemon);
    const bodies = [0, 1, 2].map((seed) => noise(20 * MiB, seed));
    for (const [name, body] of bodies.entries()) await put(other, String(name), body);
    const sums = bodies.map((body, name) => `${createHash('md5').update(body).digest('hex')}  ${name}`);
    expect(await shell(dir, 'ls | xargs -P3 -n1 md5sum | sort -k2')).toBe(sums.join('\n'));
    expect((await daemon.api.get<Stats>('/api/dbfs/stats')).ahead?.fetchedBytes).toBeGreaterThan(20 * MiB);
  });

  test('a copy moves no bytes, and one that goes on with another file has both', async () => {
    const { dir, other } = await lake.mount(daemon);
    await Promise.all([put(other, 'big', BYTES), put(other, 'tail', 'end')]);
    const { count } = lake.link;
    const before = count.up + count.down;
    await shell(dir, copying('copy', 'big'));
    expect(lake.link.count.up + lake.link.count.down - before).toBeLessThan(MiB);
    await shell(dir, `cmp big copy; ${copying('both', 'big', 'tail')}`);
    const stored = await Promise.all(['copy', 'both'].map(async (name) => sha(await get(other, name))));
    expect(stored).toEqual([sha(BYTES), sha(Buffer.concat([BYTES, Buffer.from('end')]))]);
  });

  test('a file that was just written is read back with no download', async () => {
    const { dir } = await lake.mount(daemon);
    const env = { T: join(daemon.dir, 'bytes') };
    await writeFile(env.T, BYTES);
    // Each has a folder of its own, so that none is fetched ahead by the habit of another's reader.
    const downloaded = async (name: string, size: string) => {
      await shell(dir, `head -c ${size} $T >$T.part; mkdir ${name}; cd ${name}; cp $T.part new; mv new f`, env);
      const before = lake.link.count.down;
      await shell(dir, `cmp $T.part ${name}/f`, env);
      return Math.floor((lake.link.count.down - before) / MiB);
    };
    expect(await downloaded('small', '2M')).toBe(0);
    expect(await downloaded('large', '6M')).toBe(0);
  });

  test('readers of a file that is being written see no stale page, by read or by mmap', async () => {
    const { dir, other } = await lake.mount(daemon);
    const code = `import mmap, os, threading
out = os.open("f", os.O_WRONLY | os.O_CREAT); os.write(out, b"x"); into = os.open("f", os.O_RDONLY); wrong = []
writer = threading.Thread(target=lambda: [os.write(out, b"x" * 37) for _ in range(2000)]); writer.start()
while writer.is_alive(): wrong += os.pread(into, 200, max(0, os.fstat(into).st_size - 200)).strip(b"x")
mapped = mmap.mmap(into, 0, prot=mmap.PROT_READ); wrong += mapped[:].strip(b"x"); os.pwrite(out, b"new", 0)
print(wrong, mapped[:4], os.pread(into, 4, 0)); os.close(out)`;
    expect(await shell(dir, 'python3 -c "$CODE"', { CODE: code })).toBe("[] b'newx' b'newx'");
    expect(await text(other, 'f')).toBe('new'.padEnd(74_001, 'x'));
  });

  test('rsync and rm -r under write-back leave what they should', async () => {
    const { dir, other } = await lake.mount(daemon, { writeBack: true });
    const env = { T: join(daemon.dir, 'tree') };
    const fill = 'mkdir -p $T/sub; for n in $(seq 9); do echo $n >$T/sub/$n; done; touch -d @1000000000 $T/sub/*';
    await shell(dir, `${fill}; rsync -rt $T/ d; sync d/sub`, env);
    expect([await names(other, 'd/sub'), await text(other, 'd/sub/9')]).toEqual([[...'123456789'], '9\n']);
    expect((await other.stat('d/sub/9'))?.mtimeNs).toBe(10n ** 18n);
    await shell(dir, 'rm -r d');
    expect([await names(other), await uploadsOf(daemon)]).toEqual([[], []]);
  });
});
