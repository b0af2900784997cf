/** Whole trees and large files, by `dbfs cp` and `rm`, and again by `dbutils.fs` in Python. */
import { deepStrictEqual, ok } from 'node:assert';
import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { checkBytes, MIB, tree } from './content.js';
import type { Lake } from './lake.js';
import { figure, mib, shell, type Commands, type Steps, type Workload } from './workload.js';
import { writeFiles } from './writes.js';

const OUT = 'out';
const SMALL = 8000;

interface Load {
  readonly name: 'tree' | 'big';
  readonly summary: string;
  /** Below `OUT`. A copy's source has the bytes of these names too. */
  readonly files: string[];
  readonly size: number;
}

async function checkLocal(local: string, { files, size }: Load): Promise<void> {
  const found = await shell(local, `find ${OUT} -type f -printf '%p %s\\n' | sort`);
  deepStrictEqual(found, files.map((name) => `${name} ${size}`).join('\n'));
  for (const name of files) {
    let offset = 0;
    for await (const chunk of createReadStream(join(local, name), { highWaterMark: MIB })) {
      checkBytes(name, offset, chunk);
      offset += chunk.length;
    }
  }
}

function jobs(load: Load, python: boolean): Workload[] {
  const { files, size } = load;
  const isTree = load.name === 'tree';
  const job = (name: string, steps: Workload['steps']): Workload => ({
    name: `${load.name}-${name}${python ? '-py' : ''}`,
    summary: `${python ? 'dbutils.fs.' : 'dbfs '}${name === 'removed' ? 'rm' : 'cp'}, ${load.summary}`,
    by: 'commands',
    extra: python || name === 'again',
    grows: isTree,
    ...(python && { needs: ['python3'] }),
    steps,
  });
  const seed = (lake: Lake, names: string[], at = OUT) =>
    lake.call('clear', OUT).then(() => lake.call('seed', names, size, at));
  async function checkStored(lake: Lake, names: string[]): Promise<void> {
    ok(await lake.call('holds', OUT, names, size), 'The lake does not hold what it should.');
    await lake.call('check', OUT, null);
  }
  const upload = (name: string): Workload => ({
    ...job(name, (lake, local): Steps => {
      const copy = ({ commands }: { commands: Commands }) => commands.copy(join(local, OUT), OUT, python);
      const steps = { seed: () => seed(lake, []), timed: copy, check: () => checkStored(lake, files) };
      return name === 'again' ? { ...steps, warmUp: copy } : steps;
    }),
    prepare: (local) => writeFiles(local, files, size),
  });
  const down = job('down', (lake, local) => ({
    seed: () => rm(join(local, OUT), { recursive: true, force: true }).then(() => seed(lake, files)),
    timed: ({ commands }) => commands.copy(OUT, join(local, OUT), python),
    check: () => checkLocal(local, load),
  }));
  const source = `${OUT}-source`;
  const within = job('within', (lake) => ({
    seed: () => seed(lake, files, source),
    timed: ({ commands }) => commands.copy(source, OUT, python),
    check: () => checkStored(lake, files),
  }));
  const removed = job('removed', (lake) => ({
    seed: () => seed(lake, files),
    timed: ({ commands }) => commands.remove(OUT, python),
    check: () => checkStored(lake, []),
  }));
  const copies = [down, upload('up'), within];
  return isTree ? [...copies, upload('again'), removed] : copies;
}

export function transferWorkloads(scaled: (count: number) => number): Workload[] {
  const [files, size] = [tree(OUT, scaled(100), 4, 3), scaled(256) * MIB];
  const loads: Load[] = [
    { name: 'tree', summary: `${figure(files.length)} files`, files, size: SMALL },
    { name: 'big', summary: mib(size), files: [`${OUT}/big`], size },
  ];
  return [false, true].flatMap((python) => loads.flatMap((load) => jobs(load, python)));
}
