import assert from 'node:assert/strict';
import { DRIVERS } from '../../support/daemon.js';
import { Extent, violationsOf } from '../history/report.js';
import { runHistories } from '../history/run.js';
import { batches, type Budget } from './budget.js';

export async function histories(budget: Budget) {
  const extent = new Extent();
  let passed = true;
  for (const [driver, seed] of batches(budget, [...DRIVERS, 'kernel'] as const)) {
    const options = { seed, driver, daemons: 3, rounds: driver === 'kernel' ? 6 : 2 };
    const outcome = await runHistories(options);
    const violations = violationsOf(outcome);
    console.log([`${JSON.stringify(options)}: ${new Extent().add(outcome)}`, ...violations].join('\n  '));
    extent.add(outcome);
    passed &&= violations.length === 0;
  }
  assert.ok(passed, 'Some histories break the semantics.');
  return String(extent);
}
