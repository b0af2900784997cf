import { MIB } from './content.js';
import type { Row } from './measure.js';
import { SUBJECTS, type Subject } from './mounts.js';
import type { StartUp } from './start-up.js';
import { figure } from './workload.js';

export interface Result {
  readonly name: string;
  readonly summary: string;
  readonly byCommand?: boolean | undefined;
  readonly rows: Row[];
}

/** One run of dbfs at ten times the size, beside its median at the usual one. */
export interface Growth {
  readonly name: string;
  readonly summary: string;
  readonly usual: Row;
  readonly tenfold: Row;
}

export const TITLES: Record<Subject, string> = {
  dbfs: 'dbfs',
  'fuse-native': 'dbfs, fuse-native',
  rclone: 'rclone',
  blobfuse2: 'blobfuse2',
};

export function duration(seconds: number): string {
  return seconds < 0.9995 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
}

export function amount(bytes: number): string {
  return bytes < MIB ? `${Math.ceil(bytes / 1024)} KiB` : `${(bytes / MIB).toFixed(bytes < 100 * MIB ? 1 : 0)} MiB`;
}

const times = (ratio: number): string => `${ratio.toFixed(ratio < 1 ? 2 : 1)}x`;

export const DETAIL_HEADINGS = ['subject', 'time', 'requests', 'moved', 'CPU', 'peak memory'];

export function details({ subject, mode, seconds, requests, bytes, cpuSeconds, peakBytes }: Row): string[] {
  const title = mode ? `${TITLES[subject]}, ${mode}` : TITLES[subject];
  return [
    title,
    duration(seconds),
    figure(Math.round(requests)),
    amount(bytes),
    duration(cpuSeconds),
    amount(peakBytes),
  ];
}

function table(headings: string[], textColumns: number, rows: string[][]): string {
  const rule = headings.map((_, column) => (column < textColumns ? '---' : '---:'));
  return [headings, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** The faster peer's time over that of dbfs. */
export function speedOf({ rows }: Result): number | undefined {
  const ours = rows.find(({ subject }) => subject === 'dbfs');
  const theirs = rows.filter(({ mode }) => mode).map(({ seconds }) => seconds);
  return ours && theirs.length > 0 ? Math.min(...theirs) / ours.seconds : undefined;
}

export function summaryTable(results: Result[]): string {
  const subjects = SUBJECTS.filter((each) => results.some(({ rows }) => rows.some(({ subject }) => subject === each)));
  const lines = results.map((result) => {
    const { name, summary, rows } = result;
    const cells = subjects.map((subject) => rows.find((row) => row.subject === subject));
    const lacks = (subject: Subject) => result.byCommand && subject === 'blobfuse2';
    const speed = speedOf(result);
    return [
      `${name}: ${summary}`,
      ...cells.map((row, n) => (row ? duration(row.seconds) : lacks(subjects[n]!) ? '' : 'failed')),
      speed ? times(speed) : '',
    ];
  });
  return table(['workload', ...subjects.map((subject) => TITLES[subject]), 'speed'], 1, lines);
}

export function detailTable(results: Result[]): string {
  const lines = results.flatMap(({ name, rows }) =>
    rows.map((row, index) => [index === 0 ? name : '', ...details(row), String(row.runs)]),
  );
  return table(['workload', ...DETAIL_HEADINGS, 'runs'], 2, lines);
}

export function growthTable(growths: Growth[]): string {
  const lines = growths.map(({ name, summary, usual, tenfold }) => [
    `${name}: ${summary}`,
    duration(tenfold.seconds),
    ...(['seconds', 'cpuSeconds', 'requests', 'bytes'] as const).map((key) => times(tenfold[key] / usual[key])),
    amount(tenfold.peakBytes),
  ]);
  return table(['workload', 'took', 'time', 'CPU', 'requests', 'moved', 'peak memory'], 1, lines);
}

/** Each result has a row for each of the counts. */
export function threadsTable(results: Result[], counts: number[]): string {
  const lines = results.map(({ name, summary, rows }) => [
    `${name}: ${summary}`,
    ...rows.map(({ seconds }, n) => duration(seconds) + (n > 0 ? ` (${times(rows[0]!.seconds / seconds)})` : '')),
  ]);
  return table(['workload', ...counts.map((count) => `\`--tls-threads ${count}\``)], 1, lines);
}

export function startUpTable(commands: StartUp[]): string {
  const lines = commands.map(({ command, seconds }) => [
    `\`${command}\``,
    duration(seconds),
    times(seconds / commands[0]!.seconds),
  ]);
  return table(['command', 'time', 'against Node alone'], 1, lines);
}
