import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { DRIVERS } from '../../support/daemon.js';
import { PACKAGE_JOBS, PLAIN_JOBS } from '../../sweep/jobs/index.js';
import { inTurn, reportUntrue, sweep, table, type Result } from '../../sweep/sweep.js';
import { batches, type Budget } from './budget.js';

/** The whole sweep takes many hours, so each batch is a sample of it, with each job on one setting. */
export async function sweeps(budget: Budget) {
  const variants = [
    ...DRIVERS.map((driver) => ({ driver, jobs: PLAIN_JOBS, sample: 6 })),
    { driver: DRIVERS[0], jobs: PACKAGE_JOBS, sample: 3 },
  ];
  const results: Result[] = [];
  for (const [{ jobs, ...variant }, seed] of batches(budget, variants)) {
    console.log(`${jobs.length} jobs on ${variant.driver}, seed ${seed}`);
    const python = resolve('.venv/bin/python');
    results.push(...(await sweep(jobs, { ...variant, seed, python, settings: inTurn(seed), onResult: reportUntrue })));
  }
  console.log(table(results));
  assert.equal(results.filter(({ outcome }) => outcome === 'untrue').length, 0, 'Some runs were untrue.');
  return `${results.length} runs of ${new Set(results.map(({ job }) => job)).size} jobs`;
}
