import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import type { TestDaemon } from '../../support/daemon.js';
import type { ModelOptions } from '../model/check.js';
import { hostDisk } from '../model/disk.js';
import type { Subject } from '../model/run.js';
import { runSteps, type AfterStep } from '../model/sequence.js';
import { daemonSocket } from '../model/socket.js';
import { sequences } from '../model/steps.js';
import { interrupted } from './interrupt.js';
import { uploadsOf, type Lake } from './lake.js';

/** The model test through the kernel. Resolves to the number of steps taken. */
export async function checkMountedModel(
  daemon: TestDaemon,
  lake: Lake,
  options: ModelOptions & { disturbed?: boolean },
  afterStep?: AfterStep,
) {
  const { seed, runs, without, writeBack, sharedLocks = false, syncAppendsSeconds } = options;
  let taken = 0;
  const property = fc.asyncProperty(sequences(50, without), async (steps) => {
    const { dir, other, point, container } = await lake.mount(daemon, { writeBack, sharedLocks, syncAppendsSeconds });
    // What an earlier sequence has left would fail every later one, and shrink to nothing.
    const uploads = async () => (await uploadsOf(daemon)).filter(({ path }) => path.startsWith(`${point}/`));
    const settle = async () => {
      // The kernel releases a file after close has returned. It answers in order, so this comes after those releases.
      await hostDisk(dir).list('');
      for (let left = await uploads(); left.length > 0; left = await uploads()) {
        assert.deepEqual(
          left.filter(({ state }) => state === 'failed'),
          [],
        );
        await sleep(10);
      }
    };
    const expire = async () => void (await daemon.api.post('/api/dbfs/mounts/refresh', {}));
    const byPath = daemon.env.DBFS_DRIVER === 'fuse-native';
    const socket = daemonSocket(daemon.api, point);
    const interrupt: Subject['interrupt'] = (command, paths, done) => {
      const absolute = paths.map((path) => join(dir, path));
      return interrupted(lake.link, [...command, ...absolute], absolute[0], done);
    };
    await runSteps(
      { disk: hostDisk(dir), socket, interrupt, other, container, sharedLocks, writeBack, settle, expire, byPath },
      steps,
      afterStep,
    );
    await daemon.api.post('/api/dbfs/mounts/unmount', { mountPoint: point, force: true });
    taken += steps.length;
  });
  // A restart or a crash would strike a shorter sequence elsewhere, which would not show the same failure.
  await fc.assert(property, { seed, numRuns: runs, endOnFailure: options.disturbed === true });
  return taken;
}
