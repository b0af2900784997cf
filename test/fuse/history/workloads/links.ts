/** A file with two names is edited by either, also while a walk pushes all that the daemon knows out of its memory. */
import type { Workload } from '../episode.js';
import { attempt } from '../program.js';

const NAMES = ['first', 'second'];
const EDITS = 4;

export const links: Workload = {
  on: ['plain', 'writeBack'],
  async run(episode) {
    const { random, machines, world } = episode;
    const [here, there] = machines;
    const [editor, walker] = [await episode.program(here, 'editor'), await episode.program(here, 'walker')];
    const distant = await episode.program(there, 'reader', 'ESTALE', 'ENOENT');
    await episode.file('first', 'edit -');
    await episode.file('second');
    const link = () => editor.call('link', editor.at('first'), editor.at('second'));
    if (!(await editor.change({ key: 'second', value: 'edit -' }, link))) return;

    episode.given('the walked tree', `${world.tree.files} files`);
    async function walk() {
      const look = walker.look('the walked tree');
      const value = `${await walker.call('walk', walker.at(world.tree.path))} files`;
      episode.facts.push({ kind: 'read', ...look(), value });
    }

    const walksAt = random.below(EDITS);
    async function edit() {
      for (let turn = 0; turn < EDITS; turn++) {
        const [key, other] = random.oneIn(3) ? NAMES : NAMES.toReversed();
        const value = `edit ${turn}`;
        await attempt(() =>
          editor.withFile(key, 'write', async (fd) => {
            if (turn === walksAt) await attempt(walk);
            // The link is not stored, so the daemon may have forgotten it.
            const incidental = (await editor.call('linkCount', fd)) < 2;
            await editor.stage(
              [
                { key, value },
                { key: other, value, incidental },
              ],
              () => editor.call('write', fd, value, 0),
            );
            if (random.oneIn(2)) await editor.sync('fsync', fd);
          }),
        );
        for (const name of NAMES) await editor.readFile(name).then(() => episode.read(name));
      }
    }
    await episode.together(
      [edit],
      [() => distant.random.pause(400).then(() => distant.readFile(distant.random.pick(NAMES)))],
    );
  },
};
