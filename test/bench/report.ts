/** What a run leaves behind: tables in Markdown, and the figures as JSON. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import { LINK, MIB } from './content.js';
import type { Result } from './measure.js';
import { isPeer } from './mounts.js';
import { SHARE_OF_A_CORE, THREAD_COUNTS } from './slow-cores.js';
import type { StartUp } from './start-up.js';
import { amount, detailTable, growthTable, leadOf, resultTable, startUpTable, threadsTable, times } from './tables.js';
import type { Growth } from './tables.js';

const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const [START, END] = ['<!-- bench:start -->', '<!-- bench:end -->'];
const CONDITIONS = `over TLS and a simulated link of ${LINK.delayMs} ms and ${LINK.bytesPerSec / MIB} MiB/s per connection`;

export interface Report {
  /** Each with its version. */
  readonly peers: string[];
  readonly results: Result[];
  readonly growths: Growth[];
  readonly onSlowCores: Pick<Result, 'name' | 'summary' | 'rows'>[];
  readonly startUp: StartUp[];
}

const listed = (items: string[]): string => new Intl.ListFormat('en-GB').format(items);

function method({ peers, results }: Report): string {
  const hardware = `${cpus().length} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const software = [`Linux ${/^\d+\.\d+/.exec(release())?.[0]}`, `Node ${process.versions.node}`, ...peers];
  const runs = results.flatMap(({ rows }) => rows.map((row) => row.runs));
  const [fewest, most] = [Math.min(...runs), Math.max(1, ...runs)];
  const kind = most === 1 ? 'single runs' : `medians of ${fewest < most ? `${fewest} to ` : ''}${most} runs`;
  const user = process.getuid?.() === 0 ? 'as root ' : '';
  return `Seconds, as ${kind} ${CONDITIONS}.\nMeasured ${user}on ${hardware}, with ${listed(software)}.`;
}

/** Of the jobs that are timed and have a peer, the best first. */
function leads({ results }: Report) {
  const raced = results.flatMap((result) => {
    const lead = result.weighs ? undefined : leadOf(result);
    return lead ? [{ name: result.name, ...lead }] : [];
  });
  return raced.sort((a, b) => b.usual - a.usual);
}

function standing(report: Report): string {
  const all = leads(report);
  const [usual, best] = (['usual', 'best'] as const).map((key) => all.filter((lead) => lead[key] >= 1).length);
  return `dbfs is the fastest on ${usual} of ${all.length} jobs by default, and on ${best} in its best mode.`;
}

function peakMemory({ results }: Report): string {
  const ours = results.flatMap(({ rows }) => rows).filter(({ subject }) => !isPeer(subject));
  return amount(Math.max(...ours.map(({ peakBytes }) => peakBytes)));
}

/** All that the docs hold. */
function outcome(report: Report): string {
  const verdict = `${standing(report)}\nIts memory peaked at ${peakMemory(report)}.`;
  return [method(report), resultTable(report.results), verdict].join('\n\n');
}

function page(report: Report): string {
  const { results, growths, onSlowCores, startUp } = report;
  const slowed = `Medians of dbfs, with each of its threads held to ${SHARE_OF_A_CORE * 100}% of a core.`;
  const grown = 'One run of dbfs, with each figure as a multiple of its median above. Flat cost is 10x.';
  return [
    ...(results.length > 0 ? [outcome(report), '## Requests, bytes, CPU and memory', detailTable(results)] : []),
    ...(growths.length > 0 ? ['## At ten times the size', grown, growthTable(growths)] : []),
    ...(onSlowCores.length > 0 ? ['## On many slow cores', slowed, threadsTable(onSlowCores, THREAD_COUNTS)] : []),
    ...(startUp.length > 0 ? ['## Commands', startUpTable(startUp)] : []),
  ].join('\n\n');
}

function headlines(report: Report): string {
  const all = leads(report);
  const named = (some: typeof all) => listed(some.map(({ name, usual }) => `${name} (${times(usual)})`));
  const rows = report.results.find(({ weighs }) => weighs)?.rows;
  const idle = rows?.find(({ subject }) => subject === 'dbfs');
  return [
    `Beside ${listed(report.peers)}, on ${cpus().length} cores, ${CONDITIONS}:\n`,
    `- ${standing(report)}`,
    `- As a multiple of the fastest peer's speed, it does best on ${named(all.slice(0, 3))}.`,
    `- It does worst on ${named(all.slice(-3).reverse())}.`,
    `- The daemon ${idle ? `takes ${amount(idle.residentBytes)} when idle, and ` : ''}peaked at ${peakMemory(report)}.`,
  ].join('\n');
}

/** Returns the Markdown. */
export async function writeReport(report: Report, dir: string): Promise<string> {
  const text = await format(page(report), { parser: 'markdown' });
  mkdirSync(dir, { recursive: true });
  writeFileSync(join(dir, 'performance.md'), text);
  writeFileSync(join(dir, 'performance.json'), JSON.stringify(report, undefined, 2));
  return text;
}

async function replaceBetweenMarkers(name: string, text: string): Promise<void> {
  const path = join(PROJECT, name);
  const old = readFileSync(path, 'utf8');
  const [from, to] = [old.indexOf(START), old.indexOf(END)];
  if (from < 0 || to < from) throw new Error(`${name} lacks ${START} and ${END}.`);
  writeFileSync(
    path,
    `${old.slice(0, from)}${START}\n\n${await format(text, { parser: 'markdown' })}\n${old.slice(to)}`,
  );
}

export async function updateDocs(report: Report): Promise<void> {
  await replaceBetweenMarkers('docs/performance.md', outcome(report));
  await replaceBetweenMarkers('README.md', headlines(report));
}
