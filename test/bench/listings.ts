import { ok } from 'node:assert';
import { tree } from './content.js';
import { figure, python, shell, type Workload } from './workload.js';

const FILE_SIZE = 4;

/** The script prints the files that `wanted` matches, in any order. */
function finding(script: string, files: string[], wanted = /^/): Workload['steps'] {
  return (lake) => {
    let found = '';
    const expected = files.filter((name) => wanted.test(name)).join();
    return {
      seed: () => lake.seed(files, FILE_SIZE),
      timed: async ({ dir }) => (found = await shell(dir, script)),
      check: async () => ok(found.split('\n').sort().join() === expected, 'It found other files than are stored.'),
    };
  };
}

export function listingWorkloads(scaled: (count: number) => number): Workload[] {
  const [years, wide] = [scaled(8), scaled(20_000)];
  const [files, folders] = [tree('tree', years, 12, 5), `${figure(1 + 13 * years)} folders`];
  const find = (top: string) => `find ${top} -type f -size ${FILE_SIZE}c`;
  const rglob = `import pathlib
print(*(path for path in pathlib.Path("tree").rglob("*") if path.is_file()), sep="\\n")`;
  const slowWalk = `import os, time
for n, (folder, _, names) in enumerate(os.walk("tree")):
    time.sleep(0.05 * (n % 10 == 0))
    for name in names: print(f"{folder}/{name}")`;
  return [
    { name: 'walk', summary: `find, ${folders}`, grows: true, steps: finding(find('tree'), files) },
    { name: 'rglob', summary: `Python, ${folders}`, needs: ['python3'], steps: finding(python(rglob), files) },
    {
      name: 'slow-walk',
      summary: `${folders}, pausing in every tenth`,
      needs: ['python3'],
      steps: finding(python(slowWalk), files),
    },
    {
      name: 'glob',
      summary: `a third of ${folders}`,
      steps: finding('ls tree/*/*[2468]/*', files, /[2468]\/\d+$/),
    },
    {
      name: 'big-listing',
      summary: `find, ${figure(wide)} names`,
      grows: true,
      steps: finding(find('wide'), tree('wide', wide)),
    },
  ];
}
