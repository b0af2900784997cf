import { describe, expect, onTestFinished, test } from 'vitest';
import { Deferred } from '../../../base/deferred.js';
import type { FileInode } from '../../../fuse/tree/inode.js';
import type { FileHandle } from '../../../fuse/calls/file-handle.js';
import { END_OF_FILE, type Lock } from '../../../fuse/locks/lock.js';
import { LEASE_PREFIX } from '../../../mounts/stores/leases.js';
import { refusal } from '../../support/link.js';
import { names, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, type MachineOptions } from '../machine.js';

const FOR_EVER = new Promise<void>(() => {});

function lock(
  machine: Machine,
  handle: FileHandle,
  type: Lock['type'],
  rest: Partial<Lock> = {},
  wait?: Promise<void>,
) {
  const whole = { family: 'flock', start: 0n, end: END_OF_FILE, whole: true, process: undefined } as const;
  return machine.vfs.setLock(handle, { ...whole, owner: BigInt(handle.id), handle: handle.id, type, ...rest }, wait);
}

const refused = (call: Promise<unknown>, code: string) => expect(call).rejects.toMatchObject({ code });

describe.each(['blob', 'datalake'] as const)('locks across machines on the %s store', (kind) => {
  const setUp = useMachines(kind);

  async function pair(options: MachineOptions = {}) {
    const place = await setUp(options);
    const b = await Machine.on(place.other, options);
    onTestFinished(() => b.stop());
    /** As if the holder had not been heard from for its whole term. */
    async function lapse() {
      for await (const { name } of place.container!.listBlobsFlat()) {
        if (name.includes(LEASE_PREFIX)) await place.container!.getBlobClient(name).getBlobLeaseClient().breakLease(0);
      }
    }
    return { ...place, a: place.machine, b, lapse };
  }

  test.each([
    { what: 'mkdir', options: {}, make: (m: Machine) => m.mkdir('name') },
    { what: 'mkdir with write-back', options: { writeBack: true }, make: (m: Machine) => m.mkdir('name') },
    {
      what: 'O_EXCL with --shared-locks',
      options: { sharedLocks: true },
      make: (m: Machine) => m.handle('name', 'wx').then((h) => h.release()),
    },
  ])(
    '$what has one winner, also when each has just seen the name free and a reply is lost',
    async ({ options, make }) => {
      const { a, b, link } = await pair(options);
      await b.inode('name').catch(() => {});
      link.strike('lost-reply', /^PUT/);
      await make(a);
      await refused(make(b), 'EEXIST');
      expect(b.vfs.uploads.list()).toEqual([]);
    },
  );

  test('whoever has made a lock folder reads what the last holder wrote', async () => {
    const { a, b } = await pair();
    await a.write('counter', '1');
    await a.text('counter');
    await b.write('counter', '2');
    await a.mkdir('lock');
    expect(await a.text('counter')).toBe('2');
  });

  test("a reader's lock on data waits for a writer, sees what it wrote, and writes nothing", async () => {
    const { a, b, requestsOf } = await pair();
    await a.write('data', 'old');
    const [reader, writer] = [await a.handle('data', 'r'), await b.handle('data', 'r+')];
    await lock(b, writer, 'exclusive');
    const requests = await requestsOf(async () => {
      await refused(lock(a, reader, 'shared'), 'EAGAIN');
      const locked = lock(a, reader, 'shared', {}, FOR_EVER);
      writer.write(0, Buffer.from('new'));
      await writer.release();
      await locked;
      expect(String(Buffer.concat(await reader.read(0, 9)))).toBe('new');
      await reader.release();
    });
    expect(requests.filter((line) => !/^(GET|HEAD)/.test(line))).toEqual([]);
  });

  test.each(['--local-locks', 'a credential that may not write'])(
    'with %s, a lock stays on its machine',
    async (why) => {
      const { a, b, link, other } = await pair({ localLocks: why === '--local-locks' });
      await a.write('lock', 'x');
      if (why !== '--local-locks') link.strike(refusal(403, 'AuthorizationPermissionMismatch'), /^PUT/, 99);
      const [here, beside, there] = [
        await a.handle('lock', 'r'),
        await a.handle('lock', 'r'),
        await b.handle('lock', 'r'),
      ];
      await lock(a, here, 'exclusive');
      await refused(lock(a, beside, 'exclusive'), 'EAGAIN');
      expect(await names(other)).toEqual(['lock']);
      await lock(b, there, 'exclusive');
      await Promise.all([here.release(), beside.release(), there.release()]);
    },
  );

  test.each([false, true])(
    'others here see what a holder writes to a file that was rewritten (write-back %s)',
    async (writeBack) => {
      const { a, b } = await pair({ writeBack });
      await a.write('f', 'one');
      await a.settle();
      const holder = await a.open('f', 'r+');
      await b.write('f', 'two');
      await b.settle();
      a.skip(61);
      await a.text('f');
      await holder.lock('exclusive');
      await a.text('f');
      await holder.write(3, Buffer.from(' three'));
      expect([await a.text('f'), (await a.stat('f')).size]).toEqual(['two three', 9]);
      await holder.close();
    },
  );

  test('a lock on a linked file keeps other machines from all of its names', async () => {
    const { a, b } = await pair();
    await a.write('f', 'x');
    const here = await a.handle('f', 'r');
    await lock(a, here, 'exclusive');
    await a.link('f', 'g');
    const there = await b.handle('g', 'r');
    await refused(lock(b, there, 'exclusive'), 'EAGAIN');
    await a.unlink('f');
    await refused(lock(b, there, 'exclusive'), 'EAGAIN');
    await here.release();
    await lock(b, there, 'exclusive');
    await there.release();
  });

  test('a waiter that opens an empty lock file with O_TRUNC does not cost the holder its commit', async () => {
    const { a, b, other } = await pair();
    const holder = await a.open('lock', 'w');
    await holder.lock('exclusive');
    const waiter = await b.open('lock', 'w');
    expect(await waiter.lock('exclusive')).toBe(false);
    await waiter.close();
    await b.settle();
    await holder.write(0, Buffer.from('pid'));
    await holder.close();
    expect(await text(other, 'lock')).toBe('pid');
  });

  test('readers share, a writer excludes, and nothing is left behind', async () => {
    const { a, b, other } = await pair();
    const [here, there] = [await a.handle('lock', 'w'), await b.handle('lock', 'w')];
    await Promise.all([lock(a, here, 'shared'), lock(b, there, 'shared')]);
    await refused(lock(a, here, 'exclusive', { family: 'fcntl' }), 'EAGAIN');
    expect(await a.list()).toEqual(['lock']);
    await there.release();
    await lock(a, here, 'exclusive');
    const again = await b.handle('lock', 'r');
    await refused(lock(b, again, 'shared'), 'EAGAIN');
    await lock(b, again, 'exclusive', { family: 'fcntl', whole: false, end: 9n });
    await Promise.all([here.release(), again.release()]);
    expect([await names(other), a.vfs.uploads.list(), b.vfs.uploads.list()]).toEqual([['lock'], [], []]);
  });

  test.each([false, true])(
    'a counter in the locked file, and one beside it, lose no step (write-back %s)',
    async (writeBack) => {
      const { a, b, other } = await pair({ writeBack });
      await Promise.all([a.write('own', '0'), a.write('beside', '0')]);
      await a.settle();
      const count = async (machine: Machine) => {
        const handle = await machine.handle('own', 'r+');
        for (let step = 0; step < 4; step++) {
          await lock(machine, handle, 'exclusive', {}, FOR_EVER);
          handle.write(0, Buffer.from(String(Number(Buffer.concat(await handle.read(0, 9))) + 1)));
          await machine.write('beside', String(Number(await machine.text('beside')) + 1));
          await lock(machine, handle, 'none');
        }
        await handle.release();
      };
      await Promise.all([count(a), count(b)]);
      expect([await text(other, 'own'), await text(other, 'beside')]).toEqual(['8', '8']);
    },
  );

  test("with --shared-locks, emptying an empty file changes neither its time nor the holder's commit", async () => {
    const { a, b, other } = await pair({ sharedLocks: true });
    await a.write('lock', '');
    await a.utimes('lock', 1);
    await a.settle();
    const holder = await a.open('lock', 'r+');
    await holder.lock('exclusive');
    await holder.write(0, Buffer.from('pid'));
    await b.write('lock', '');
    await b.settle();
    expect(await b.describe('lock')).toMatchObject({ size: 0, mtime: 1 });
    await holder.close();
    expect(await text(other, 'lock')).toBe('pid');
  });

  test('by default, emptying an empty file gives it a new time', async () => {
    const { machine, other } = await setUp();
    await machine.write('stamp', '');
    await machine.utimes('stamp', 1);
    await machine.write('stamp', '');
    await machine.settle();
    expect((await statFile(other, 'stamp')).mtimeNs).toBeGreaterThan(1_000_000_000n);
  });

  test('emptying a locked file reaches its other names', async () => {
    const { machine, other } = await setUp();
    await machine.write('f', 'old');
    await machine.link('f', 'g');
    const file = await machine.open('f', 'w');
    await file.lock('exclusive');
    await file.sync();
    expect([await text(other, 'f'), await text(other, 'g')]).toEqual(['', '']);
    await file.close();
  });

  test("a descriptor that has read an older version is not moved on by another's lock", async () => {
    const { a, b } = await pair();
    await a.write('f', 'old');
    const [reader, locker] = [await a.handle('f', 'r'), await a.handle('f', 'r')];
    await reader.read(0, 1);
    await b.write('f', 'new');
    await lock(a, locker, 'shared');
    expect(String(Buffer.concat(await locker.read(0, 9)))).toBe('new');
    await refused(reader.read(1, 2), 'ESTALE');
    await Promise.all([reader.release(), locker.release()]);
  });

  test('a caller that is killed while its lease is on the way leaves no lock', async () => {
    const { a, b, link, other } = await pair();
    await a.write('f', 'one');
    const [killed, caller] = [await a.handle('f', 'r+'), { aborted: false }];
    link.intercept(async ({ url }) => {
      if (!url!.includes('comp=lease') || caller.aborted) return;
      caller.aborted = true;
      await killed.release();
    });
    const whole = { family: 'flock', start: 0n, end: END_OF_FILE, whole: true, process: undefined } as const;
    const wanted = { ...whole, owner: 1n, handle: killed.id, type: 'exclusive' } as const;
    await refused(a.vfs.setLock(killed, wanted, undefined, caller), 'EAGAIN');
    expect(await names(other)).toEqual(['f']);
    for (const machine of [a, b]) {
      const next = await machine.handle('f', 'r+');
      await lock(machine, next, 'exclusive');
      await next.release();
    }
  });

  const REFUSALS = [
    { write: true, foundBy: 'that open' },
    { write: true, foundBy: 'a lookup' },
    { write: false, foundBy: 'a lookup' },
  ];
  test.each(REFUSALS)('a lock on an older version fails no open that the kernel repeats: %j', async (given) => {
    const { a, b, link } = await pair();
    await a.write('f', 'one');
    const old = await a.handle('f', 'r+');
    await b.write('f', 'two');
    if (given.foundBy === 'a lookup') await a.list();
    const [asked, refusal] = [new Deferred(), new Deferred()];
    link.intercept(({ method, url }) => {
      if (method !== 'HEAD' || !/\/f(\?|$)/.test(url!)) return undefined;
      link.intercept(undefined);
      asked.resolve();
      return refusal.promise.then(() => undefined);
    });
    const locking = lock(a, old, 'exclusive');
    await asked.promise;
    const open = (file: FileInode) =>
      a.vfs.open(file, { read: true, write: given.write }, false, { aborted: false, thread: 7 });
    await refused(open(old.file), 'ESTALE');
    const newer = (await a.inode('f')) as FileInode;
    refusal.resolve();
    // Two round trips, in which the locker has its answer.
    for (const name of ['g', 'h']) await refused(a.stat(name), 'ENOENT');
    await (await open(newer)).release();
    await locking;
    await old.release();
  });

  test('the open that the kernel repeats takes the version found for it, whoever saw the first change', async () => {
    const { a, b } = await pair();
    await a.write('f', 'one');
    const old = await a.handle('f', 'r+');
    await b.write('f', 'two');
    await a.list();
    const open = (file: FileInode) =>
      a.vfs.open(file, { read: true, write: true }, false, { aborted: false, thread: 7 });
    await refused(open(old.file), 'ESTALE');
    const newer = (await a.inode('f')) as FileInode;
    await b.write('f', 'three');
    await (await open(newer)).release();
    await refused(open(newer), 'ESTALE');
    await old.release();
  });

  test('on a server with no leases, locks stay on the machine and leave nothing behind', async () => {
    const { a, link, other } = await pair();
    await a.write('f', 'one');
    link.strike({ status: 501, headers: { 'x-ms-error-code': 'NotImplemented' } }, /comp=lease/, Infinity);
    const [first, second] = [await a.handle('f', 'r+'), await a.handle('f', 'r+')];
    await lock(a, first, 'exclusive');
    await refused(lock(a, second, 'exclusive'), 'EAGAIN');
    await first.release();
    await lock(a, second, 'exclusive');
    await second.release();
    expect(link.requests.filter((request) => request.includes('comp=lease'))).toHaveLength(1);
    expect(await names(other)).toEqual(['f']);
  });

  test('a holder that was paused past its lease can neither commit nor rename, until it lets go', async () => {
    const { a, b, other, lapse } = await pair();
    await a.write('staged', 'stale');
    const [here, there] = [await a.handle('lock', 'w'), await b.handle('lock', 'w')];
    await lock(a, here, 'exclusive');
    await lapse();
    await lock(b, there, 'exclusive');
    a.skip(31);
    await refused(a.write('counter', 'stale'), 'EIO');
    await refused(a.rename('staged', 'counter'), 'EIO');
    await refused(a.unlink('lock'), 'EIO');
    await here.release();
    expect((await names(other)).filter((name) => !name.startsWith(LEASE_PREFIX))).toEqual(['lock', 'staged']);
    await a.write('free', 'again');
    const retry = await a.handle('lock', 'r');
    await refused(lock(a, retry, 'shared'), 'EAGAIN');
    await Promise.all([retry.release(), there.release()]);
  });

  test('a commit that is retried through a cut does not land once the lock has changed hands', async () => {
    const { a, b, other, link, lapse } = await pair();
    const [here, there] = [await a.handle('lock', 'w'), await b.handle('lock', 'w')];
    await lock(a, here, 'exclusive');
    const file = await a.open('counter', 'w');
    await file.write(0, Buffer.from('late'));
    link.intercept(() => 'reset');
    const closed = refused(file.close(), 'EIO');
    await expect.poll(() => link.requests.some((line) => /^PUT .*counter/.test(line)), { timeout: 20_000 }).toBe(true);
    await lapse();
    await lock(b, there, 'exclusive');
    a.skip(31);
    await expect.poll(() => link.requests.at(-1), { timeout: 20_000 }).toMatch(/comp=lease/);
    link.reset();
    await closed;
    expect(await other.stat('counter')).toBeUndefined();
    await Promise.all([here.release(), there.release()]);
  });

  test('a holder that was only slow goes on', async () => {
    const { a, other } = await pair();
    const here = await a.handle('lock', 'w');
    await lock(a, here, 'exclusive');
    a.skip(31);
    await a.write('counter', '1');
    await here.release();
    expect(await text(other, 'counter')).toBe('1');
  });

  test("a lock follows its file's rename and ends with its name, and a dead holder's keeps no folder", async () => {
    const { a, b, other, lapse } = await pair();
    await a.mkdir('d');
    const here = await a.handle('d/one', 'w');
    await lock(a, here, 'exclusive');
    await a.rename('d/one', 'd/two');
    const there = await b.handle('d/two', 'r');
    await refused(lock(b, there, 'shared'), 'EAGAIN');
    await refused(a.rename('d', 'e'), 'EBUSY');
    await a.unlink('d/two');
    await Promise.all([here.release(), there.release()]);
    await other.leases!.take('d/dead', 'shared');
    await refused(a.rmdir('d'), 'ENOTEMPTY');
    await lapse();
    await a.rmdir('d');
    expect(await names(other)).toEqual([]);
  });
});
