/** A flat and a hierarchical account behind slow links, and the machines that mount them. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { ContainerClient } from '@azure/storage-blob';
import { startAzurite, type Azurite } from '../../support/azurite.js';
import type { Driver } from '../../support/daemon.js';
import { startDfs, type Dfs } from '../../support/dfs/index.js';
import { startLink } from '../../support/link.js';
import { Machine } from './machine.js';

export interface WorldOptions {
  daemons: number;
  driver?: Driver;
  /** Another build's command. */
  bin?: string;
  /** The flat account is the stand-in too, in place of Azurite. */
  standIn?: boolean;
  /** How many names a walk meets. */
  walked?: number;
}

export interface Container {
  name: string;
  uri: string;
  /** Goes straight to the account. */
  client: ContainerClient;
  /** Hadoop options with a SAS that has these permissions. */
  options(permissions: string): Record<string, string>;
}

export type World = Awaited<ReturnType<typeof startWorld>>;

const ROUND_TRIP_MS = 3;
/** For each request whose path has `slow` in it. */
const SLOW_MS = 120;
/** Over twice what a daemon with the least memory keeps, so that not even a name in use lasts. */
const WALKED = 20_000;
const NAMES_PER_FOLDER = 1000;

async function openAccount(kind: string, server: Azurite | Dfs, scheme: string, service: string) {
  const link = await startLink(server.endpoint, { delayMs: ROUND_TRIP_MS });
  link.intercept(({ url }) => (url!.split('?')[0].includes('slow') ? sleep(SLOW_MS) : undefined));
  const host = `${server.account}.${service}.core.windows.net`;
  const expiresOn = new Date(Date.now() + 86_400_000);
  async function container(use: string): Promise<Container> {
    const name = `${kind}-${use}`;
    const options = (permissions: string) => ({
      'fs.azure.abfs.endpoint': link.endpoint,
      [`fs.azure.sas.${name}.${host}`]: server.sas({ container: name, permissions, expiresOn }),
    });
    return { name, uri: `${scheme}://${name}@${host}`, client: await server.container(name), options };
  }
  const [plain, writeBack, unmounted] = await Promise.all(['plain', 'write-back', 'unmounted'].map(container));
  return { plain, writeBack, unmounted, stop: () => link.stop().then(server.stop) };
}

export async function startWorld({ daemons, driver = 'kernel', bin, standIn, walked = WALKED }: WorldOptions) {
  const machines = [...'ABCDEFGH'.slice(0, daemons)].map((name) => new Machine(name, { driver, bin }));
  const tree = await startDfs({ hierarchical: true });
  const flat = await (standIn ? startDfs({ hierarchical: false }) : startAzurite());
  const accounts = [await openAccount('flat', flat, 'wasbs', 'blob'), await openAccount('tree', tree, 'abfss', 'dfs')];
  const stop = () => Promise.all([...machines, ...accounts].map((each) => each.stop()));

  const given = accounts[1].plain.name;
  const names = Array.from({ length: walked }, (_, n) => `walked/${Math.floor(n / NAMES_PER_FOLDER)}/${n}`);
  tree.seed(given, names);
  let seeded = 0;

  async function mountAll(machine: Machine) {
    await machine.start();
    for (const account of accounts) {
      for (const { name, uri, options } of [account.plain, account.writeBack]) {
        const mount = { source: `${uri}/`, mountPoint: `/mnt/${name}`, options: options('racwdl') };
        await machine.daemon.api.post('/api/dbfs/mounts/mount', {
          ...mount,
          writeBack: name === account.writeBack.name,
        });
      }
    }
  }
  const started = machines.map(mountAll);
  if ((await Promise.allSettled(started)).some(({ status }) => status === 'rejected')) await stop();
  await Promise.all(started);

  return {
    machines,
    accounts,
    driver,
    tree: { path: `/mnt/${given}/walked`, files: walked },
    /** The DBFS path of a new file that repeats a text, and that is slow to read. */
    slowFile(text: string, size: number) {
      const name = `sources/slow-${seeded++}`;
      tree.seed(given, [name], Buffer.from(text, 'latin1'), size);
      return `/mnt/${given}/${name}`;
    },
    stop,
  };
}
