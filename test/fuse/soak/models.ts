import { DRIVERS, startDaemon } from '../../support/daemon.js';
import { startStores, STORE_KINDS } from '../../support/stores.js';
import { checkModel } from '../model/check.js';
import { startLake } from '../mounted/lake.js';
import { checkMountedModel } from '../mounted/model.js';
import { batches, type Budget } from './budget.js';

/** Some batches have the settings that are off by default. */
const extras = (seed: number) => ({ sharedLocks: seed % 3 === 0, ...(seed % 7 === 0 && { syncAppendsSeconds: 0.1 }) });

export async function modelOnStores(budget: Budget) {
  const variants = STORE_KINDS.flatMap((kind) =>
    (kind === 'local' ? [0] : [0, 0.1]).flatMap((faultRate) =>
      [false, true].map((writeBack) => ({ kind, faultRate, writeBack })),
    ),
  );
  let [steps, faults] = [0, 0];
  for (const [{ kind, ...variant }, seed] of batches(budget, variants)) {
    const options = { ...variant, ...extras(seed), seed, runs: variant.faultRate > 0 ? 6 : 20 };
    console.log(kind, JSON.stringify(options));
    // A new server for each batch, as they hold all that was ever written in memory.
    const stores = await startStores(kind, { link: true });
    steps += await checkModel(stores, options).finally(stores.stop);
    faults += stores.link?.count.faults ?? 0;
  }
  return `${steps} steps, ${faults} faults`;
}

export async function modelOnMounts(budget: Budget) {
  const variants = DRIVERS.flatMap((driver) => (['blob', 'datalake'] as const).map((kind) => ({ driver, kind })));
  let steps = 0;
  for (const [{ driver, kind }, seed] of batches(budget, variants)) {
    // Each variant has write-back every other time.
    const options = {
      ...extras(seed),
      seed,
      runs: 10,
      writeBack: (seed + Math.floor(seed / variants.length)) % 2 === 0,
    };
    console.log(driver, kind, JSON.stringify(options));
    const [daemon, lake] = await Promise.all([startDaemon({ driver }), startLake(kind)]);
    steps += await checkMountedModel(daemon, lake, options).finally(() => Promise.all([daemon.stop(), lake.stop()]));
  }
  return `${steps} steps on ${DRIVERS.join(' and ')}`;
}
