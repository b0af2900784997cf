import type { Command } from 'commander';
import type { TraceLine } from '../../daemon/protocol.js';
import { formatSize } from '../../daemon/size.js';
import { examples } from '../command.js';
import { printLines, warn } from '../terminal.js';
import { watchTrace } from '../watch-trace.js';

/** The widths of the columns before the path. A negative one is aligned to the left. */
const WIDTHS = [-12, 7, -15, -12, 8, 10, 9, -9];
const HEADING = ['TIME', 'PID', 'PROGRAM', 'CALL', 'REQUESTS', 'BYTES', 'MS', 'ERROR', 'PATH'];

export function registerTraceCommands(program: Command): void {
  program
    .command('trace')
    .description('print each call with its program, path, requests to Azure, bytes and time, until Ctrl-C')
    .option('--json', 'print one JSON object a line')
    .addHelpText('after', examples('dbfs trace', "dbfs trace --json | jq 'select(.requests > 0)'"))
    .action(async ({ json }: { json?: true }) => {
      let heading = json ? [] : [row(HEADING)];
      for await (const { lines, gap } of watchTrace()) {
        if (gap) warn(gap);
        printLines([...heading, ...lines.map((line) => (json ? JSON.stringify(line) : row(cellsOf(line))))]);
        heading = [];
      }
    });
  program
    .command('top')
    .description('sum the requests to Azure by program and folder, and name the setting that would save some')
    .addHelpText('after', examples('dbfs top'))
    .action(async () => (await import('../top/screen.js')).showTop());
}

function cellsOf({ time, pid, program, call, requests, bytes, ms, errno, path, background }: TraceLine): string[] {
  const clock = `${new Date(time).toTimeString().slice(0, 8)}.${String(time % 1000).padStart(3, '0')}`;
  const name = background ? `(${call})` : call;
  const cells = [clock, pid, program, name, requests, formatSize(bytes), ms.toFixed(2), errno, path];
  return cells.map((cell) => String(cell ?? '-'));
}

function row(cells: string[]): string {
  const pad = (cell: string, width = 0): string => (width < 0 ? cell.padEnd(-width) : cell.padStart(width));
  return cells.map((cell, column) => pad(cell, WIDTHS[column])).join(' ');
}
