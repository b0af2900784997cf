/** Under write-back, a job writes files that are slow to upload and then a marker. Whoever sees the marker must find them. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Workload } from '../episode.js';
import { ABSENT } from '../history.js';

const JOBS = 3;
/** Only bounds the watching. Whether the marker arrives is judged at the end. */
const WATCH_MS = 10_000;

export const markers: Workload = {
  on: ['writeBack'],
  async run(episode) {
    const { random, machines } = episode;
    const job = await episode.program(machines[0], 'job');
    const move = (call: string, from: string, to: string) => job.call(call, job.at(from), job.at(to));

    for (let n = 0; n < JOBS; n++) {
      const [draft, done] = [`attempt${n}`, `done${n}`];
      const written = () => job.writeText(draft, 'done');
      const plain = { key: done, value: 'done', prepare: written };
      const { key, value, prepare, publish } = random.pick([
        { key: done, value: '', prepare: async () => {}, publish: () => job.writeText(done, '', 'create') },
        { ...plain, publish: () => move('rename', draft, done) },
        { ...plain, publish: () => move('link', draft, done) },
        { ...plain, publish: () => job.socket('mv', episode.path(draft), episode.path(done)) },
        { ...plain, value: '', publish: () => job.socket('put', episode.path(done), '') },
        {
          ...plain,
          prepare: () => written().then(() => move('link', draft, `twin${n}`)),
          publish: () => move('rename', draft, done),
        },
        {
          ...plain,
          publish: () =>
            job.writeText(`.${done}.Xa3bQz`, 'done', 'create').then(() => move('rename', `.${done}.Xa3bQz`, done)),
        },
        {
          key: `${done}/manifest`,
          value: 'done',
          prepare: () => job.call('mkdir', job.at(draft)).then(() => job.writeText(`${draft}/manifest`, 'done')),
          publish: () => move('rename', draft, done),
        },
      ]);
      const parts = [0, 1].map((part) => `slow${n}.${part}`);
      for (const name of [key, ...parts]) await episode.file(name);
      await prepare();

      let watchUntil = Infinity;
      async function write() {
        for (const part of parts) {
          const hidden = `.${part}.Yb4cRz`;
          const save = random.pick([
            () => job.writeText(part, part),
            () => job.writeText(hidden, part, 'create').then(() => move('rename', hidden, part)),
          ]);
          if (!(await job.change({ key: part, value: part }, save))) return false;
        }
        return job.change({ key, value, after: parts }, publish);
      }
      async function watch() {
        while ((await episode.read(key)) === ABSENT && Date.now() < watchUntil) await sleep(20);
        await Promise.all(parts.map((part) => episode.read(part)));
      }
      await episode.together([async () => (watchUntil = (await write()) ? Date.now() + WATCH_MS : 0), watch]);
    }
  },
};
