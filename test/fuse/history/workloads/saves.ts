/** Each machine saves, removes and reads one file: in place, by a rename, and through the socket. */
import type { Workload } from '../episode.js';
import { ABSENT } from '../history.js';
import { attempt, type Program } from '../program.js';

const TURNS = 8;
const RACES = ['ESTALE', 'EEXIST', 'ENOENT', 'RESOURCE_CONFLICT', 'RESOURCE_ALREADY_EXISTS', 'RESOURCE_DOES_NOT_EXIST'];

/** A version repeats one line, which says how often. */
const contentsOf = (label: string, lines: number) => `${label} ${lines}\n`.repeat(lines);

function valueOf(text: string) {
  const [label, lines] = text.slice(0, text.indexOf('\n')).split(' ');
  const isWhole = lines !== undefined && text === contentsOf(label, Number(lines) || 0);
  return isWhole ? label : `${text.length} bytes, from ${text.slice(0, 20)} to ${text.slice(-20)}`;
}

export const saves: Workload = {
  on: ['plain'],
  async run(episode) {
    const { random, machines } = episode;
    await episode.file('saved', contentsOf('first', 10), valueOf);
    // A save in place shows half done on its own machine, so then the savers are the only readers there.
    const inPlace = random.oneIn(2);
    const path = episode.path('saved');

    const read = (program: Program) =>
      program.random.oneIn(3)
        ? program.readFile('saved', valueOf, () => program.socket('head', path, 1 << 26))
        : program.readFile('saved', valueOf);

    async function save(program: Program, turn: number) {
      const value = `${program.name}#${turn}`;
      const text = contentsOf(value, program.random.pick([1, 1, 300, 300, 20_000, 20_000, 20_000, 300_000]));
      const change = (work: () => Promise<unknown>) => program.change({ key: 'saved', value }, work);
      const rename = () => change(() => program.call('rename', program.at(value), program.at('saved')));
      const ways = [
        () => change(() => program.socket('put', path, text, true)),
        () => program.writeText(value, text).then(rename),
        () => program.change({ key: 'saved', value: ABSENT }, () => program.call('unlink', program.at('saved'))),
        () => change(() => program.writeText('saved', text)),
        () => change(() => program.writeText('saved', text)),
      ];
      await attempt(program.random.pick(inPlace ? ways : ways.slice(0, 3)));
    }

    const cast = (role: string, on: typeof machines) =>
      Promise.all(on.map((each) => episode.program(each, role, ...RACES)));
    await episode.together(
      (await cast('saver', machines)).map((program) => async () => {
        for (let turn = 0; turn < TURNS; turn++) {
          // Some pauses outlast the second for which an `open` may be out of date.
          await program.random.pause(program.random.oneIn(8) ? 1500 : 100);
          await (program.random.oneIn(2) ? save(program, turn) : read(program));
        }
      }),
      (await cast('reader', inPlace ? [] : machines.slice(0, 2))).map(
        (program) => () => program.random.pause(200).then(() => read(program)),
      ),
    );
  },
};
