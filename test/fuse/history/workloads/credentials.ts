/** Callers of one socket rename and list blobs by their URIs, some with a SAS that may only read. */
import type { Workload } from '../episode.js';
import { ABSENT } from '../history.js';
import type { Program } from '../program.js';

const FILES = 10;
const [FULL, READ_ONLY] = ['racwdl', 'rl'];

export const credentials: Workload = {
  on: ['unmounted'],
  async run(episode) {
    const { uri, options } = episode.container;
    const folder = `${uri}/${episode.name}`;
    const [here] = episode.machines;
    for (let n = 0; n < FILES; n++) await Promise.all([episode.file(`old${n}`, `file ${n}`), episode.file(`new${n}`)]);

    const move = (program: Program, permissions: string, first: number) => async () => {
      const forbidden = permissions === READ_ONLY;
      for (let n = first; n < FILES; n += 2) {
        const changes = [
          { key: `old${n}`, value: ABSENT, forbidden },
          { key: `new${n}`, value: `file ${n}`, forbidden },
        ];
        await program.change(changes, () =>
          program.socket('mv', `${folder}/old${n}`, `${folder}/new${n}`, false, options(permissions)),
        );
      }
    };
    const list = (program: Program, permissions: string) => () => program.socket('ls', folder, options(permissions));
    await episode.together(
      [
        move(await episode.program(here, 'owner'), FULL, 0),
        move(await episode.program(here, 'guest', 'PERMISSION_DENIED'), READ_ONLY, 1),
      ],
      [list(await episode.program(here, 'lister'), FULL), list(await episode.program(here, 'lister'), READ_ONLY)],
    );
  },
};
