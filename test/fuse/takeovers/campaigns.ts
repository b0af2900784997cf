/** The model test and a Spark job, side by side on one daemon, through many restarts and then many crashes. */
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { startDaemon } from '../../support/daemon.js';
import { startLake } from '../mounted/lake.js';
import type { Budget } from '../soak/budget.js';
import { modelThroughCrashes, modelThroughRestarts } from './model.js';
import { startSparkJob } from './spark.js';

const [RESTARTS, CRASHES] = [25, 15];

async function campaign(kind: 'restarts' | 'crashes', count: number, seed: number) {
  // The model times its signals by the requests on its links, so Spark has others.
  const startLakes = () => Promise.all([startLake('blob'), startLake('datalake')]);
  const [daemon, lakes, sparkLakes] = await Promise.all([startDaemon(), startLakes(), startLakes()]);
  try {
    const [flat, tree] = await Promise.all(sparkLakes.map((lake) => lake.mount(daemon)));
    // Through the mount, Java takes a call that a crash has failed for a missing file, so no daemon could keep it right.
    const throughMount = kind === 'restarts' ? [`file:${flat.dir}/m`, `file:${tree.dir}/m`] : [];
    const folders = [`dbfs:${flat.point}/t`, `dbfs:${tree.point}/t`, ...throughMount];
    const endJob = await startSparkJob(daemon, resolve('.venv/bin/python'), folders);
    const times: number[] = [];
    const onTakeover = (ms: number) => times.push(ms) % 20 === 0 && console.warn(`${times.length} ${kind}`);
    const model = kind === 'restarts' ? modelThroughRestarts : modelThroughCrashes;
    const [steps] = await Promise.allSettled([model(daemon, lakes, { count, seed, onTakeover })]);
    const rounds = await endJob();
    if (steps.status === 'rejected') throw steps.reason;
    const allowed = kind === 'restarts' ? ['right'] : ['right', 'error'];
    assert.deepEqual(
      rounds.filter(({ outcome }) => !allowed.includes(outcome)),
      [],
    );
    const right = rounds.filter(({ outcome }) => outcome === 'right').length;
    assert.ok(right > 0, `No round of the Spark job ended well: ${rounds[0]?.detail}`);
    const [median, longest] = [times.length >> 1, -1].map((at) => Math.round(times.toSorted((a, b) => a - b).at(at)!));
    const spark = `${right} of ${rounds.length} Spark rounds ended well`;
    return `${times.length} ${kind} (median ${median} ms, longest ${longest} ms), ${steps.value} steps, ${spark}`;
  } catch (error) {
    console.error(
      daemon
        .log()
        .split('\n')
        .filter((line) => !line.includes('"level":"info"'))
        .slice(-30)
        .join('\n'),
    );
    throw error;
  } finally {
    await Promise.all([daemon.stop(), ...[...lakes, ...sparkLakes].map((lake) => lake.stop())]);
  }
}

export async function takeovers({ scale, seed }: Budget) {
  const restarts = await campaign('restarts', Math.ceil(RESTARTS * scale), seed);
  return `${restarts}; ${await campaign('crashes', Math.ceil(CRASHES * scale), seed)}`;
}
