import type { Command } from 'commander';
import type { Stats } from '../../daemon/protocol.js';
import { formatSize } from '../../daemon/size.js';
import { daemon, examples } from '../command.js';
import { clearScreen, print, printJson, printTable } from '../terminal.js';

const WATCH_MS = 1000;

export function registerStatsCommand(program: Command): void {
  program
    .command('stats')
    .description("show this daemon's operations, cache, requests to Azure and uploads since it started")
    .option('--json', 'print JSON; with --watch, one object a line')
    .option('--watch', 'show them again every second, until Ctrl-C')
    .addHelpText('after', examples('dbfs stats --watch'))
    .action(async ({ json, watch }: { json?: true; watch?: true }) => {
      for (;;) {
        const stats = await daemon().get<Stats>('/api/dbfs/stats');
        if (watch && !json) clearScreen();
        if (json) printJson(stats, watch ? 0 : 2);
        else printStats(stats);
        if (!watch) return;
        await new Promise((resolve) => setTimeout(resolve, WATCH_MS));
      }
    });
}

function printStats({
  uptimeSeconds,
  residentBytes,
  inodes,
  openFiles,
  cache,
  ahead,
  mounts,
  operations,
}: Stats): void {
  const reads = cache.hits + cache.misses;
  const rate = reads === 0 ? '' : ` (${Math.floor((100 * cache.hits) / reads)}% hits)`;
  print(
    `Up ${Math.floor(uptimeSeconds)} s, ${formatSize(residentBytes)} resident, ${inodes} inodes, ${openFiles} open files`,
  );
  print(`Cache: ${formatSize(cache.bytes)}, ${cache.hits} hits, ${cache.misses} misses${rate}`);
  print(`Fetched ahead: ${formatSize(ahead.fetchedBytes)}, of which ${formatSize(ahead.unreadBytes)} unread`);
  printSection(
    ['MOUNT POINT', 'REQUESTS', 'RETRIES', 'RECEIVED', 'SENT', 'OPEN', 'PENDING', 'FAILED'],
    mounts.map((mount) => [
      mount.mountPoint,
      mount.requests,
      mount.retries,
      formatSize(mount.bytesReceived),
      formatSize(mount.bytesSent),
      mount.openFiles,
      mount.pendingUploads,
      mount.failedUploads,
    ]),
  );
  const classes = Object.keys(mounts[0]?.billed ?? {}).map((name) => name.toUpperCase());
  printSection(
    ['BILLED AS', ...classes],
    mounts.map(({ mountPoint, billed }) => [mountPoint, ...Object.values(billed)]),
  );
  printSection(
    ['OPERATION', 'COUNT', 'ERRORS', 'MEAN'],
    operations.map(({ name, count, errors, seconds }) => [
      name,
      count,
      errors,
      `${((1000 * seconds) / count).toFixed(2)} ms`,
    ]),
  );
}

function printSection(heading: string[], rows: (string | number)[][]): void {
  if (rows.length === 0) return;
  print('');
  printTable([heading, ...rows.map((row) => row.map(String))], [...heading.keys()].slice(1));
}
