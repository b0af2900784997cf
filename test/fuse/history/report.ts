/** A run's outcome, for people. */
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { quote } from './check.js';
import type { Call, Fact } from './history.js';
import type { Outcome, Verdict } from './run.js';

const SHOWN_PER_EPISODE = 3;

const time = (ms: number) => (Number.isFinite(ms) ? ms.toFixed(1) : '-').padStart(9);

function line(event: Call | Fact) {
  const { begin, end, machine, ...rest } = event;
  const start = `${time(begin)} ${time(end)} ${machine}`;
  if ('kind' in event) return `${start} ${quote(rest)}`;
  const { program, text, error, result } = event;
  return `${start} ${program} ${quote([text, error, result].filter(Boolean).join(' → ')).slice(1, -1)}`;
}

function transcript({ history, violations }: Verdict) {
  const found = violations.flatMap(({ rule, text, evidence }) => [`${rule}: ${text}`, ...evidence.map(line), '']);
  return [...found, `Crashed: ${history.crashed.join(', ') || 'none'}`, ...history.calls.map(line), ''].join('\n');
}

/** Counts what runs have done. */
export class Extent {
  readonly #counts = { episodes: 0, calls: 0, 'failed calls': 0, restarts: 0, crashes: 0 };

  add({ verdicts, restarts, crashes }: Outcome) {
    const calls = verdicts.flatMap(({ history }) => history.calls);
    this.#counts.episodes += verdicts.length;
    this.#counts.calls += calls.length;
    this.#counts['failed calls'] += calls.filter(({ error }) => error).length;
    this.#counts.restarts += restarts;
    this.#counts.crashes += crashes;
    return this;
  }

  toString() {
    return Object.entries(this.#counts)
      .map(([what, count]) => `${count} ${what}`)
      .join(', ');
  }
}

/** A line for each of the first violations. It saves the calls of those episodes and the daemons' logs, and says where. */
export function violationsOf({ verdicts, logs }: Outcome) {
  const bad = verdicts.filter(({ violations }) => violations.length > 0);
  if (bad.length === 0) return [];
  const dir = mkdtempSync(join(tmpdir(), 'dbfs-history-'));
  for (const verdict of bad) writeFileSync(join(dir, `${verdict.episode}.txt`), transcript(verdict));
  for (const [name, log] of Object.entries(logs)) writeFileSync(join(dir, `${name}.log`), log);
  const lines = bad.flatMap(({ episode, container, violations, history: { crashed } }) => {
    const where = `${episode} on ${container}${crashed.length > 0 ? `, as ${crashed.join(' and ')} crashed` : ''}`;
    return violations.slice(0, SHOWN_PER_EPISODE).map(({ rule, text }) => `${where}: ${rule}: ${text}`);
  });
  return [...lines, `Every call of these episodes is in ${dir}.`];
}
