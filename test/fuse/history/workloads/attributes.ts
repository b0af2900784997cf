/** Each machine sets the mode, the owner and the time of one file or folder. None may undo what it did not set. */
import type { Workload } from '../episode.js';
import { attempt, type Program } from '../program.js';

const TURNS = 6;
const UNSET = 'unset';
/** Few, so that a machine often sets what its cache shows already. */
const [MODES, OWNERS] = [
  ['700', '750', '711'],
  [1001, 1002, 1003],
];

export const attributes: Workload = {
  on: ['plain'],
  async run(episode) {
    const programs = await Promise.all(episode.machines.map((machine) => episode.program(machine, 'setter', 'ESTALE')));
    const kind = episode.random.pick(['folder', 'file', 'edited file']);
    const [first] = programs;
    if (kind === 'folder') await first.call('mkdir', first.at('target'), 0o755);
    else await first.writeText('target', 'text');

    // A write moves a file's time, and a folder's is not always stored.
    const keys = kind === 'file' ? ['mode', 'owner', 'mtime'] : ['mode', 'owner'];
    async function stored(): Promise<Record<string, string>> {
      const { mode, uid, mtime } = (await episode.blob('target').getProperties()).metadata!;
      const owner = OWNERS.includes(Number(uid)) ? uid : UNSET;
      return { mode: MODES.find((each) => mode?.endsWith(each)) ?? UNSET, owner, mtime: String(Date.parse(mtime)) };
    }
    async function read() {
      const look = episode.look('target');
      const values = await stored();
      for (const key of keys) episode.facts.push({ kind: 'read', ...look(), key, value: values[key] });
    }
    const initial = await stored();
    for (const key of keys) episode.given(key, initial[key]);
    episode.audit(read);

    function set(program: Program) {
      const { random } = program;
      const [mode, owner, seconds] = [random.pick(MODES), random.pick(OWNERS), 1e9 + random.below(3)];
      const change = (key: string, value: unknown, call: string, ...args: number[]) =>
        program.change({ key, value: String(value) }, () => program.call(call, program.at('target'), ...args));
      return random.pick([
        () => change('mode', mode, 'chmod', parseInt(mode, 8)),
        () => change('owner', owner, 'chown', owner, owner),
        () => change('mtime', seconds * 1000, 'utimes', seconds, seconds),
        ...(kind === 'edited file' ? [() => attempt(() => program.writeText('target', 'more', 'append'))] : []),
      ])();
    }
    await episode.together(
      programs.map((program) => async () => {
        for (let turn = 0; turn < TURNS; turn++) {
          await program.random.pause(120);
          await set(program);
          await read();
        }
      }),
    );
  },
};
