import { ok, strictEqual } from 'node:assert';
import { open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import pLimit from 'p-limit';
import { checkBytes, contentOf, KIB, MIB, numbered, rangesOf, tree, type Range } from './content.js';
import { figure, mib, python, shell, type Workload } from './workload.js';

const SMALL = 16 * KIB;
const TENSOR = 8 * MIB;
const WORKERS = 4;
/** By then dbfs must confirm a file again before it opens it. */
const PAST_FRESHNESS_MS = 1100;

/** One after the other, on one descriptor. */
async function readRanges(dir: string, name: string, size: number, ranges: Range[]): Promise<void> {
  const file = await open(join(dir, name));
  const buffer = Buffer.allocUnsafe(Math.max(...ranges.map(({ length }) => length)));
  try {
    ok((await file.stat()).size === size, `${name} has a wrong size.`);
    for (const { offset, length } of ranges) {
      const { bytesRead } = await file.read(buffer, 0, length, offset);
      ok(bytesRead === length, `${name} ended early.`);
      checkBytes(name, offset, buffer.subarray(0, length));
    }
  } finally {
    await file.close();
  }
}

const readWhole = (dir: string, name: string, size: number) => readRanges(dir, name, size, rangesOf(size, MIB));

const dice = (n: number): number => contentOf('dice', 6 * n, 6).readUIntLE(0, 6);

function shuffled<T>(items: T[]): T[] {
  return items
    .map((item, n) => ({ item, rank: dice(n) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item);
}

function reading(blobs: string[], size: number, timed: (dir: string) => Promise<unknown>): Workload['steps'] {
  return (lake) => ({ seed: () => lake.seed(blobs, size), timed: ({ dir }) => timed(dir) });
}

function inSequence(blobs: string[], size: number): Workload['steps'] {
  return reading(blobs, size, (dir) => Promise.all(blobs.map((blob) => readWhole(dir, blob, size))));
}

/** The program asks for each range only once it has the last. */
function inRanges(blob: string, size: number, ranges: Range[]): Workload['steps'] {
  return reading([blob], size, (dir) => readRanges(dir, blob, size, ranges));
}

/** How a Parquet reader asks: the footer's length, the footer, and two of 16 columns in each row group of 16 MiB. */
function twoColumns(size: number): Range[] {
  const chunks = rangesOf(size, 16 * MIB).flatMap(({ offset, length }) =>
    [0.2, 0.6].map((share) => ({ offset: offset + Math.floor(length * share), length: Math.ceil(length / 16) })),
  );
  return [{ offset: size - 8, length: 8 }, { offset: size - 8 - 48 * KIB, length: 48 * KIB }, ...chunks];
}

/** The script must print `expected`, which is worked out before the clock starts. */
function printing(blobs: string[], size: number, script: string, expected: () => string): Workload['steps'] {
  return (lake) => {
    const wanted = expected();
    return reading(blobs, size, async (dir) => strictEqual(await shell(dir, script), wanted, 'Wrong bytes.'))(lake, '');
  };
}

function mapped(blob: string, size: number): Workload['steps'] {
  const tensors = shuffled(rangesOf(size, TENSOR));
  const code = `import mmap, zlib
file = open("${blob}", "rb")
view = memoryview(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ))
print(*(zlib.crc32(view[at:at + ${TENSOR}]) for at in [${tensors.map(({ offset }) => offset).join()}]))`;
  const sums = () => tensors.map(({ offset, length }) => crc32(contentOf(blob, offset, length))).join(' ');
  return printing([blob], size, python(code), sums);
}

/** Lists the folder, and reads its files in the order that `arrange` gives. */
function byFile(folder: string, count: number, size: number, workers: number, arrange: (names: string[]) => string[]) {
  return reading(numbered(folder, count), size, async (dir) => {
    const names = (await readdir(join(dir, folder))).sort();
    strictEqual(names.length, count, 'The listing has other files.');
    await pLimit(workers).map(arrange(names), (name) => readWhole(dir, `${folder}/${name}`, size));
  });
}

function grep(top: string, folders: number): Workload['steps'] {
  const blobs = tree(top, folders, 10);
  const linesWithX = (blob: string) =>
    contentOf(blob, 0, SMALL)
      .toString('latin1')
      .split('\n')
      .filter((line) => line.includes('x')).length;
  const counts = () => blobs.map((blob) => `${blob}:${linesWithX(blob)}`).join('\n');
  return printing(blobs, SMALL, `grep -rac x ${top} | sort`, counts);
}

/** The program knows the names, and lists nothing. */
function manifest(files: string[], size: number): Workload['steps'] {
  return reading(files, size, (dir) => pLimit(1).map(files, (name) => readWhole(dir, name, size)));
}

/** More than dbfs's memory holds. The first epoch leaves nothing in the page cache, as one larger than the machine would. */
function secondEpoch(count: number): Workload['steps'] {
  const first = `import concurrent.futures, os
def read(entry):
    with open(entry, "rb") as file:
        file.read()
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
list(concurrent.futures.ThreadPoolExecutor(16).map(read, list(os.scandir("epoch"))))`;
  return (lake, local) => ({
    ...byFile('epoch', count, MIB, WORKERS, shuffled)(lake, local),
    warmUp: ({ dir }) => shell(dir, python(first)).then(() => sleep(PAST_FRESHNESS_MS)),
  });
}

export function readWorkloads(scaled: (count: number) => number): Workload[] {
  const [big, each] = [scaled(256) * MIB, scaled(32) * MIB];
  const [parts, images, logs, probes] = [scaled(30), scaled(300), scaled(10), scaled(40)];
  const [listed, samples] = [tree('listed', scaled(4), 20), scaled(320)];
  const scattered = Array.from({ length: probes }, (_, n) => ({
    offset: dice(n) % (big - 64 * KIB),
    length: 64 * KIB,
  }));
  const many = numbered('many', scaled(5000));
  const warm: Workload['steps'] = (lake) => ({
    seed: () => lake.seed(['big'], big),
    warmUp: ({ dir }) => readWhole(dir, 'big', big),
    timed: ({ dir }) => readWhole(dir, 'big', big),
  });
  return [
    { name: 'big-read', summary: `${mib(big)} in sequence`, grows: true, bulk: big, steps: inSequence(['big'], big) },
    { name: 'warm-read', summary: `${mib(big)} again`, steps: warm },
    {
      name: 'eight-readers',
      bulk: 8 * each,
      summary: `${mib(each)} each`,
      steps: inSequence(numbered('eight', 8), each),
    },
    {
      name: 'mmap-read',
      summary: `${mib(big)}, out of order`,
      needs: ['python3'],
      steps: mapped('big', big),
    },
    {
      name: 'columns',
      summary: `2 of 16, in ${mib(big)}`,
      steps: inRanges('big', big, twoColumns(big)),
    },
    { name: 'random-read', summary: `${probes} reads of 64 KiB`, steps: inRanges('big', big, scattered) },
    {
      name: 'head',
      summary: `8 KiB of ${mib(big)}`,
      steps: inRanges('big', big, [{ offset: 0, length: 8 * KIB }]),
    },
    {
      name: 'medium-files',
      summary: `${figure(parts)} of 2 MiB`,
      grows: true,
      steps: byFile('parts', parts, 2 * MIB, 1, (names) => names),
    },
    {
      name: 'shuffled-files',
      summary: `${figure(images)} of 110 kB, ${WORKERS} readers`,
      grows: true,
      steps: byFile('images', images, 110_000, WORKERS, shuffled),
    },
    {
      name: 'grep-tree',
      summary: `${figure(10 * logs)} small files`,
      grows: true,
      steps: grep('logs', logs),
    },
    {
      name: 'one-of-many',
      summary: `a file among ${figure(many.length)}`,
      steps: reading(many, SMALL, (dir) => readWhole(dir, many[many.length >> 1]!, SMALL)),
    },
    {
      name: 'manifest',
      summary: `${figure(listed.length)} files by name`,
      grows: true,
      steps: manifest(listed, 50_000),
    },
    {
      name: 'second-epoch',
      summary: `${figure(samples)} of 1 MiB, \`--disk-cache\``,
      needs: ['python3'],
      daemonFlags: ['--disk-cache', `${2 * samples}M`],
      steps: secondEpoch(samples),
    },
  ];
}
