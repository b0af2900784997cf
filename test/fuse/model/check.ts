import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import type { Stores } from '../../support/stores.js';
import { Machine, POINT } from '../machine.js';
import { runSteps } from './sequence.js';
import { filesSocket } from './socket.js';
import { sequences } from './steps.js';

export interface ModelOptions {
  seed: number;
  runs: number;
  writeBack: boolean;
  prefetch?: boolean;
  sharedLocks?: boolean;
  syncAppendsSeconds?: number;
  /** The share of requests that meet a 503, a reset, a cut or stalled body, a stall or a lost reply. */
  faultRate?: number;
  /** Matches the kinds of step to leave out. */
  without?: RegExp;
}

/** Runs random sequences on a VFS over fresh places of the stores. Resolves to the number of steps taken. */
export async function checkModel(stores: Stores, options: ModelOptions) {
  const { seed, runs, faultRate = 0, without, ...settings } = options;
  const { writeBack, sharedLocks = false } = settings;
  let taken = 0;
  stores.link?.set({ faultRate, seed, delayMs: writeBack ? 2 : 0 });
  const property = fc.asyncProperty(sequences(50, without), async (steps) => {
    const { store, other, container } = await stores.place({ timings: { stallMs: 250 } });
    // Little memory, so that blocks are evicted all the time.
    const machine = await Machine.on(store, { prefetch: true, ...settings, memory: 4 << 20 });
    const settle = async () => {
      await machine.settle();
      assert.deepEqual(machine.vfs.uploads.list(), []);
    };
    try {
      const socket = filesSocket(machine.files, POINT);
      await runSteps(
        {
          disk: machine,
          socket,
          other,
          container,
          sharedLocks: sharedLocks && store.leases !== undefined,
          writeBack,
          settle,
          expire: async () => machine.skip(61),
          byPath: false,
        },
        steps,
      );
      await machine.vfs.stop();
      const staged = () => readdirSync(join(machine.stateDir, 'staging'));
      for (const end = Date.now() + 10_000; staged().length > 0 && Date.now() < end;) await sleep(2);
      assert.deepEqual(staged(), []);
      taken += steps.length;
    } finally {
      await machine.stop();
    }
  });
  await fc.assert(property, { seed, numRuns: runs });
  return taken;
}
