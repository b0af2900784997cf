/** One program writes a new file from start to end, while readers on its machine and on another wait at that end. */
import type { Workload } from '../episode.js';
import { Log } from '../log.js';
import type { Program } from '../program.js';

const RECORDS = 8;
/** A read of it that goes to the store is still under way at the next write. */
const NAME = 'slow';

export const growth: Workload = {
  on: ['plain', 'plain', 'writeBack'],
  opensDrafts: true,
  async run(episode) {
    const { random, machines } = episode;
    const [here, there] = machines;
    const log = new Log(episode, NAME, random.pick([4000, (5 << 20) + 100]));
    const writer = await episode.program(here, 'writer');
    const readers = await Promise.all([1, 2].map(() => episode.program(here, 'reader')));
    const distant = await episode.program(there, 'reader', 'ESTALE', 'ENOENT');

    const follow = (program: Program, longestPauseMs: number) => (over: () => boolean) =>
      program.withFile(NAME, 'read', async (fd, opened) => {
        for (let slot = 0; !over(); await program.random.pause(longestPauseMs)) {
          const text = await log.scan(program, fd, opened, slot, { follows: program.machine === here });
          slot = Math.max(0, slot + log.slotsIn(text) - 1);
        }
      });

    await writer.withFile(NAME, 'replace', async (fd) => {
      await writer.call('write', fd, log.filling);
      async function write() {
        for (let slot = 0; slot < RECORDS; slot++) {
          if (random.oneIn(2)) await writer.sync('fsync', fd);
          await random.pause(60);
          const { text, intent } = log.next(writer);
          const offset = log.offsetOf(slot);
          await writer.stage(intent, () =>
            random.oneIn(3) ? writer.writeSlowly(fd, text, offset) : writer.call('write', fd, text, offset),
          );
        }
      }
      await episode.together([write], [...readers.map((reader) => follow(reader, 20)), follow(distant, 200)]);
    });
  },
};
