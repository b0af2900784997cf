/** `npm run bench`: dbfs beside rclone, blobfuse2 and Hadoop's own connector. `npm run bench -- --help` has the flags. */
import { readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import { needs } from '../support/needs.js';
import { MIB } from './content.js';
import { startLake, type Lake } from './lake.js';
import { listingWorkloads } from './listings.js';
import { Contest, type Result, type Watch } from './measure.js';
import { blobfuse2, dbfs, isPeer, OLDEST_RCLONE, PEERS, rclone, rcloneVersion, SUBJECTS, versionOf } from './mounts.js';
import type { Entrant, Subject } from './mounts.js';
import { programWorkloads } from './programs.js';
import { readWorkloads } from './reads.js';
import { updateDocs, writeReport } from './report.js';
import { assertCoresCanBeSlowed, onSlowCores, THREAD_COUNTS } from './slow-cores.js';
import { hadoopAzure, Spark, sparkWorkloads } from './spark.js';
import { measureStartUp } from './start-up.js';
import { DETAIL_HEADINGS, details, type Growth } from './tables.js';
import { transferWorkloads } from './transfers.js';
import type { Workload } from './workload.js';
import { writeWorkloads } from './writes.js';

const MOST_MEMORY = 512 * MIB;
/** At ten times the size. A short run's figures vary by half. */
const MOST_GROWTH = 15;
const TENFOLD_WITHIN_MS = 60_000;
const IDLE_MS = 2000;

interface Flags {
  workloads?: string[];
  subjects?: Subject[];
  rclone: string;
  blobfuse2?: string;
  spark?: string;
  runs: number;
  minutes: number;
  scale: number;
  tenfold?: boolean;
  slowCores?: boolean;
  out: string;
  docs?: boolean;
}

const idle: Workload = {
  name: 'idle',
  summary: 'memory in MiB',
  weighs: true,
  steps: (lake) => ({
    seed: () => lake.seed(['idle/file'], 1),
    timed: ({ dir }) => readdir(join(dir, 'idle')).then(() => sleep(IDLE_MS)),
  }),
};

let spark: Spark | undefined;

function workloadsAt(scale: number): Workload[] {
  const scaled = (count: number): number => Math.ceil(count * scale);
  const kinds = [readWorkloads, programWorkloads, listingWorkloads, writeWorkloads, transferWorkloads];
  return [...kinds.flatMap((workloads) => workloads(scaled)), ...sparkWorkloads(scaled, () => spark!), idle];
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
  .option(
    '--subjects <names>',
    `some of ${SUBJECTS.join(', ')}; default: dbfs in three modes, and the peers found`,
    someOf(SUBJECTS),
  )
  .option('--rclone <program>', `rclone ${OLDEST_RCLONE} or newer`, 'rclone')
  .option('--blobfuse2 <program>', 'compare with blobfuse2 too')
  .option('--spark <python>', 'a Python that has pyspark, to run the Spark jobs')
  .option('--runs <count>', 'runs for each median', between(1, 100), 3)
  .option('--minutes <count>', 'repeat no workload after this long', between(0, 1440), 10)
  .option('--scale <factor>', 'multiply every size and count', between(0.05, 10), 1)
  .option('--tenfold', 'also run dbfs at ten times the size, and fail unless its cost stays flat')
  .option('--slow-cores', 'also show what TLS threads gain, as if the machine had many slow cores')
  .option('--out <dir>', 'where the tables and the JSON go', join(tmpdir(), 'dbfs-bench'))
  .option('--docs', 'also put the table into docs/performance.md, and its headlines into README.md')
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
  const found = {
    rclone: flags.rclone !== 'rclone' || needs('rclone'),
    blobfuse2: flags.blobfuse2,
    'hadoop-azure': flags.spark,
  };
  const peers = SUBJECTS.filter((subject) => found[subject as keyof typeof found]);
  return ['dbfs', 'metadata-ttl', 'write-back', ...peers];
}

function entrantsOf(subject: Subject): { entrants: Entrant[]; version?: string } {
  const program = flags.blobfuse2 ?? 'blobfuse2';
  if (subject === 'rclone') return { entrants: rclone(flags.rclone), version: rcloneVersion(flags.rclone) };
  if (subject === 'blobfuse2') return { entrants: blobfuse2(program), version: versionOf(program) };
  if (subject !== 'hadoop-azure') return { entrants: [dbfs(subject)] };
  if (!spark) throw new Error('hadoop-azure takes --spark.');
  return { entrants: [hadoopAzure], version: spark.hadoopVersion };
}

/** Spark's jobs have a hierarchical account, which hadoop-azure is made for. */
async function withLakes(work: (lakeFor: (workload: Workload) => Lake) => Promise<void>): Promise<void> {
  const [flat, hierarchical] = await Promise.all([startLake('flat'), spark && startLake('hierarchical')]);
  try {
    await work(({ by }) => (by === 'hadoop' ? hierarchical! : flat));
  } finally {
    flat.stop();
    hierarchical?.stop();
  }
}

function growthsOf(usual: Result[], tenfold: Result[]): Growth[] {
  return tenfold.flatMap(({ name, summary, rows: [grown] }) => {
    const median = usual.find((result) => result.name === name)?.rows.find(({ subject }) => subject === 'dbfs');
    return median && grown ? [{ name, summary, usual: median, tenfold: grown }] : [];
  });
}

function isFlat({ usual, tenfold }: Growth): boolean {
  const costs = ['cpuSeconds', 'requests', 'bytes'] as const;
  return tenfold.peakBytes <= MOST_MEMORY && costs.every((cost) => tenfold[cost] <= MOST_GROWTH * usual[cost]);
}

function runnable(scale: number): Workload[] {
  const chosen = workloadsAt(scale).filter(({ name, extra }) => flags.workloads?.includes(name) ?? !extra);
  const lacking = chosen.filter(
    ({ by, needs: programs = [] }) => (by === 'hadoop' && !spark) || !needs('fuse', ...programs),
  );
  if (lacking.length > 0 && (flags.docs || flags.workloads))
    throw new Error(`This machine or a missing --spark rules out ${lacking.map(({ name }) => name).join(', ')}.`);
  return chosen.filter((workload) => !lacking.includes(workload));
}

async function run(): Promise<void> {
  if (flags.docs && (flags.workloads || flags.subjects || flags.scale !== 1 || !flags.blobfuse2 || !flags.spark))
    throw new Error('--docs replaces the whole table, so it takes --blobfuse2 and --spark, and no choice of jobs.');
  if (flags.spark) spark = new Spark(flags.spark);
  const subjects = chosenSubjects().map((subject) => ({ subject, ...entrantsOf(subject) }));
  const peers = subjects.flatMap(({ subject, version }) => (version ? [`${subject} ${version}`] : []));
  if (flags.docs && peers.length < PEERS.length) throw new Error('--docs takes rclone too.');
  const entrants = subjects.flatMap((subject) => subject.entrants);
  const usual = runnable(flags.scale).map((workload) => new Contest(workload, entrants));
  const growing = flags.tenfold ? runnable(10 * flags.scale).filter(({ grows }) => grows) : [];
  const tenfold = growing.map((workload) => new Contest(workload, [dbfs('dbfs')], TENFOLD_WITHIN_MS));

  if (flags.slowCores) assertCoresCanBeSlowed();
  const bulky = flags.slowCores ? runnable(flags.scale).filter(({ bulk }) => bulk) : [];
  const slowed = bulky.map((workload) => THREAD_COUNTS.map((count) => new Contest(workload, [onSlowCores(count)])));

  const startUp = flags.workloads?.includes('start-up') ? await measureStartUp() : [];
  progress('workload', DETAIL_HEADINGS);
  await withLakes(async (lakeFor) => {
    for (let round = 0; round < flags.runs; round++) {
      for (const contest of [...usual, ...slowed.flat()]) {
        if (round === 0 || performance.now() < flags.minutes * 60_000)
          await contest.round(lakeFor(contest.workload), watch);
      }
    }
  });
  for (const contest of tenfold) await withLakes((lakeFor) => contest.round(lakeFor(contest.workload), watch));

  const [results, grown] = [usual.map(({ result }) => result), tenfold.map(({ result }) => result)];
  const threaded = bulky.map(({ name, summary }, n) => ({
    name,
    summary,
    rows: slowed[n]!.flatMap(({ result }) => result.rows),
  }));
  const report = { peers, results, growths: growthsOf(results, grown), onSlowCores: threaded, startUp };
  console.log(`\n${await writeReport(report, flags.out)}\nWritten to ${flags.out}`);
  if (flags.docs) await updateDocs(report);
  const names = (some: { name: string }[]) => some.map(({ name }) => name).join(', ');
  const all = [...results, ...grown, ...slowed.flat().map(({ result }) => result)];
  const broken = all.filter(({ failed }) => failed.some((subject) => !isPeer(subject)));
  if (broken.length > 0) throw new Error(`dbfs has failed in ${names(broken)}.`);
  const steep = report.growths.filter((growth) => !isFlat(growth));
  if (steep.length > 0) throw new Error(`Cost or memory does not stay flat in ${names(steep)}.`);
}

try {
  await run();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
spark?.stop();
// A run that was cut short may still be polling.
process.exit();
