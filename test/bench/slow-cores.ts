/**
 * How dbfs would fare with more cores than this machine has. Each of its threads is held to a share of one core, so that a
 * few real cores act as many slow ones, and neither the server nor the job is in its way.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dbfs, family, type Entrant } from './mounts.js';

const GROUPS = '/sys/fs/cgroup/cpu';
const PERIOD_US = 10_000;

export const SHARE_OF_A_CORE = 0.2;
export const THREAD_COUNTS = [0, 1, 2];

export function assertCoresCanBeSlowed(): void {
  if (process.getuid?.() !== 0 || !existsSync(join(GROUPS, 'cpu.cfs_quota_us'))) {
    throw new Error(`--slow-cores takes root, and the CPU controller of cgroup v1 at ${GROUPS}.`);
  }
}

function slow(thread: string): string {
  const group = join(GROUPS, `dbfs-bench-${thread}`);
  mkdirSync(group);
  writeFileSync(join(group, 'cpu.cfs_period_us'), String(PERIOD_US));
  writeFileSync(join(group, 'cpu.cfs_quota_us'), String(PERIOD_US * SHARE_OF_A_CORE));
  writeFileSync(join(group, 'tasks'), thread);
  return group;
}

/** A slowed thread takes its time to end, and keeps its group busy until then. */
async function remove(group: string): Promise<void> {
  for (let tries = 0; tries < 200 && readFileSync(join(group, 'tasks'), 'utf8') !== ''; tries++) await sleep(50);
  rmdirSync(group);
}

export function onSlowCores(tlsThreads: number): Entrant {
  const entrant = dbfs('dbfs', ['--tls-threads', String(tlsThreads)]);
  return {
    ...entrant,
    async start(lake, workload) {
      const mounted = await entrant.start(lake, workload);
      const groups = family(mounted.pid!).flatMap((pid) => readdirSync(`/proc/${pid}/task`).map(slow));
      return { ...mounted, stop: () => mounted.stop().finally(() => Promise.all(groups.map(remove))) };
    },
  };
}
