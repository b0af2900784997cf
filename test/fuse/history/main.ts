/** The history test as a command. It prints each run's extent and violations, and exits 1 if there was one. */
import { resolve } from 'node:path';
import { Command, Option } from 'commander';
import { numberFlag } from '../../support/number-flag.js';
import { Extent, violationsOf } from './report.js';
import { runHistories, type RunOptions } from './run.js';
import { WORKLOADS } from './workloads/index.js';

const { runs, ...options } = new Command('history')
  .option('--seed <number>', "the first run's choices; the timing is not repeated", numberFlag(0, 2 ** 32), 1)
  .option('--runs <count>', 'each has new daemons and the next seed', numberFlag(1), 1)
  .option('--rounds <count>', 'episodes of each workload in a run', numberFlag(1), 5)
  .option('--daemons <count>', 'one for each machine', numberFlag(2, 8), 3)
  .option('--at-once <count>', 'episodes side by side', numberFlag(1), 4)
  .addOption(new Option('--workloads <names...>').choices(Object.keys(WORKLOADS)))
  .addOption(new Option('--driver <name>').choices(['kernel', 'fuse-native']))
  .option('--walked <count>', 'files that a walk meets', numberFlag(1))
  .option('--calm', 'no restarts and no crashes')
  .option('--stand-in', 'the flat account is the stand-in, not Azurite')
  .option('--bin <file>', "another build's dist/cli/dbfs.cjs", (path) => resolve(path))
  .parse()
  .opts<RunOptions & { runs: number }>();

for (let seed = options.seed; seed < options.seed + runs; seed++) {
  const begin = performance.now();
  const outcome = await runHistories({ ...options, seed });
  const violations = violationsOf(outcome);
  const verdict = violations.length > 0 ? 'VIOLATIONS' : 'no violation';
  console.log(
    `Seed ${seed}: ${new Extent().add(outcome)}, in ${Math.round((performance.now() - begin) / 1000)} s: ${verdict}`,
  );
  for (const line of violations) console.log(`  ${line}`);
  if (violations.length > 0) process.exitCode = 1;
}
