/** A log that programs keep open is renamed again and again, by itself and with its folder, by the mount and by the socket. */
import type { Workload } from '../episode.js';
import { Log } from '../log.js';
import type { Program } from '../program.js';

const MOVES = 4;

export const moves: Workload = {
  on: ['plain', 'writeBack'],
  async run(episode) {
    const { random, machines } = episode;
    const places = ['folder0/log0'];
    const log = new Log(episode, 'the moved log', random.pick([0, 4000, 5 << 20]), places);
    await episode.put(places[0], log.filling);
    const [mover, reader, ...writers] = await Promise.all(
      ['mover', 'reader', 'writer', 'writer'].map((role) => episode.program(machines[0], role)),
    );

    async function move() {
      for (let n = 1; n <= MOVES; n++) {
        await random.pause(150);
        const [folder, file] = places.at(-1)!.split('/');
        const whole = random.oneIn(2);
        const [from, to] = whole ? [folder, `folder${n}`] : [`${folder}/${file}`, `${folder}/log${n}`];
        places.push(whole ? `${to}/${file}` : to);
        // With fuse-native, the mount does not hear of the socket's renames.
        if (random.oneIn(3) && episode.world.driver === 'kernel')
          await mover.socket('mv', episode.path(from), episode.path(to), true);
        else await mover.call('rename', mover.at(from), mover.at(to));
      }
    }
    const write = (program: Program, fd: number) => async () => {
      await program.random.pause(120);
      const { text, intent } = log.next(program);
      await program.stage(intent, () => program.call('write', fd, text));
      if (program.random.oneIn(3)) await program.sync('fsync', fd);
    };
    const read = (fd: number, opened: number) => () =>
      reader.random.pause(100).then(() => log.scan(reader, fd, opened, 0, { follows: true }));

    await reader.withFile(places[0], 'read', (reading, opened) =>
      writers[0].withFile(places[0], 'append', (first) =>
        writers[1].withFile(places[0], 'append', (second) =>
          episode.together([move], [write(writers[0], first), write(writers[1], second), read(reading, opened)]),
        ),
      ),
    );
  },
};
