/** Machines append to one log, while readers on them keep it open. */
import type { Workload } from '../episode.js';
import { Log } from '../log.js';
import { attempt, type Program } from '../program.js';

const MiB = 1 << 20;
const TURNS = 5;

export const appends: Workload = {
  on: ['plain', 'plain', 'writeBack'],
  async run(episode) {
    const { random, machines, writeBack } = episode;
    // Of a large log, a reader has parts still to fetch, and learns of a new version by them.
    const log = new Log(episode, 'log', random.pick([0, 4000, 6 * MiB, 6 * MiB]));
    await episode.put('log', log.filling);

    const append = (program: Program) =>
      attempt(() =>
        program.withFile('log', 'append', async (fd) => {
          for (let left = 1 + program.random.below(2); left > 0; left--) {
            const { text, intent } = log.next(program);
            await program.stage(intent, () => program.call('write', fd, text));
          }
          // With write-back, only `fsync` tells of a lost race.
          if (writeBack || program.random.oneIn(4)) await program.sync('fsync', fd);
        }),
      );
    const look = (program: Program, fd: number, opened: number) =>
      log.start > 0 && !program.random.oneIn(4)
        ? log.readFilling(program, fd, opened, program.random.below(log.start))
        : log.scan(program, fd, opened, 0);

    const [here, there] = machines;
    const cast = (role: string, on: typeof machines) =>
      Promise.all(on.map((each) => episode.program(each, role, 'ESTALE')));
    const [readers, appenders] = [await cast('reader', [here, there]), await cast('appender', [here, ...machines])];

    // In turns, no append loses a race, so each lands on what a reader has made of the last.
    await episode.together([
      () =>
        readers[0].withFile('log', 'read', async (fd, opened) => {
          for (let turn = 0; turn < TURNS; turn++) {
            await append(random.pick(appenders));
            await attempt(() => look(readers[0], fd, opened));
          }
        }),
    ]);
    await episode.together(
      appenders.map((program) => async () => {
        for (let turn = 0; turn < TURNS; turn++) await program.random.pause(150).then(() => append(program));
      }),
      readers.map(
        (program) => (over) =>
          program.withFile('log', 'read', async (fd, opened) => {
            while (!over() && !program.random.oneIn(8))
              await program.random.pause(80).then(() => look(program, fd, opened));
          }),
      ),
    );
  },
};
