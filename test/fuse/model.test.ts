import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startStores, STORE_KINDS, type Stores } from '../support/stores.js';
import { checkModel } from './model/check.js';

describe.each(STORE_KINDS)('on the %s store', (kind) => {
  let stores: Stores;
  beforeAll(async () => void (stores = await startStores(kind, { link: true })));
  afterAll(() => stores.stop());

  describe.each([false, true])('with write-back %s', (writeBack) => {
    test.each([true, false])('random operations give what a local folder gives, with prefetch %s', async (prefetch) => {
      const options = { seed: (prefetch ? 1 : 7) + Number(writeBack), runs: prefetch ? 8 : 4, writeBack, prefetch };
      expect(await checkModel(stores, options)).toBeGreaterThan(prefetch ? 100 : 50);
    });

    if (kind === 'local') return;
    test('they do with shared locks, and with open logs being stored', async () => {
      const options = { seed: 5 + Number(writeBack), runs: 4, writeBack, sharedLocks: true, syncAppendsSeconds: 0.01 };
      expect(await checkModel(stores, options)).toBeGreaterThan(50);
    });

    test('they still do through 503s, resets, cut bodies, stalls and lost replies', async () => {
      stores.link!.reset();
      await checkModel(stores, { seed: 3 + Number(writeBack), runs: 6, writeBack, faultRate: 0.12 });
      expect(stores.link!.count.faults).toBeGreaterThan(10);
    });
  });
});
