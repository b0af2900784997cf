import { MIB } from './content.js';
import { scoreOf, type Result, type Row } from './measure.js';
import { isPeer, SUBJECTS, type Subject } from './mounts.js';
import type { StartUp } from './start-up.js';
import { figure } from './workload.js';

/** One run of dbfs at ten times the size, beside its median at the usual one. */
export interface Growth {
  readonly name: string;
  readonly summary: string;
  readonly usual: Row;
  readonly tenfold: Row;
}

const TITLES: Partial<Record<Subject, string>> = { 'metadata-ttl': '`--metadata-ttl`', 'write-back': '`--write-back`' };

export function duration(seconds: number): string {
  return seconds < 0.9995 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
}

export function amount(bytes: number): string {
  return bytes < MIB ? `${Math.ceil(bytes / 1024)} KiB` : `${(bytes / MIB).toFixed(bytes < 100 * MIB ? 1 : 0)} MiB`;
}

export const times = (ratio: number): string => `${ratio.toFixed(ratio < 1 ? 2 : 1)}x`;

export const DETAIL_HEADINGS = ['subject', 'time', 'requests', 'moved', 'CPU', 'peak memory'];

export function details({ subject, mode, seconds, requests, bytes, cpuSeconds, peakBytes }: Row): string[] {
  const title = mode ? `${subject}, ${mode}` : subject;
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

const DBFS_MODES: Subject[] = ['dbfs', 'metadata-ttl', 'write-back'];

/** The best peer's figure over ours: by default, and in the best of our modes. Undefined unless both have one. */
export function leadOf(result: Result): { usual: number; best: number } | undefined {
  const least = (among: (subject: Subject) => boolean) =>
    Math.min(...result.rows.filter(({ subject }) => among(subject)).map((row) => scoreOf(result, row)));
  const [theirs, usual] = [least(isPeer), least((subject) => subject === 'dbfs')];
  if (theirs === Infinity || usual === Infinity) return undefined;
  return { usual: theirs / usual, best: theirs / least((subject) => DBFS_MODES.includes(subject)) };
}

export function resultTable(results: Result[]): string {
  const entered = results.flatMap(({ rows, failed }) => [...rows.map(({ subject }) => subject), ...failed]);
  const subjects = SUBJECTS.filter((subject) => entered.includes(subject));
  const lines = results.map((result) => {
    const cells = subjects.map((subject) => {
      const row = result.rows.find((each) => each.subject === subject);
      if (!row) return result.failed.includes(subject) ? 'failed' : '';
      return result.weighs ? String(Math.round(row.residentBytes / MIB)) : row.seconds.toFixed(2);
    });
    const lead = leadOf(result);
    const leads = [lead?.usual, lead?.best].map((ratio) => (ratio ? times(ratio) : ''));
    return [`${result.name}: ${result.summary}`, ...cells, ...leads];
  });
  return table(['job', ...subjects.map((subject) => TITLES[subject] ?? subject), 'lead', 'at best'], 1, lines);
}

export function detailTable(results: Result[]): string {
  const lines = results.flatMap(({ name, rows }) =>
    rows.map((row, index) => [index === 0 ? name : '', ...details(row), String(row.runs)]),
  );
  return table(['job', ...DETAIL_HEADINGS, 'runs'], 2, lines);
}

export function growthTable(growths: Growth[]): string {
  const lines = growths.map(({ name, summary, usual, tenfold }) => [
    `${name}: ${summary}`,
    duration(tenfold.seconds),
    ...(['seconds', 'cpuSeconds', 'requests', 'bytes'] as const).map((key) => times(tenfold[key] / usual[key])),
    amount(tenfold.peakBytes),
  ]);
  return table(['job', 'took', 'time', 'CPU', 'requests', 'moved', 'peak memory'], 1, lines);
}

/** Each result has a row for each of the counts. */
export function threadsTable(results: Pick<Result, 'name' | 'summary' | 'rows'>[], counts: number[]): string {
  const lines = results.map(({ name, summary, rows }) => [
    `${name}: ${summary}`,
    ...rows.map(({ seconds }, n) => duration(seconds) + (n > 0 ? ` (${times(rows[0]!.seconds / seconds)})` : '')),
  ]);
  return table(['job', ...counts.map((count) => `\`--tls-threads ${count}\``)], 1, lines);
}

export function startUpTable(commands: StartUp[]): string {
  const lines = commands.map(({ command, seconds }) => [
    `\`${command}\``,
    duration(seconds),
    times(seconds / commands[0]!.seconds),
  ]);
  return table(['command', 'time', 'against Node alone'], 1, lines);
}
