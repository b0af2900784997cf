/** The soak's stages. Each loads its code only when it runs, so that one which is broken does not stop the others. */
import { execFileSync } from 'node:child_process';
import type { Budget } from './budget.js';
import { installKernel, type KernelVersion } from './kernels/debian-kernel.js';

export interface Stage {
  /** At scale 1, on two quiet cores. */
  minutes: number;
  prepare?(): unknown;
  /** Resolves to its extent, in a line. */
  run(budget: Budget): Promise<string>;
}

/** This makes .venv, with the packages and Java. */
const installPython = () => execFileSync('test/python/run', ['--version'], { stdio: 'inherit' });

const onKernel = (version: KernelVersion): Stage => ({
  minutes: 3,
  prepare: () => installKernel(version),
  run: async (budget) => (await import('./kernels/guest.js')).historyOnKernel(version, budget),
});

export const STAGES = {
  model: { minutes: 2, run: async (budget) => (await import('./models.js')).modelOnStores(budget) },
  'mounted-model': { minutes: 1, run: async (budget) => (await import('./models.js')).modelOnMounts(budget) },
  history: { minutes: 4, run: async (budget) => (await import('./histories.js')).histories(budget) },
  kills: { minutes: 1.5, run: async (budget) => (await import('./kills.js')).kills(budget) },
  'lock-holders': { minutes: 1, run: async () => (await import('../mounted/lock-holders.js')).locksOutliveHolders() },
  takeovers: {
    minutes: 3,
    prepare: installPython,
    run: async (budget) => (await import('../takeovers/campaigns.js')).takeovers(budget),
  },
  sweep: { minutes: 5, prepare: installPython, run: async (budget) => (await import('./sweeps.js')).sweeps(budget) },
  'linux-5.10': onKernel('5.10'),
  'linux-6.1': onKernel('6.1'),
} satisfies Record<string, Stage>;

export type StageName = keyof typeof STAGES;
