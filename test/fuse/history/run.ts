/** One run of the history test: episodes side by side on the same daemons, which are restarted and crashed meanwhile. */
import pLimit from 'p-limit';
import { check } from './check.js';
import { Episode } from './episode.js';
import type { History, Violation } from './history.js';
import { Random } from './random.js';
import { WORKLOADS, type WorkloadName } from './workloads/index.js';
import { startWorld, type World, type WorldOptions } from './world.js';

export interface RunOptions extends WorldOptions {
  seed: number;
  /** Each round has one episode of each workload. */
  rounds: number;
  workloads?: WorkloadName[];
  atOnce?: number;
  /** No restarts and no crashes. */
  calm?: boolean;
}

export interface Verdict {
  episode: string;
  container: string;
  history: History;
  violations: Violation[];
}

export interface Outcome {
  verdicts: Verdict[];
  restarts: number;
  crashes: number;
  /** Each daemon's, by the name of its machine. */
  logs: Record<string, string>;
}

const EPISODES_PER_DISTURBANCE = 4;

async function play(world: World, { seed, rounds, workloads, atOnce = 4, calm }: RunOptions) {
  const names = workloads ?? (Object.keys(WORKLOADS) as WorkloadName[]);
  const episodes = Array.from({ length: rounds }, (_, round) =>
    names.map((name) => new Episode(world, `${name}-${round}`, WORKLOADS[name], seed)),
  ).flat();
  const random = new Random(`${seed} disturbances`);
  const inTurn = pLimit(1);
  let disturbances = 0;
  async function disturb() {
    const machine = random.pick(world.machines);
    await random.pause(800);
    await (disturbances++ % 2 === 0 ? machine.restart() : machine.crash());
  }
  const limit = pLimit(atOnce);
  const inPeace = Math.min(names.length, episodes.length >> 1);
  // fuse-native has no restart, and a crash ends its mount.
  const isDisturbed = (at: number) =>
    !calm && world.driver === 'kernel' && at >= inPeace && (at - inPeace) % EPISODES_PER_DISTURBANCE === 0;
  await limit
    .map(episodes, (episode, at) => Promise.all([episode.run(), isDisturbed(at) && inTurn(disturb)]))
    .finally(() => limit.clearQueue());
  return episodes;
}

export async function runHistories(options: RunOptions): Promise<Outcome> {
  const world = await startWorld(options);
  const { machines } = world;
  const logs = () => Object.fromEntries(machines.map(({ name, daemon }) => [name, daemon.log()]));
  try {
    const verdicts: Verdict[] = [];
    for (const episode of await play(world, options)) {
      const history = await episode.history();
      verdicts.push({ episode: episode.name, container: episode.container.name, history, violations: check(history) });
    }
    const restarts = machines.reduce((sum, { restarts }) => sum + restarts, 0);
    return { verdicts, restarts, crashes: machines.flatMap(({ crashes }) => crashes).length, logs: logs() };
  } catch (error) {
    for (const [name, log] of Object.entries(logs())) console.error(`The log of ${name} ends:\n${log.slice(-3000)}`);
    throw error;
  } finally {
    await world.stop();
  }
}
