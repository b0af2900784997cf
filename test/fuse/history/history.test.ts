import { expect, test } from 'vitest';
import { needs } from '../../support/needs.js';
import { violationsOf } from './report.js';
import { runHistories } from './run.js';
import { WORKLOADS } from './workloads/index.js';

test.runIf(needs('fuse'))(
  'programs on three machines leave a history that the semantics allow, through restarts and crashes',
  { timeout: 300_000 },
  async () => {
    const outcome = await runHistories({ seed: 1, daemons: 3, rounds: 2 });
    expect(violationsOf(outcome)).toEqual([]);
    // A workload whose calls all fail would break no rule.
    const changing = outcome.verdicts.filter(({ history }) =>
      history.facts.some((fact) => 'error' in fact && fact.error === undefined),
    );
    expect(new Set(changing.map(({ episode }) => episode.split('-')[0]))).toEqual(new Set(Object.keys(WORKLOADS)));
  },
);
