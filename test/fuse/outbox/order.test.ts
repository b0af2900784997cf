/** Under write-back, whatever publishes comes after the data, by whichever door it comes. */
import { cpSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Files } from '../../../fuse/files.js';
import { lineOf, refusal } from '../../support/link.js';
import { names, put } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';

const machines = useMachines('blob');
const DATA = /^PUT .*part-0/;
const REFUSED = refusal(409, 'BlobImmutableDueToPolicy');

const WAYS: Record<string, (machine: Machine) => Promise<unknown>> = {
  'an empty file': (m) => m.write('t/_SUCCESS', ''),
  'an empty file made with O_EXCL': (m) => m.write('t/_SUCCESS', '', 'wx'),
  'a rename': (m) => m.rename('t/plain', 't/_SUCCESS'),
  "a linked file's rename": (m) => m.rename('t/linked', 't/_SUCCESS'),
  "a folder's rename": (m) => m.rename('t/attempt', 't/_SUCCESS'),
  'a link': (m) => m.link('t/plain', 't/_SUCCESS'),
  'a symlink': (m) => m.symlink('plain', 't/_SUCCESS'),
  "a new file's rename": (m) =>
    m.write('t/._SUCCESS.a1B2c3', 'x').then(() => m.rename('t/._SUCCESS.a1B2c3', 't/_SUCCESS')),
  'a rename before the close': async (m) => {
    const file = await m.open('t/new', 'w');
    await file.write(0, Buffer.from('x'));
    await m.rename('t/new', 't/_SUCCESS');
    await file.close();
  },
  "the socket's put": async (m) => (await m.files.create(`${POINT}/t/_SUCCESS`, { overwrite: false })).commit(),
  "the socket's rename": (m) => m.files.rename(`${POINT}/t/plain`, `${POINT}/t/_SUCCESS`, { overwrite: false }),
};

async function table() {
  const world = await machines({ writeBack: true });
  const { machine, other } = world;
  await Promise.all(['t/plain', 't/linked', 't/attempt/f', 't/sub/f', 'u/f'].map((path) => put(other, path, 'x')));
  await machine.link('t/linked', 't/twin');
  const isPublished = async () => (await names(other, 't')).some((name) => name.startsWith('_SUCCESS'));
  return { ...world, isPublished };
}

describe.each(Object.entries(WAYS))('%s', (_, publish) => {
  test('waits for an earlier upload, which a later upload does not', async () => {
    const { machine, other, hold, isPublished } = await table();
    const release = hold(DATA);
    await machine.write('t/part-0', 'rows');
    const published = publish(machine);
    for (const name of ['u/a', 'u/b', 'u/c']) {
      await machine.write(name, 'x');
      await expect.poll(() => other.stat(name)).toBeDefined();
    }
    expect(await isPublished()).toBe(false);
    release();
    await published;
    await machine.settle();
    expect(await isPublished()).toBe(true);
  });

  test('is held back by a failed upload below its folder', async () => {
    const { machine, link, isPublished } = await table();
    link.strike(REFUSED, DATA);
    await machine.write('t/sub/part-0', 'rows');
    await publish(machine).catch((error) => expect(error).toMatchObject({ code: 'EIO' }));
    await machine.settle();
    expect(await isPublished()).toBe(false);
  });
});

async function withFailedData() {
  const world = await table();
  const { machine, link, hold } = world;
  const release = hold(/^PUT .*slow/);
  await machine.write('u/slow', 'x');
  await machine.write('t/_SUCCESS.first', '');
  link.intercept((request) => (DATA.test(lineOf(request)) ? REFUSED : undefined));
  release();
  await machine.write('t/part-0', 'rows');
  await machine.write('t/_SUCCESS', '');
  await machine.settle();
  link.reset();
  return world;
}

const failedIn = ({ vfs }: Machine) => vfs.uploads.list().map(({ path }) => path.slice(POINT.length + 1));

test('a failure holds back nothing that came before it, or that lies in another folder', async () => {
  const { machine, other } = await withFailedData();
  await machine.rename('u/f', 'u/_SUCCESS');
  await machine.settle();
  expect(await names(other, 'u')).toContain('_SUCCESS');
  expect(failedIn(machine)).toEqual(['t/part-0', 't/_SUCCESS']);
});

test('data and marker stay in order through a crash and a retry', async () => {
  const { machine, store, other } = await withFailedData();
  const next = new Machine(machine.options);
  onTestFinished(() => next.stop());
  cpSync(machine.stateDir, next.stateDir, { recursive: true });
  await next.start(store);
  const [data, marker] = next.vfs.uploads.list().map(
    ({ id }) =>
      () =>
        next.vfs.uploads.retry(id, { overwrite: false }),
  );
  await expect(marker!()).rejects.toThrow(/held back.*part-0/);
  await expect(next.rename('t/plain', 't/final')).rejects.toMatchObject({ code: 'EIO' });
  await data!();
  await marker!();
  expect(await names(other, 't')).toEqual(expect.arrayContaining(['_SUCCESS', 'part-0']));
});

test('writing the names anew frees the folder, also after a crash', async () => {
  const { machine, store, other } = await withFailedData();
  await machine.write('t/part-0', 'again');
  await machine.write('t/_SUCCESS', '');
  await machine.settle();
  const next = new Machine(machine.options);
  onTestFinished(() => next.stop());
  cpSync(machine.stateDir, next.stateDir, { recursive: true });
  await next.start(store);
  await next.rename('t/plain', 't/final');
  expect(await names(other, 't')).toEqual(expect.arrayContaining(['_SUCCESS', 'final', 'part-0']));
});

test('a lock folder goes only after the uploads that its holder has queued', async () => {
  const { machine, other, hold } = await table();
  await machine.mkdir('lock');
  const release = hold(DATA);
  await machine.write('t/part-0', 'rows');
  const removed = machine.rmdir('lock');
  await machine.write('u/later', 'x');
  await expect.poll(() => other.stat('u/later')).toBeDefined();
  expect(await names(other)).toContain('lock/');
  release();
  await removed;
  expect(await names(other)).not.toContain('lock/');
});

test("a rename on a storage URI is not taken up by another caller's store", async () => {
  const { machine, store, other, link } = await machines();
  await put(other, 'f', 'x');
  let answer!: () => void;
  const answered = new Promise<void>((resolve) => (answer = resolve));
  link.intercept(({ method }) =>
    method === 'PUT' ? answered.then(() => refusal(403, 'AuthorizationPermissionMismatch')) : undefined,
  );
  const renamed = new Files(machine.vfs, machine.vfs.borrow(store)).rename('/f', '/g', { overwrite: false });
  await expect.poll(() => link.requests.some((line) => line.startsWith('PUT'))).toBe(true);
  await new Files(machine.vfs, machine.vfs.borrow(Object.assign(other, { id: store.id }))).stat('/f');
  answer();
  await expect(renamed).rejects.toMatchObject({ code: 'EACCES' });
  expect(await names(other)).toEqual(['f']);
});
