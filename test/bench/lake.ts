/** The benchmark's side of its server. */
import { fork } from 'node:child_process';
import { on } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Commands } from './server.js';

const QUIET_MS = 40;

interface Address {
  readonly endpoint: string;
  readonly account: string;
  readonly sas: string;
  /** The authority of its certificate. */
  readonly caFile: string;
}

export type Lake = Awaited<ReturnType<typeof startLake>>;

export async function startLake(namespace: 'flat' | 'hierarchical') {
  const execArgv = [...process.execArgv, '--expose-gc'];
  const server = fork(new URL('./server.ts', import.meta.url), [namespace], { execArgv });
  const answers = on(server, 'message', { close: ['exit'] });
  const seeded = new Set<string>();

  async function answer<T>(): Promise<T> {
    const { value } = await answers.next();
    const [{ result, error }] = value ?? [{ error: 'The server has ended.' }];
    if (error) throw new Error(error);
    return result;
  }

  function call<Name extends keyof Commands>(name: Name, ...args: Parameters<Commands[Name]>) {
    server.send([name, ...args]);
    return answer<ReturnType<Commands[Name]>>();
  }

  return {
    ...(await answer<Address>()),
    namespace,
    call,

    /** Stores the blobs, unless an earlier run has. */
    async seed(names: string[], size: number): Promise<void> {
      const key = `${names[0]} ${names.length} ${size}`;
      if (!seeded.has(key)) await call('seed', names, size);
      seeded.add(key);
    },

    /** Stores a local folder's files below `top`, unless an earlier run has. */
    async load(folder: string, top: string): Promise<void> {
      if (!seeded.has(top)) await call('load', folder, top);
      seeded.add(top);
    },

    /** Waits for the link to fall quiet, so that what a subject fetches on a guess is counted too. */
    async traffic() {
      for (let before = await call('traffic'); ;) {
        await sleep(QUIET_MS);
        const now = await call('traffic');
        if (now.requests === before.requests && now.bytes === before.bytes) return now;
        before = now;
      }
    },

    stop: () => void server.kill('SIGKILL'),
  };
}
