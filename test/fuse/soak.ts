/** `npm run soak`: the model, fault and crash tests at length, and the whole fault sweep. */
import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { Command } from 'commander';
import { DRIVERS, startDaemon } from '../support/daemon.js';
import { startStores, STORE_KINDS } from '../support/stores.js';
import { PACKAGE_JOBS, PLAIN_JOBS } from '../sweep/jobs/index.js';
import { reportUntrue, sweep, table } from '../sweep/sweep.js';
import { checkModel } from './model/check.js';
import { largeFileSurvivesKills, survivesKills } from './mounted/crashes.js';
import { startLake } from './mounted/lake.js';
import { FATES, lockOutlivesHolder } from './mounted/lock-holders.js';
import { checkMountedModel } from './mounted/model.js';

const { operations, kills, sample, seed } = new Command('soak')
  .option('--operations <count>', 'at least this many random operations', Number, 100_000)
  .option('--kills <count>', 'this many SIGKILLs', Number, 200)
  .option('--sample <runs>', 'at most this many runs of the sweep for each job and setting', Number)
  .option('--seed <number>', 'where the random choices start', Number, 1)
  .parse()
  .opts();

/** Each of the six plain runs, the four with faults and the two through a kernel takes this share of the operations. */
const SHARES = { plain: 0.12, faults: 0.04, mounted: 0.06 };
const KILLS_PER_LAKE = 25;
/** For each of the kills above, this many strike a file that is larger than the staging disk. */
const LARGE_FILE_KILLS = 0.1;
const FUSE_NATIVE_SAMPLE = 10;
let nextSeed = seed * 1000;
let total = 0;

/** Some batches have the settings that are off by default. */
const extras = (n: number) => ({ sharedLocks: n % 3 === 0, ...(n % 5 === 0 && { syncAppendsSeconds: 0.1 }) });

async function part(name: string, share: number, batch: () => Promise<number>, faults = () => 0) {
  let done = 0;
  while (done < operations * share) done += await batch();
  total += done;
  console.log(`| ${name} | ${done} operations${faults() > 0 ? `, ${faults()} faults` : ''} |`);
}

console.log('| run | extent |\n| --- | --- |');
for (const kind of STORE_KINDS) {
  for (const faultRate of kind === 'local' ? [0] : [0, 0.1]) {
    for (const writeBack of [false, true]) {
      let faults = 0;
      // A new server for each batch, as they hold all that was ever written in memory.
      const batch = async () => {
        const stores = await startStores(kind, { link: true });
        const taken = await checkModel(stores, {
          ...extras(nextSeed),
          seed: nextSeed++,
          runs: 40,
          writeBack,
          faultRate,
        }).finally(stores.stop);
        faults += stores.link?.count.faults ?? 0;
        return taken;
      };
      const name = `model on ${kind}${writeBack ? ', write-back' : ''}${faultRate > 0 ? ', faults' : ''}`;
      await part(name, faultRate > 0 ? SHARES.faults : SHARES.plain, batch, () => faults);
    }
  }
}

for (const driver of DRIVERS) {
  await part(`model through the ${driver} driver`, (2 * SHARES.mounted) / DRIVERS.length, async () => {
    const [daemon, lake] = await Promise.all([startDaemon({ driver }), startLake(nextSeed % 2 ? 'blob' : 'datalake')]);
    const options = { ...extras(nextSeed), seed: nextSeed++, runs: 30, writeBack: nextSeed % 4 < 2 };
    return checkMountedModel(daemon, lake, options).finally(() => Promise.all([daemon.stop(), lake.stop()]));
  });
}

let calls = 0;
for (let done = 0, round = 0; done < kills; done += KILLS_PER_LAKE, round++) {
  const lakes = await Promise.all([startLake('blob'), startLake('datalake')]);
  const options = {
    kills: Math.min(KILLS_PER_LAKE, kills - done),
    seed: nextSeed++,
    driver: DRIVERS[round % DRIVERS.length],
  };
  calls += await survivesKills(lakes, options).finally(() => Promise.all(lakes.map((lake) => lake.stop())));
}
console.log(`| SIGKILL on ${DRIVERS.join(' and ')} | ${kills} kills, ${calls} acknowledged calls |`);

const largeKills = Math.ceil((kills * LARGE_FILE_KILLS) / 4);
for (const kind of ['blob', 'datalake'] as const) {
  for (const writeBack of [false, true]) {
    const lake = await startLake(kind);
    const options = { kills: largeKills, seed: nextSeed++, driver: DRIVERS[0], writeBack };
    await largeFileSurvivesKills(lake, options).finally(lake.stop);
  }
}
console.log(`| SIGKILL with a file larger than the staging disk | ${4 * largeKills} kills |`);

// One at a time: a child that starts meanwhile closes its copy of the held file, and Node would wait with it for the paused daemon.
const lapses: number[] = [];
for (const fate of FATES) lapses.push(await lockOutlivesHolder(fate));
console.log(`| a lock's holder is ${FATES.join(', ')} | taken over after ${lapses.join(', ')} s |`);
console.log(
  `\n${total} operations and ${kills} kills from seed ${seed} in ${Math.round(process.uptime())} s: no violation.`,
);

// This makes .venv, with the packages and Java.
execFileSync('test/python/run', ['--version'], { stdio: 'inherit' });
const takeovers = ['--restarts', kills, '--crashes', kills, '--seed', seed].map(String);
execFileSync(process.execPath, ['--import', 'tsx', 'test/fuse/takeovers/main.ts', ...takeovers], { stdio: 'inherit' });
for (const driver of DRIVERS) {
  const options = { driver, seed, python: resolve('.venv/bin/python'), onResult: reportUntrue };
  const results = await sweep([...PLAIN_JOBS, ...PACKAGE_JOBS], {
    ...options,
    sample: driver === 'kernel' ? sample : Math.min(sample ?? Infinity, FUSE_NATIVE_SAMPLE),
  });
  console.log(`\nThe sweep on the ${driver} driver:\n\n${table(results)}`);
}
