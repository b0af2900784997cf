/** `npm run bench`: dbfs beside rclone and blobfuse2. `npm run bench -- --help` has the flags. */
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { needs } from '../support/needs.js';
import { MIB } from './content.js';
import { startLake, type Lake } from './lake.js';
import { listingWorkloads } from './listings.js';
import { Contest, type Watch } from './measure.js';
import { blobfuse2, dbfs, rclone, SUBJECTS, versionOf, type Entrant, type Subject } from './mounts.js';
import { readWorkloads } from './reads.js';
import { updateDocs, writeReport } from './report.js';
import { assertCoresCanBeSlowed, onSlowCores, THREAD_COUNTS } from './slow-cores.js';
import { measureStartUp } from './start-up.js';
import { DETAIL_HEADINGS, details, type Growth } from './tables.js';
import { transferWorkloads } from './transfers.js';
import type { Workload } from './workload.js';
import { writeWorkloads } from './writes.js';

const MOST_MEMORY = 512 * MIB;
/** At ten times the size. A short run's figures vary by half. */
const MOST_GROWTH = 15;
const TENFOLD_WITHIN_MS = 60_000;

interface Flags {
  workloads?: string[];
  subjects?: Subject[];
  rclone: string;
  blobfuse2?: string;
  runs: number;
  minutes: number;
  scale: number;
  tenfold?: boolean;
  slowCores?: boolean;
  out: string;
  docs?: boolean;
}

function workloadsAt(scale: number): Workload[] {
  const scaled = (count: number): number => Math.ceil(count * scale);
  return [readWorkloads, listingWorkloads, writeWorkloads, transferWorkloads].flatMap((workloads) => workloads(scaled));
}

const NAMES = [...workloadsAt(1).map(({ name }) => name), 'start-up'];

const someOf = (known: readonly string[]) => (text: string) => {
  const names = text.split(',').map((name) => name.trim().toLowerCase());
  if (names.some((name) => !known.includes(name))) throw new InvalidArgumentError(`Choose from ${known.join(', ')}.`);
  return known.filter((name) => names.includes(name));
};

const between = (least: number, most: number) => (text: string) => {
  if (Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
};

const flags = new Command('npm run bench --')
  .option('--workloads <names>', `some of ${NAMES.join(', ')}`, someOf(NAMES))
  .option('--subjects <names>', `some of ${SUBJECTS.join(', ')}; default: dbfs and the peers found`, someOf(SUBJECTS))
  .option('--rclone <program>', 'rclone 1.68 or newer', 'rclone')
  .option('--blobfuse2 <program>', 'compare with blobfuse2 too')
  .option('--runs <count>', 'runs for each median', between(1, 100), 3)
  .option('--minutes <count>', 'repeat no workload after this long', between(0, 1440), 1440)
  .option('--scale <factor>', 'multiply every size and count', between(0.05, 10), 1)
  .option('--tenfold', 'also run dbfs at ten times the size, and fail unless its cost stays flat')
  .option('--slow-cores', 'also show what TLS threads gain, as if the machine had many slow cores')
  .option('--out <dir>', 'where the tables, the chart and the JSON go', join(tmpdir(), 'dbfs-bench'))
  .option('--docs', 'also put the figures into README.md and docs/performance.md')
  .parse()
  .opts<Flags>();

function progress(workload: string, [subject, ...figures]: string[]): void {
  console.error(workload.padEnd(16) + subject!.padEnd(24) + figures.map((cell) => cell.padStart(12)).join(''));
}

const watch: Watch = {
  interrupted: new Promise<never>((_, reject) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => reject(new Error('Interrupted.')));
  }),
  onRun: (workload, row) => progress(workload, details(row)),
  onFailure: (message) => console.error(message.slice(0, 400)),
};
watch.interrupted.catch(() => undefined);

function chosenSubjects(): Subject[] {
  if (flags.subjects) return flags.subjects;
  const peers = { rclone: flags.rclone !== 'rclone' || needs('rclone'), blobfuse2: flags.blobfuse2 !== undefined };
  return ['dbfs', ...(['rclone', 'blobfuse2'] as const).filter((peer) => peers[peer])];
}

const programs = { rclone: flags.rclone, blobfuse2: flags.blobfuse2 ?? 'blobfuse2' };
const ENTRANTS: Record<Subject, Entrant[]> = {
  dbfs: [dbfs('dbfs', 'kernel')],
  'fuse-native': [dbfs('fuse-native', 'fuse-native')],
  rclone: rclone(programs.rclone),
  blobfuse2: blobfuse2(programs.blobfuse2),
};

async function withLake(work: (lake: Lake) => Promise<void>): Promise<void> {
  const lake = await startLake();
  await work(lake).finally(lake.stop);
}

function growthsOf(usual: Contest[], tenfold: Contest[]): Growth[] {
  return tenfold.flatMap(({ workload: { name, summary }, rows }) => {
    const median = usual.find(({ workload }) => workload.name === name)?.rows.find(({ subject }) => subject === 'dbfs');
    return median ? [{ name, summary, usual: median, tenfold: rows[0]! }] : [];
  });
}

function isFlat({ usual, tenfold }: Growth): boolean {
  const costs = ['cpuSeconds', 'requests', 'bytes'] as const;
  return tenfold.peakBytes <= MOST_MEMORY && costs.every((cost) => tenfold[cost] <= MOST_GROWTH * usual[cost]);
}

async function run(): Promise<void> {
  const chosen = flags.workloads ?? NAMES;
  const subjects = chosenSubjects();
  const peers = Object.entries(programs)
    .filter(([peer]) => subjects.some((subject) => subject === peer))
    .map(([peer, program]) => `${peer} ${versionOf(program)}`);
  if (flags.docs && (flags.workloads || peers.length === 0)) throw new Error('--docs takes all workloads, and a peer.');
  const runnable = (scale: number) =>
    workloadsAt(scale).filter((workload) => chosen.includes(workload.name) && needs('fuse', ...(workload.needs ?? [])));
  const entrants = subjects.flatMap((subject) => ENTRANTS[subject]);
  const usual = runnable(flags.scale).map((workload) => new Contest(workload, entrants));
  const growing = flags.tenfold ? runnable(10 * flags.scale).filter(({ grows }) => grows) : [];
  const tenfold = growing.map((workload) => new Contest(workload, ENTRANTS.dbfs, TENFOLD_WITHIN_MS));

  if (flags.slowCores) assertCoresCanBeSlowed();
  const bulky = flags.slowCores ? runnable(flags.scale).filter(({ bulk }) => bulk) : [];
  const slowed = bulky.map((workload) => THREAD_COUNTS.map((count) => new Contest(workload, [onSlowCores(count)])));

  const startUp = chosen.includes('start-up') ? await measureStartUp() : [];
  progress('workload', DETAIL_HEADINGS);
  const failed: Contest[] = [];
  await withLake(async (lake) => {
    for (const contest of tenfold) {
      await contest.round(lake, watch).catch(async (error: unknown) => {
        await Promise.race([watch.interrupted, Promise.resolve()]);
        watch.onFailure(String(error));
        failed.push(contest);
      });
    }
  });
  await withLake(async (lake) => {
    for (let round = 0; round < flags.runs; round++) {
      for (const contest of usual) {
        if (round === 0 || performance.now() < flags.minutes * 60_000) await contest.round(lake, watch);
      }
      for (const contest of slowed.flat()) await contest.round(lake, watch);
    }
  });

  const results = usual.map(({ workload: { name, summary, byCommand }, rows }) => ({ name, summary, byCommand, rows }));
  const grown = tenfold.filter((contest) => !failed.includes(contest));
  const unfinished = failed.map(({ workload }) => workload.name);
  const threaded = bulky.map(({ name, summary }, n) => ({
    name,
    summary,
    rows: slowed[n]!.flatMap(({ rows }) => rows),
  }));
  const report = { peers, results, growths: growthsOf(usual, grown), unfinished, onSlowCores: threaded, startUp };
  console.log(`\n${await writeReport(report, flags.out)}\nWritten to ${flags.out}`);
  if (flags.docs) await updateDocs(report);
  const steep = [...unfinished, ...report.growths.filter((growth) => !isFlat(growth)).map(({ name }) => name)];
  if (steep.length > 0) throw new Error(`Cost or memory does not stay flat in ${steep.join(', ')}.`);
}

try {
  await run();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
// A run that was cut short may still be polling.
process.exit();
