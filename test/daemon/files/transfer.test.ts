import fc from 'fast-check';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { callDisk } from '../../../daemon/client/command.js';
import { Disk } from '../../../daemon/client/disk.js';
import { ClientDisk, DiskError } from '../../../daemon/files/client-disk.js';
import { Filter } from '../../../daemon/files/filter.js';
import { listing } from '../../../daemon/files/listing.js';
import { transfer, type TransferOptions } from '../../../daemon/files/transfer.js';
import type { Location } from '../../../daemon/files/site.js';
import { scratchFolder } from '../../support/home.js';
import { readTree, writeTree, type Tree } from '../../support/trees.js';

const COPY: TransferOptions = { move: false, recursive: true, overwrite: true };
const MOVE: TransferOptions = { ...COPY, move: true };
const TREE = { a: 'one', 'b/c': 'two', 'b/d/e': '' };

/** A place on a site of its own, with no alias: nothing is renamed, and no overlap is known by its name. */
function at(path: string): Location {
  const disk = new Disk();
  const site = new ClientDisk(async (method, args, sent) => {
    const { result, error, parts = [] } = await callDisk(disk, method, args, sent);
    if (error) throw new DiskError(String(args[0]), error);
    return { result, parts: parts.map((part) => Buffer.from(part)) };
  });
  Object.assign(site, { id: String(Math.random()) });
  return { site, path, aliases: [], role: 'ordinary', link: undefined, mustBeFolder: false };
}

function ends(source: Tree, target: Tree = {}) {
  return [at(writeTree(scratchFolder(), source)), at(writeTree(scratchFolder(), target))] as const;
}

test('a second copy skips equal files, and replaces one that differs in nothing but its bytes', async () => {
  const [from, to] = ends(TREE, { ...TREE, a: 'eno', extra: 'kept' });
  for (const { path } of [from, to]) fs.utimesSync(join(path, 'a'), 1000, 1000);
  const write = vi.spyOn(to.site, 'write');
  await transfer(from, to, COPY);
  expect(write.mock.calls.map(([path]) => path)).toEqual([join(to.path, 'a')]);
  expect(readTree(to.path)).toEqual({ ...TREE, extra: 'kept' });
});

test('without overwrite, a move keeps both sides of a file that differs, and moves the rest', async () => {
  const [from, to] = ends(TREE, { a: 'eno', 'b/c': 'two' });
  await expect(transfer(from, to, { ...MOVE, overwrite: false })).rejects.toThrow('/a exists with other contents');
  expect([readTree(from.path), readTree(to.path)]).toEqual([{ a: 'one' }, { ...TREE, a: 'eno' }]);
});

test('a move keeps the file that could not be stored, and a second run finishes', async () => {
  const [from, to] = ends(TREE);
  vi.spyOn(to.site, 'write').mockRejectedValueOnce(new Error('The store is full.'));
  await expect(transfer(from, to, { ...MOVE, jobs: 1 })).rejects.toThrow('The store is full.');
  expect(readTree(from.path)).toEqual({ a: 'one' });
  await transfer(from, to, MOVE);
  expect([fs.existsSync(from.path), readTree(to.path)]).toEqual([false, TREE]);
});

test.each([
  ['changed', 'a', 'changed while it was moved'],
  ['added', 'new', 'has gained files'],
])('a file that is %s during a move stays', async (_, name, cause) => {
  const [from, to] = ends({ a: 'one' });
  const write = to.site.write.bind(to.site);
  vi.spyOn(to.site, 'write').mockImplementation(async (...args) => {
    await write(...args);
    writeTree(from.path, { [name]: 'newer' });
  });
  await expect(transfer(from, to, MOVE)).rejects.toThrow(cause);
  expect(readTree(from.path)).toEqual({ [name]: 'newer' });
});

test.each(['changes', 'is interrupted'])('a copy that %s half way leaves the target as it was', async (event) => {
  const [from, to] = ends({ big: 'x'.repeat(3 << 20) }, { big: 'old' });
  const interrupt = new AbortController();
  const write = to.site.write.bind(to.site);
  // The first chunk has been read by now.
  vi.spyOn(to.site, 'write').mockImplementation((...args) => {
    if (event === 'changes') fs.appendFileSync(join(from.path, 'big'), 'more');
    else interrupt.abort(new Error('Interrupted'));
    return write(...args);
  });
  const copying = transfer(from, to, { ...COPY, signal: interrupt.signal });
  await expect(copying).rejects.toThrow(/changed while it was read|Interrupted/);
  expect(readTree(to.path)).toEqual({ big: 'old' });
});

test('a copy takes the file that a link leads to, and names what it leaves out', async () => {
  const [from, to] = ends({ a: 'one' });
  fs.symlinkSync('a', join(from.path, 'link'));
  fs.symlinkSync('.', join(from.path, 'loop'));
  execFileSync('mkfifo', [join(from.path, 'pipe')]);
  fs.writeFileSync(Buffer.from(`${from.path}/caf\xe9`, 'latin1'), 'x');
  await expect(transfer(from, to, COPY)).rejects.toThrow(/caf. is not a regular.*loop is a symbolic.*pipe is not/);
  expect(readTree(to.path)).toEqual({ a: 'one', link: 'one' });
});

test('nothing is written through a link in the target', async () => {
  const [from, to] = ends({ 'b/c': 'two' });
  fs.symlinkSync(join(from.path, 'b'), join(to.path, 'b'));
  await expect(transfer(from, to, MOVE)).rejects.toThrow('cannot replace the symlink');
  expect(readTree(from.path)).toEqual({ 'b/c': 'two' });
});

test('a replaced local file keeps its mode, and a moved one its time', async () => {
  const [from, to] = ends({ a: 'one' }, { a: 'secret' });
  fs.utimesSync(join(from.path, 'a'), 1000, 1000);
  fs.chmodSync(join(to.path, 'a'), 0o600);
  await transfer(from, to, MOVE);
  expect(fs.statSync(join(to.path, 'a'))).toMatchObject({ mode: 0o100600, mtimeMs: 1_000_000 });
});

test('an empty folder survives a move onto itself under another name', async () => {
  const path = scratchFolder();
  await transfer(at(path), at(path), MOVE);
  expect(fs.existsSync(path)).toBe(true);
});

test("where two places overlap unknown to their names, no source file's bytes are lost", async () => {
  const folder = fc.array(fc.constantFrom('x', 'y'), { maxLength: 2 }).map((names) => join('.', ...names));
  const files = fc.uniqueArray(
    fc.tuple(folder, fc.constantFrom('f', 'g')).map((parts) => join(...parts)),
    { minLength: 3 },
  );
  const outcomes = new Set<boolean>();
  const property = fc.asyncProperty(files, folder, folder, fc.boolean(), async (names, from, to, move) => {
    const top = writeTree(scratchFolder(), Object.fromEntries(names.map((name) => [name, `from ${name}`])));
    fs.mkdirSync(join(top, from), { recursive: true });
    const sources = Object.values(readTree(join(top, from)));
    const moving = transfer(at(join(top, from)), at(join(top, to)), { ...COPY, move });
    outcomes.add(await moving.then(() => true).catch(() => false));
    expect(Object.values(readTree(top))).toEqual(expect.arrayContaining(sources));
  });
  await fc.assert(property, { seed: 6, numRuns: 80 });
  expect(outcomes.size).toBe(2);
});

test('removing a local tree stops with its watch, and takes names that are not UTF-8', async () => {
  const { site, path } = at(writeTree(scratchFolder(), { a: 'one', 'b/c': 'two' }));
  fs.writeFileSync(Buffer.from(`${path}/b/caf\xe9`, 'latin1'), 'x');
  const stop = new AbortController();
  const watch = { signal: stop.signal, onFile: () => stop.abort(new Error('Interrupted')) };
  await expect(site.remove(path, true, watch)).rejects.toThrow('Interrupted');
  expect([fs.readdirSync(path), fs.readdirSync(join(path, 'b')).length]).toEqual([['b'], 2]);
  expect([await site.remove(path, true), fs.existsSync(path)]).toEqual([true, false]);
});

const SYNC: TransferOptions = { ...COPY, prune: true };

test('a sync deletes what only the target has, apart from what is excluded', async () => {
  const [from, to] = ends({ ...TREE, 'x.tmp': 'new' }, { a: 'eno', 'b/old': '1', 'gone/d/e': '2', 'half/x.tmp': '3' });
  await transfer(from, to, { ...SYNC, filter: new Filter({ exclude: ['*.tmp'] }) });
  expect(readTree(to.path)).toEqual({ ...TREE, 'half/x.tmp': '3' });
  expect(fs.existsSync(join(to.path, 'gone'))).toBe(false);
});

test.each(['a copy fails', 'a folder cannot be listed', 'a link is left out'])(
  'a sync deletes nothing if %s',
  async (event) => {
    const [from, to] = ends(TREE, { extra: 'kept' });
    const list = from.site.list.bind(from.site);
    if (event === 'a copy fails') vi.spyOn(to.site, 'write').mockRejectedValueOnce(new Error('Refused.'));
    else if (event === 'a link is left out') fs.symlinkSync('nowhere', join(from.path, 'link'));
    else {
      vi.spyOn(from.site, 'list').mockImplementation((folder) => {
        if (folder.endsWith('/d')) throw new Error('Refused.');
        return list(folder);
      });
    }
    await expect(transfer(from, to, SYNC)).rejects.toThrow(/Refused|nothing was deleted/);
    expect(readTree(to.path)).toMatchObject({ extra: 'kept' });
  },
);

test('a sync empties its target only with force', async () => {
  const [from, to] = ends({}, TREE);
  fs.mkdirSync(join(from.path, 'empty'));
  await expect(transfer(from, to, SYNC)).rejects.toThrow('--force');
  expect(readTree(to.path)).toEqual(TREE);
  await transfer(from, to, { ...SYNC, force: true });
  expect(fs.readdirSync(to.path)).toEqual(['empty']);
});

test('a sync does not delete its own source, though no name shows that the target holds it', async () => {
  const top = writeTree(scratchFolder(), TREE);
  await expect(transfer(at(join(top, 'b')), at(top), SYNC)).rejects.toThrow('are the same file');
  expect(readTree(top)).toEqual(TREE);
});

test('a sync keeps a file that has changed since it was listed', async () => {
  const [from, to] = ends({ a: 'one' }, { extra: 'old' });
  vi.spyOn(to.site, 'write').mockImplementation(async () => void writeTree(to.path, { extra: 'newer' }));
  await expect(transfer(from, to, SYNC)).rejects.toThrow('has just changed');
  expect(readTree(to.path)).toEqual({ extra: 'newer' });
});

test.each(['is endless', 'fails'])(
  'a target whose walk %s is listed only where the source has folders',
  async (event) => {
    const tree = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`${n}/a`, 'same']));
    const [from, to] = ends(tree, tree);
    to.site.walk = async function* () {
      if (event === 'fails') throw new Error('Refused.');
      for (let n = 0; ; n++)
        yield [`other${n}`, { name: `other${n}`, kind: 'folder', size: 0, mtimeMs: 0, version: '' }];
    };
    const write = vi.spyOn(to.site, 'write');
    await transfer(from, to, COPY);
    expect(write).not.toHaveBeenCalled();
  },
);

test('a stored MD5 spares the reading of a target, unless the check is off', async () => {
  const [from, to] = ends({ a: 'one' }, { a: 'one' });
  const list = to.site.list.bind(to.site);
  const properties = { md5: createHash('md5').update('one').digest('base64') };
  vi.spyOn(to.site, 'list').mockImplementation(async function* (folder) {
    for await (const entry of list(folder)) yield { ...entry, properties };
  });
  const [read, write] = [vi.spyOn(to.site, 'digest'), vi.spyOn(to.site, 'write')];
  await transfer(from, to, COPY);
  expect([read.mock.calls, write.mock.calls]).toEqual([[], []]);
  writeTree(to.path, { a: 'eno' });
  await transfer(from, to, { ...COPY, checkMd5: false });
  expect(readTree(to.path)).toEqual({ a: 'one' });
});

test('a tree of several pages is planned whole', async () => {
  const [from, to] = ends({});
  vi.spyOn(from.site, 'list').mockImplementation(async function* () {
    for (let n = 0; n < 1500; n++) yield { name: `f${n}`, kind: 'file', size: 0, mtimeMs: 0, version: `${n}` };
  });
  const lines = new Set();
  await transfer(from, to, { ...COPY, report: async (line) => lines.add(line) });
  expect([lines.size, readTree(to.path)]).toEqual([1500, {}]);
});

test.each([
  [{ exclude: ['*.csv'] }, ['a (1)', 'd/e/f']],
  [{ exclude: ['/x.csv', 'e/'] }, ['a (1)', 'd/.y.csv']],
  [{ exclude: ['f/', 'a (1)'] }, ['x.csv', 'd/.y.csv', 'd/e/f']],
  [{ include: ['*.csv'] }, ['x.csv', 'd/.y.csv']],
  [{ include: ['d'], exclude: ['d/*.csv'] }, ['d/e/f']],
  [{ include: ['./d/**/f', '*.CSV'] }, ['d/e/f']],
])('a move with %j takes %j, and leaves the rest', async (patterns, taken) => {
  const names = ['a (1)', 'x.csv', 'd/.y.csv', 'd/e/f'];
  const treeOf = (paths: string[]) => Object.fromEntries(paths.map((name) => [name, name]));
  const [from, to] = ends(treeOf(names));
  await transfer(from, to, { ...MOVE, filter: new Filter(patterns) });
  expect(readTree(to.path)).toEqual(treeOf(taken));
  expect(readTree(from.path)).toEqual(treeOf(names.filter((name) => !taken.includes(name))));
});

test('a local folder of several pages is listed whole, and so is a tree with no walk of its own', async () => {
  const names = [...Array.from({ length: 1001 }, (_, n) => `f${n}`), 'sub/deeper/é'];
  const [from] = ends(Object.fromEntries(names.map((name) => [name, ''])));
  const listed = [];
  for await (const rows of listing(from, true)) listed.push(...rows.map(({ name }) => name));
  expect(listed.sort()).toEqual([...names, 'sub/', 'sub/deeper/'].sort());
});
