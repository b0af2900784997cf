import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { ANN, BOB, setpriv, startTeamDaemon } from '../../support/users.js';
import { shell, startLake, uploadsOf, type Lake, type Mounted } from './lake.js';

const PRELUDE = `import errno, json, os, sys
from os import getxattr as get, setxattr as put, removexattr as drop
os.chdir(sys.argv[1])
def attrs(f): return {name[5:]: get(f, name).decode('latin1') for name in sorted(os.listxattr(f))}
def write(f, text, mode='w'):
    with open(f, mode) as out: out.write(text)
def tried(call, *args):
    try: call(*args); return 'ok'
    except OSError as error: return errno.errorcode[error.errno]
def show(*values): print(json.dumps(values))
`;

/** Gives what the script shows. */
async function python(dir: string, script: string, env = process.env): Promise<unknown[]> {
  const { stdout } = await promisify(execFile)('python3', ['-c', PRELUDE + script, dir], { env, timeout: 50_000 });
  return JSON.parse(stdout || '[]');
}

const stored = async ({ other }: Mounted, path: string) => (await other.stat(path))?.xattrs ?? {};
const settled = (daemon: TestDaemon) => vi.waitFor(async () => expect(await uploadsOf(daemon)).toEqual([]), 30_000);
const usable = needs('root', 'fuse', 'python3', 'rsync', 'setpriv');

describe.runIf(usable).each(['blob', 'datalake'] as const)('extended attributes on %s', (kind) => {
  let lake: Lake;
  let daemon: TestDaemon;
  beforeAll(async () => {
    [lake, daemon] = await Promise.all([startLake(kind), startTeamDaemon({ driver: 'kernel' })]);
  });
  afterEach(() => lake.link.reset());
  afterAll(() => Promise.all([daemon?.stop(), lake?.stop()]));

  test('rsync -X carries any name and value, of files and folders, to where another mount finds them', async () => {
    const mounted = await lake.mount(daemon);
    const [wanted] = await python(
      daemon.dir,
      `os.makedirs('${kind}/d'); write('${kind}/d/f', 'x')
for f in '${kind}/d', '${kind}/d/f':
    for name, value in {b'team': b'a b', b'Team': b'c', b'xdg.Origin-url': b'caf\\xc3\\xa9\\0', b'empty': b'', b'\\xff\\n': b' x\\r\\n', b'__proto__': b'p'}.items():
        put(f, b'user.' + name, value)
show(attrs(f))`,
    );
    await shell(daemon.dir, `rsync -aX ${kind}/d ${mounted.dir}; mv ${mounted.dir}/d ${mounted.dir}/e`);
    const { dir } = await lake.mount(daemon, { sameAs: mounted, mountPoint: `${mounted.point}2` });
    expect(await python(`${dir}2`, `os.listdir('e'); show(attrs('e'), attrs('e/f'))`)).toEqual([wanted, wanted]);
    expect((await mounted.container.getBlobClient('e/f').getProperties()).metadata).toMatchObject({ team: 'a b' });
    expect(await shell(daemon.dir, `rsync -aXi ${kind}/d/ ${mounted.dir}/e`)).toBe('');
  });

  test("a blob shows its metadata, its birth time and, unlisted, Azure's facts", async () => {
    const { dir, container } = await lake.mount(daemon);
    const blob = container.getBlockBlobClient('f');
    await blob.upload('x', 1, { metadata: { Team: 'finance' }, blobHTTPHeaders: { blobContentType: 'text/x-a' } });
    const { etag, createdOn, contentMD5, accessTier } = await blob.getProperties();
    const facts = `[get('f', 'user.azure.' + name).decode() for name in ('etag', 'md5', 'content-type', 'tier')]`;
    expect(await python(dir, `os.listdir(); show(attrs('f'), ${facts})`)).toEqual([
      { team: 'finance' },
      [etag, Buffer.from(contentMD5!).toString('base64'), 'text/x-a', accessTier],
    ]);
    const { birthtime, size, mode, nlink, blksize } = await stat(join(dir, 'f'));
    expect([birthtime, size, mode, nlink, blksize]).toEqual([createdOn, 1, 0o100644, 1, 128 * 1024]);
    const script = `f = open('f', 'a'); f.write('y'); f.flush(); show(tried(get, 'f', 'user.azure.md5')); f.close()
put('f', 'user.team', b'sales')`;
    expect(await python(dir, script)).toEqual(['ENODATA']);
    expect((await blob.getProperties()).metadata).toMatchObject({ team: 'sales' });
  });

  test.each([false, true])('they go with the file through all that is done to it, write-back %s', async (writeBack) => {
    const mounted = await lake.mount(daemon, { writeBack });
    const shown = await python(
      mounted.dir,
      `f = open('new', 'w'); f.write('1'); f.flush(); put(f.fileno(), 'user.unsaved', b'1'); f.close()
put('new', 'user.gone', b'1'); put('new', 'user.closed', b'1'); os.chmod('new', 0o600); os.rename('new', 'f')
write('f', '2'); write('f', '3', 'a'); drop('f', 'user.gone')
f = open('f', 'a'); f.write('4'); f.flush(); put('f', 'user.open', b'1'); os.rename('f', 'g'); f.close(); os.rename('g', 'f')
os.link('f', 'twin'); put('twin', 'user.linked', b'1'); write('twin', '5', 'a'); os.link('f', 'third'); os.unlink('f')
for name in 'replaced', 'remade': write(name, 'old'); put(name, 'user.old', b'1')
write('tmp', 'new'); put('tmp', 'user.new', b'1'); os.rename('tmp', 'replaced')
os.unlink('remade'); write('remade', 'new')
os.mkdir('d'); put('d', 'user.a', b'1'); put('d', 'user.b', b'1'); drop('d', 'user.a'); os.chmod('d', 0o700)
show(open('twin').read(), *map(attrs, ['twin', 'third', 'replaced', 'remade', 'd']))`,
    );
    const all = { unsaved: '1', closed: '1', open: '1', linked: '1' };
    const wanted = [all, all, { new: '1' }, {}, { b: '1' }];
    expect(shown).toEqual(['2345', ...wanted]);
    await settled(daemon);
    const inStore = await Promise.all(['twin', 'third', 'replaced', 'remade', 'd'].map((at) => stored(mounted, at)));
    expect(JSON.parse(JSON.stringify(inStore).replaceAll('user.', ''))).toEqual(wanted);
  });

  test('a copy by the store and a file that is put over one show what is stored', async () => {
    const mounted = await lake.mount(daemon);
    await python(mounted.dir, `write('f', 'x' * 5_000_000); put('f', 'user.a', b'1')`);
    await shell(mounted.dir, 'cp f copy; cp -a f archived');
    await daemon.ok(['put', '--overwrite', `${mounted.point}/f`], { stdin: 'y' });
    await daemon.ok(['cp', `${mounted.point}/copy`, `${mounted.point}/by-command`]);
    const names = ['f', 'copy', 'archived', 'by-command'];
    expect(await python(mounted.dir, `show(*map(attrs, ${JSON.stringify(names)}))`)).toEqual(
      names.map(() => ({ a: '1' })),
    );
    for (const name of names) expect(await stored(mounted, name)).toEqual({ 'user.a': '1' });
  });

  test("an edit is made on top of another machine's, and undoes none of it", async () => {
    const mounted = await lake.mount(daemon, { writeBack: true });
    await python(mounted.dir, `write('f', 'x'); put('f', 'user.a', b'old'); os.mkdir('d'); put('d', 'user.a', b'old')`);
    await settled(daemon);
    await mounted.container.getBlockBlobClient('f').upload('theirs', 6, { metadata: { a: 'theirs' } });
    await mounted.other.setFolderAttributes('d', { xattrEdits: { 'user.a': 'theirs' } });
    await python(mounted.dir, `for f in 'f', 'd': put(f, 'user.b', b'ours')`);
    await settled(daemon);
    for (const name of ['f', 'd'])
      expect(await stored(mounted, name)).toEqual({ 'user.a': 'theirs', 'user.b': 'ours' });
    const both = { a: 'theirs', b: 'ours' };
    expect(await python(mounted.dir, `show(open('f').read(), attrs('f'), attrs('d'))`)).toEqual(['theirs', both, both]);
  });

  test('what cannot be kept is refused at the call, and the largest value that is taken is stored', async () => {
    const mounted = await lake.mount(daemon);
    const shown = await python(
      mounted.dir,
      `write('f', 'x'); put('f', 'user.a', b'1')
show(*[tried(put, 'f', name, b'1') for name in ('user.mode', 'user.HDI_isfolder', 'user.dbfs_change', 'user.azure.tier', 'trusted.a')],
  tried(put, 'f', 'user.a', b'2', os.XATTR_CREATE), tried(put, 'f', 'user.b', b'2', os.XATTR_REPLACE), tried(drop, 'f', 'user.b'),
  tried(get, 'f', 'user.mtime'), tried(put, '.', 'user.a', b'1'), tried(put, 'f', 'user.b', b'x' * 7650), tried(put, 'f', 'user.b', b'x' * 7649),
  len(get('f', 'user.b')))
write('f', 'y', 'a'); os.rename('f', 'g')`,
    );
    expect(shown.join(' ')).toBe(
      'EPERM EPERM EPERM EPERM ENOTSUP EEXIST ENODATA ENODATA ENODATA ENOTSUP E2BIG ok 7649',
    );
    expect(await stored(mounted, 'g')).toEqual({ 'user.a': '1', 'user.b': 'x'.repeat(7649) });
    expect(await python(daemon.root, `write('f', 'x'); show(tried(put, 'f', 'user.a', b'1'))`)).toEqual(['ENOTSUP']);
    const { dir } = await lake.mount(daemon, { sameAs: mounted, mountPoint: `${mounted.point}2`, readOnly: true });
    const script = `show(tried(put, 'g', 'user.a', b'2'), tried(drop, 'g', 'user.a'), get('g', 'user.a').decode())`;
    expect(await python(`${dir}2`, script)).toEqual(['EROFS', 'EROFS', '1']);
  });

  test('they are read and changed by those who may read and write the file', async () => {
    const { dir } = await lake.mount(daemon, { enforcePermissions: true });
    const script = `for mode in 0o600, 0o644, 0o666:
    write(str(mode), 'x'); put(str(mode), 'user.a', b'1'); os.chmod(str(mode), mode)
os.setegid(${BOB.uid}); os.seteuid(${BOB.uid})
show(*[tried(get, f, 'user.a') + ' ' + tried(put, f, 'user.a', b'2') for f in map(str, (0o600, 0o644, 0o666))])`;
    expect(await python(dir, script)).toEqual(['EACCES EACCES', 'ok EACCES', 'ok ok']);
  });

  test('set-id bits go as they do on a local disk', async () => {
    const { dir } = await lake.mount(daemon);
    const script = `mkdir -m 777 ids-${kind}; cd ids-${kind}; for f in a b c d e; do echo x >$f; chmod 6777 $f; done
      ${setpriv(ANN)} sh -c 'echo y >>a; truncate -s 1 b; exec 3>new; echo x >&3; chmod 6777 new; echo y >&3'
      chown 7 c; echo y >>d; ${setpriv(ANN)} echo y >>e; stat -c '%n %a' *`;
    expect(await shell(dir, script)).toBe(await shell(daemon.dir, script));
  });
});

describe.runIf(usable)('extended attributes', () => {
  let lake: Lake;
  beforeAll(async () => void (lake = await startLake('blob')));
  afterAll(() => lake?.stop());
  async function start() {
    const daemon = await startDaemon();
    onTestFinished(async () => {
      lake.link.reset();
      await daemon.stop();
    });
    return daemon;
  }

  test('those that are queued outlast a restart and a crash, and so do those of an open file', async () => {
    const daemon = await start();
    const mounted = await lake.mount(daemon, { writeBack: true });
    await python(
      mounted.dir,
      `write('old', 'x'); os.mkdir('d')\nfor f in 'old', 'd': put(f, 'user.a', b'1'); put(f, 'user.gone', b'1')`,
    );
    await settled(daemon);
    lake.link.set({ stallWrites: true });
    const all = `show(*map(attrs, ['old', 'd', 'new', 'open']))`;
    const script = `write('new', 'x')
for f in 'old', 'd': drop(f, 'user.gone'); put(f, 'user.b', b'\\xff')
f = open('open', 'w'); f.write('x'); f.flush()
for name in 'new', 'open': put(name, 'user.a', b'1'); put(name, 'user.b', b'\\xff')
assert os.system('${process.execPath} ${daemon.bin} daemon restart >&2') == 0
f.close(); ${all}`;
    const wanted = Array(4).fill({ a: '1', b: '\xff' });
    expect(await python(mounted.dir, script, daemon.env)).toEqual(wanted);
    await daemon.kill();
    lake.link.reset();
    await daemon.restart();
    await settled(daemon);
    expect(await python(mounted.dir, all)).toEqual(wanted);
  });

  test('neither ls -l nor a run of writes asks for them each time', async () => {
    const daemon = await start();
    const { dir } = await lake.mount(daemon, { writeBack: true });
    await shell(dir, 'touch {1..50}; ls -l; dd if=/dev/zero of=f bs=1 count=500 status=none');
    const counts = (await text(await daemon.api.send('GET', '/metrics'))).matchAll(
      /^\w+_count\{operation="getxattr"\} (\d+)$/gm,
    );
    const [asked] = [...counts].map((match) => Number(match[1]));
    expect(asked).toBeLessThan(10);
  });
});
