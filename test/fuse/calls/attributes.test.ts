/** Attributes and content headers, where another machine or a rename has a hand in them. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { Files } from '../../../fuse/files.js';
import { put, statFile, text } from '../../support/store-calls.js';
import { useMachines } from '../fixture.js';
import { Machine, POINT } from '../machine.js';

const STRANGER = { aborted: false, user: { uid: 1234, gid: 1234, groups: () => [] } };

describe.each(['blob', 'datalake'] as const)('on the %s store', (kind) => {
  const machines = useMachines(kind);

  describe.each(['waits for the store', 'is queued'])('a change that %s', (how) => {
    async function pair() {
      const world = await machines({ writeBack: how === 'is queued' });
      const b = await Machine.on(world.other);
      onTestFinished(() => b.stop());
      const a = world.machine;
      await Promise.all([a.mkdir('folder'), a.write('file', 'x')]);
      await a.settle();
      const change = async (work: () => Promise<unknown>) => {
        const release = world.hold(/^PUT .*busy/);
        if (how === 'is queued') await a.write('busy', 'x');
        await work();
        release();
        await a.settle();
        expect(a.vfs.uploads.list()).toEqual([]);
      };
      return { ...world, a, b, change };
    }

    test.each(['folder', 'file'])('keeps the mode that another machine has given a %s', async (name) => {
      const { a, b, other, change } = await pair();
      await b.chmod(name, 0o700);
      await change(() => a.utimes(name, 5));
      expect(await other.stat(name)).toMatchObject({ mode: 0o700, mtimeNs: 5_000_000_000n });
      expect((await a.stat(name)).mode).toBe(0o700);
    });

    test.each([
      ['folder', 0o755],
      ['file', 0o644],
    ])('is stored although the cache shows it for the %s', async (name, mode) => {
      const { a, b, other, change } = await pair();
      await b.chmod(name, 0o700);
      // As the kernel does after ESTALE.
      await change(() => a.chmod(name, mode).catch(() => a.chmod(name, mode)));
      expect((await other.stat(name))?.mode ?? mode).toBe(mode);
    });

    test("keeps a folder's new owner when it sets the group", async () => {
      const { a, b, other, change } = await pair();
      await b.vfs.setAttributes(await b.inode('folder'), { uid: 1234, gid: 1234 });
      await change(async () => a.vfs.setAttributes(await a.inode('folder'), { gid: 7 }));
      expect((await other.stat('folder'))?.owner).toEqual({ uid: 1234, gid: 7 });
    });
  });

  test.each(['write', 'O_TRUNC', 'the socket'])(
    "another user's change by %s takes set-uid and set-gid away",
    async (door) => {
      const { machine, other } = await machines();
      await put(other, 'tool', 'old', { mode: 0o6777 });
      if (door === 'the socket') {
        await (
          await new Files(machine.vfs, machine.vfs.root, STRANGER.user).create(`${POINT}/tool`, { overwrite: true })
        ).commit();
      } else {
        const handle = await machine.vfs.open(
          await machine.inode('tool'),
          { read: false, write: true },
          door === 'O_TRUNC',
          STRANGER,
        );
        if (door === 'write') handle.write(0, Buffer.from('new'));
        await handle.sync().finally(() => handle.release());
      }
      expect((await statFile(other, 'tool')).mode).toBe(0o777);
    },
  );

  test.each([false, true])(
    'a file that is renamed while open keeps nothing of the one it replaces (write-back %s)',
    async (writeBack) => {
      const { machine, other, container } = await machines({ writeBack });
      const blob = container!.getBlockBlobClient('feed.json');
      await blob.upload('old', 3, { blobHTTPHeaders: { blobContentEncoding: 'gzip' }, metadata: { origin: 'old' } });
      const file = await machine.open('feed.new', 'w');
      await file.write(0, Buffer.from('plain'));
      await machine.rename('feed.new', 'feed.json');
      await file.close();
      await machine.settle();
      const { contentEncoding, metadata } = await blob.getProperties();
      expect([await text(other, 'feed.json'), contentEncoding, metadata?.origin]).toEqual([
        'plain',
        undefined,
        undefined,
      ]);
    },
  );
});

describe('a blob that takes no change', () => {
  const machines = useMachines('blob');

  test.each(['archived', 'sealed'])('is refused at open if it is %s', async (why) => {
    const { machine, container, other } = await machines();
    if (why === 'archived') await put(other, 'f', 'old');
    else await container!.getAppendBlobClient('f').create();
    await machine.stat('f');
    if (why === 'archived') await container!.getBlobClient('f').setAccessTier('Archive');
    else await container!.getAppendBlobClient('f').seal();
    await expect(machine.open('f', 'a')).rejects.toMatchObject({
      code: 'EPERM',
      message: expect.stringContaining(why),
    });
  });
});
