/** All machines try to make the same new name at once, as table formats do to commit. */
import type { Workload } from '../episode.js';
import type { Program } from '../program.js';

const NAMES = 5;

export const claims: Workload = {
  on: ['plain'],
  async run(episode) {
    const { random, machines } = episode;
    const programs = await Promise.all(
      [machines[0], ...machines].map((each) => episode.program(each, 'claimant', 'EEXIST')),
    );
    const ways = ['mkdir', 'link', 'create', ...(episode.world.driver === 'kernel' ? ['renameNoReplace'] : [])];
    for (let n = 0; n < NAMES; n++) {
      const [key, way] = [`commit${n}`, random.pick(ways)];
      if (way !== 'mkdir') await episode.file(key);
      async function claim(program: Program) {
        const draft = `${program.name}.${n}`;
        if (way !== 'mkdir' && way !== 'create') await program.writeText(draft, draft);
        await program.random.pause(15);
        await program.change({ key, value: draft, exclusive: true }, () => {
          if (way === 'mkdir') return program.call('mkdir', program.at(key));
          if (way === 'create') return program.writeText(key, draft, 'create');
          return program.call(way, program.at(draft), program.at(key));
        });
      }
      await episode.together(programs.map((program) => () => claim(program)));
    }
  },
};
