/** Writers and a mapper on one machine fill the cells of the same pages. Each cell is written once, with a byte of its own. */
import type { Workload } from '../episode.js';
import type { Look } from '../history.js';
import type { Program } from '../program.js';

const [CELLS, CELL] = [90, 70];
const LENGTH = CELLS * CELL;
const WRITES = 4;
const FIRST_BYTE = '!'.charCodeAt(0);

const keyOf = (cell: number) => `cell ${cell} of pages`;

export const pages: Workload = {
  on: ['plain', 'plain', 'writeBack'],
  opensDrafts: true,
  async run(episode) {
    const { random, machines } = episode;
    const [here, there] = machines;
    const start = random.oneIn(4) ? 5 << 20 : 0;
    let taken = 0;
    for (let cell = 0; cell < CELLS; cell++) episode.given(keyOf(cell), '\0');

    /** A read may meet a write half way, so each byte is judged alone. */
    function note(look: Look, text: string) {
      for (let cell = 0; cell < CELLS; cell++) {
        for (const value of new Set(text.slice(cell * CELL, (cell + 1) * CELL))) {
          episode.facts.push({ kind: 'read', ...look, key: keyOf(cell), value });
        }
      }
    }
    episode.audit(async () => {
      const look = episode.look('pages');
      const text = (await episode.get('pages')) ?? '';
      note(look(), text.slice(start).padEnd(LENGTH, '\0'));
    });

    async function fillCell(program: Program, put: (text: string, at: number) => Promise<unknown>) {
      await program.random.pause(80);
      if (taken === CELLS) return;
      const cell = taken++;
      const value = String.fromCharCode(FIRST_BYTE + cell);
      await program.stage({ key: keyOf(cell), value }, () => put(value.repeat(CELL), cell * CELL));
    }
    async function write(program: Program, fd: number) {
      for (let left = WRITES; left > 0; left--) {
        const slowly = !program.random.oneIn(3);
        await fillCell(program, (text, at) =>
          slowly ? program.writeSlowly(fd, text, start + at) : program.call('write', fd, text, start + at),
        );
        if (program.random.oneIn(4)) await program.sync('fsync', fd);
      }
    }
    const map = (program: Program) => (over: () => boolean) =>
      program.withFile('pages', 'edit', (fd) =>
        program.withMapping(fd, LENGTH, start, true, async (mapping) => {
          do await fillCell(program, (text, at) => program.call('store', mapping + at, text));
          while (!over() && !program.random.oneIn(8));
          await program.sync('msync', mapping, LENGTH);
        }),
      );
    const watch = (program: Program) => () =>
      program.withFile('pages', 'read', async (fd, opened) => {
        async function read(bytes: () => Promise<string>) {
          for (let left = 3; left > 0; left--) {
            await program.random.pause(150);
            const look = program.look('pages', opened);
            const text = await bytes();
            note({ ...look(), follows: program.machine === here }, text);
          }
        }
        if (program.machine !== here || program.random.oneIn(2))
          await read(() => program.call('read', fd, LENGTH, start));
        else await program.withMapping(fd, LENGTH, start, false, (at) => read(() => program.call('load', at, LENGTH)));
      });

    const [maker, writer, mapper, reader] = await Promise.all(
      ['maker', 'writer', 'mapper', 'reader'].map((role) => episode.program(here, role)),
    );
    const distant = await episode.program(there, 'reader', 'ESTALE', 'ENOENT');
    await maker.withFile('pages', 'replace', async (made) => {
      await maker.call('ftruncate', made, start + LENGTH);
      if (random.oneIn(2)) await maker.sync('fsync', made);
      await episode.together(
        [
          () => write(maker, made),
          () => writer.withFile('pages', random.pick(['write', 'edit']), (fd) => write(writer, fd)),
        ],
        [map(mapper), watch(reader), watch(distant)],
      );
    });
  },
};
