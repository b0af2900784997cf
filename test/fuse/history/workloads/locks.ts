/** Under a lock, programs read a ledger and write it again with one more record. A second holder would lose one. */
import type { Workload } from '../episode.js';
import { Log } from '../log.js';
import { attempt, type Program } from '../program.js';

const [TURNS, TRIES] = [3, 12];

export const locks: Workload = {
  on: ['plain', 'plain', 'writeBack'],
  async run(episode) {
    const { random, machines, writeBack } = episode;
    const call = random.pick(['flock', 'flock', 'setlk'] as const);
    const locked = random.pick(['given', 'new.lock', 'ledger']);
    const ledger = new Log(episode, 'ledger');
    await episode.put('ledger', '');
    // A holder sees what the last one wrote, whatever the mount may cache.
    const scan = (program: Program, fd: number, since: number) => ledger.scan(program, fd, since, 0, { lagMs: 0 });

    async function work(program: Program, held: number, exclusive: boolean) {
      const since = performance.now();
      const old = await (locked === 'ledger'
        ? scan(program, held, since)
        : program.withFile('ledger', 'read', (fd) => scan(program, fd, since)));
      await program.random.pause(40);
      if (!exclusive) return;
      const { text, intent } = ledger.next(program, { queuedUnderLock: writeBack });
      if (locked === 'ledger') {
        await program.stage(intent, () => program.call('write', held, text, old.length));
        return program.sync('fsync', held);
      }
      const rename = () => program.call('rename', program.at(program.name), program.at('ledger'));
      const ways = [
        () => program.writeText('ledger', old + text),
        () => program.writeText('ledger', text, 'append'),
        () => program.writeText(program.name, old + text).then(rename),
      ];
      await program.change(intent, program.random.pick(ways));
    }

    async function turn(program: Program, fd: number) {
      // A shared lock on a file that has data keeps no other machine out.
      const exclusive = locked === 'ledger' || !program.random.oneIn(4);
      const waits = program.random.oneIn(3);
      const lock = (type: 'shared' | 'exclusive' | 'none') => program.call(call, fd, type, waits);
      for (let tries = 1; await attempt(() => lock(exclusive ? 'exclusive' : 'shared')); tries++) {
        if (tries === TRIES) return;
        await program.random.pause(200);
      }
      const hold = {
        kind: 'hold' as const,
        key: locked,
        exclusive,
        machine: program.machine.name,
        begin: performance.now(),
      };
      await work(program, fd, exclusive).finally(() => episode.facts.push({ ...hold, end: performance.now() }));
      if (program.random.oneIn(2)) await lock('none');
    }

    // fuse-native keeps locks on the machine.
    const places = episode.world.driver === 'kernel' ? [machines[0], ...machines] : [machines[0], machines[0]];
    // A reader that takes no lock may keep a holder on its machine from moving on to the newer version.
    const onlookers =
      locked === 'ledger' && random.oneIn(2) ? [await episode.program(machines[0], 'onlooker', 'ESTALE')] : [];
    const allowed = ['EAGAIN', ...onlookers.map(() => 'ESTALE')];
    const programs = await Promise.all(places.map((machine) => episode.program(machine, 'holder', ...allowed)));
    await episode.together(
      programs.map((program) => async () => {
        for (let left = TURNS; left > 0; left--) {
          await program.random.pause(100);
          await attempt(() => program.withFile(locked, 'lock', (fd) => turn(program, fd)));
        }
      }),
      onlookers.map(
        (program) => () =>
          program.withFile('ledger', 'read', async (fd, opened) => {
            for (let left = 2; left > 0; left--)
              await ledger.scan(program, fd, opened, 0).then(() => program.random.pause(200));
          }),
      ),
    );
  },
};
