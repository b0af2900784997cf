/** `dbfs top`: the sums since it started, drawn again every second. Elsewhere than on a terminal, one after another. */
import type { MountListing } from '../../daemon/protocol.js';
import { formatSize } from '../../daemon/size.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { daemon } from '../command.js';
import { clearScreen, print, printTable } from '../terminal.js';
import { watchTrace } from '../watch-trace.js';
import { adviceFor } from './advice.js';
import { CLASSES, folderOf, Sum, Sums } from './sums.js';

const DRAW_MS = 1000;
const ROWS_IN_A_FILE = 20;
const MOST_ADVICE = 4;
const HEADING = ['PROGRAM', 'CALLS', 'REQUESTS', 'LIST', 'READ', 'WRITE', 'ITER', 'OTHER', 'FREE', 'BYTES', 'FOLDER'];

export async function showTop(): Promise<void> {
  const [total, byFolder, byMount] = [new Sum(), new Sums(), new Sums()];
  const since = performance.now();
  let mounts: MountListing[] = [];
  let drawn = { at: -Infinity, requests: 0 };
  let lastGap: string | undefined;
  for await (const { lines, gap } of watchTrace()) {
    lastGap = gap ?? lastGap;
    const now = performance.now();
    const isDue = now - drawn.at >= DRAW_MS;
    // If the daemon has gone, the trace says so.
    if (isDue)
      ({ mounts } = await daemon()
        .get<{ mounts: MountListing[] }>('/api/dbfs/mounts')
        .catch(() => ({ mounts })));
    for (const line of lines) {
      const point = mounts.findLast(({ mountPoint }) => isWithin(line.path, mountPoint))?.mountPoint ?? '/';
      const folder = folderOf(line);
      total.add(line);
      byFolder.add(line, line.path === point ? point : folder);
      byMount.add(line, point);
    }
    if (!isDue) continue;
    const rate = Math.round((1000 * (total.requests - drawn.requests)) / (now - drawn.at));
    drawn = { at: now, requests: total.requests };
    const advice = byMount.rows.flatMap((row) => {
      const mount = mounts.find(({ mountPoint }) => mountPoint === row.place);
      return mount ? adviceFor(row, mount) : [];
    });
    const summary = `${total.requests} requests to Azure in ${Math.round((now - since) / 1000)} s, now ${rate} a second`;
    draw(summary, total, byFolder, [...(lastGap ? [lastGap] : []), ...advice.slice(0, MOST_ADVICE)]);
  }
}

function draw(summary: string, total: Sum, { rows }: Sums, notes: string[]): void {
  const { rows: height, columns: width } = process.stdout;
  const notesHeight = notes.reduce((lines, note) => lines + 1 + Math.ceil(note.length / width), 0);
  const room = height ? Math.max(1, height - notesHeight - 5) : ROWS_IN_A_FILE;
  const cells = ({ calls, requests, billed, bytes }: Sum): string[] =>
    [calls, requests, ...CLASSES.map((name) => billed[name]), formatSize(bytes)].map(String);
  clearScreen();
  print(summary);
  print('');
  printTable(
    [
      HEADING,
      ['(all)', ...cells(total)],
      ...rows.slice(0, room).map(({ program, place, sum }) => [program, ...cells(sum), place]),
    ],
    [...HEADING.keys()].slice(1, -1),
  );
  for (const note of notes) ['', note].forEach(print);
}
