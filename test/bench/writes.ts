/** A write is timed until the server holds it, whenever `close` returned. Then its bytes are checked. */
import { mkdir, open, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { contentOf, KIB, MIB, rangesOf, tree } from './content.js';
import type { Lake } from './lake.js';
import { figure, mib, shell, type Workload } from './workload.js';

const OUT = 'out';
const BIG = `${OUT}/big`;
const SMALL = 16 * KIB;
const LINE = 14;
const POLL_MS = 10;
const STORED_WITHIN_MS = 10_000;

interface Job {
  /** All that the lake must hold below `out` in the end. */
  readonly files: string[];
  readonly size: number;
  /** The blob whose bytes they have, if not their own. */
  readonly like?: string;
  seed?(lake: Lake): Promise<unknown>;
  warmUp?(dir: string): Promise<unknown>;
  /** A script gets the local folder as $1. */
  readonly work: string | ((dir: string) => Promise<unknown>);
}

function writing({ files, size, like, seed, warmUp, work }: Job): Workload['steps'] {
  return (lake, local) => ({
    seed: () => lake.call('clear', OUT).then(() => seed?.(lake)),
    warmUp: async ({ dir }) => warmUp?.(dir),
    async timed({ dir }) {
      await (typeof work === 'string' ? shell(dir, work, local) : work(dir));
      for (const deadline = Date.now() + STORED_WITHIN_MS; !(await lake.call('holds', OUT, files, size));) {
        if (Date.now() > deadline) throw new Error('The lake does not hold what was written.');
        await sleep(POLL_MS);
      }
    },
    check: () => lake.call('check', OUT, like ?? null),
  });
}

export async function writeFiles(dir: string, names: string[], size: number): Promise<void> {
  for (const name of names) {
    await mkdir(dirname(join(dir, name)), { recursive: true });
    await writeFile(
      join(dir, name),
      rangesOf(size, MIB).map(({ offset, length }) => contentOf(name, offset, length)),
    );
  }
}

function bigFileWorkloads(size: number): Workload[] {
  const append = writing({
    files: [BIG],
    size: size + LINE,
    seed: (lake) => lake.call('seed', [BIG], size).then(() => lake.call('cutIntoBlocks', BIG)),
    warmUp: (dir) => stat(join(dir, OUT)),
    async work(dir) {
      const file = await open(join(dir, BIG), 'a');
      await file.write(contentOf(BIG, size, LINE)).finally(() => file.close());
    },
  });
  const seed = (lake: Lake) => lake.seed(['big'], size);
  return [
    {
      name: 'big-write',
      bulk: size,
      summary: `cp, ${mib(size)}`,
      grows: true,
      prepare: (local) => writeFiles(local, [BIG], size),
      steps: writing({ files: [BIG], size, work: `mkdir ${OUT}; cp "$1/${BIG}" ${BIG}` }),
    },
    {
      name: 'copy-within',
      summary: `cp, ${mib(size)}`,
      steps: writing({ files: [BIG], size, like: 'big', seed, work: `mkdir ${OUT}; cp big ${BIG}` }),
    },
    { name: 'append', summary: `a line to ${mib(size)}`, steps: append },
  ];
}

function treeWorkloads(files: string[]): Workload[] {
  const named = (name: string) => ({ name, summary: `${figure(files.length)} small files`, grows: true });
  const prepare = async (local: string) => {
    await writeFiles(local, files, SMALL);
    await shell(local, `find ${OUT} -type f | sort | tar -cf tree.tar -T -`);
  };
  const copying = (work: string) => ({ prepare, steps: writing({ files, size: SMALL, work }) });
  const seed = (lake: Lake) => lake.call('seed', files, SMALL);
  return [
    { ...named('untar'), needs: ['tar'], ...copying('tar -xf "$1/tree.tar" --no-same-owner') },
    { ...named('rsync'), needs: ['tar', 'rsync'], ...copying(`rsync -rt "$1/${OUT}" .`) },
    { ...named('remove-tree'), steps: writing({ files: [], size: 0, seed, work: `rm -r ${OUT}` }) },
  ];
}

export function writeWorkloads(scaled: (count: number) => number): Workload[] {
  const workloads = [...bigFileWorkloads(scaled(256) * MIB), ...treeWorkloads(tree(OUT, scaled(3), 10))];
  return workloads.map((workload) => ({ ...workload, writes: true }));
}
