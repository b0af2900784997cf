import { existsSync, readdirSync } from 'node:fs';
import { messageOf } from '../base/thrown.js';
import { ApiError, Transport } from './client/transport.js';
import { isClusterName, locateCluster, type Cluster, type Home } from './home.js';
import type { Notices, Stats } from './protocol.js';

/** A peer that is working says so every second. */
const SILENCE_MS = 3000;

/** What has changed in the shared database. `everything` is refresh-mounts. */
export type Announcement = { what: 'mounts'; points: string[] } | { what: 'secrets' } | { what: 'everything' };

/** Every cluster that has ever run on this home. */
export function clustersOf(home: Home): Cluster[] {
  const names = existsSync(home.clusters) ? readdirSync(home.clusters) : [];
  return names.filter(isClusterName).map((name) => locateCluster(home, name));
}

/** The other daemons on this home. One that stopped cleanly has taken its socket away, and is not among them. */
export class Peers {
  readonly #self: Cluster;

  constructor(self: Cluster) {
    this.#self = self;
  }

  /** Resolves once every peer has taken the change or been skipped, to a notice for each of the latter. */
  async tell(change: Announcement): Promise<string[]> {
    const told = this.#each(async (peer, { name }) => {
      try {
        const { notices = [] } = await peer.post<Notices>('/api/dbfs/cluster/changed', change);
        return notices.map((notice) => `In the daemon of cluster ${name}: ${notice}`);
      } catch (error) {
        return [skipped(name, error)];
      }
    });
    return (await told).flat();
  }

  /** The mounts in which each peer has files open. One that cannot say has none. */
  async inUse(): Promise<{ cluster: string; point: string }[]> {
    const asked = this.#each(async (peer, { name }) => {
      const stats = await peer.get<Stats>('/api/dbfs/stats').catch(() => undefined);
      const busy = stats?.mounts.filter(({ openFiles }) => openFiles > 0) ?? [];
      return busy.map(({ mountPoint }) => ({ cluster: name, point: mountPoint }));
    });
    return (await asked).flat();
  }

  #each<Result>(ask: (peer: Transport, cluster: Cluster) => Promise<Result>): Promise<Result[]> {
    const peers = clustersOf(this.#self.home).filter(
      ({ name, socket }) => name !== this.#self.name && existsSync(socket),
    );
    return Promise.all(peers.map((peer) => ask(new Transport(peer, { silenceMs: SILENCE_MS, onPrompt() {} }), peer)));
  }
}

function skipped(name: string, error: unknown): string {
  const code = error instanceof ApiError ? error.errorCode : undefined;
  if (code === 'DAEMON_NOT_RUNNING')
    return `The daemon of cluster ${name} has died and was skipped; it catches up when it is started.`;
  if (code === 'DAEMON_NOT_ANSWERING')
    return `The daemon of cluster ${name} does not answer and was skipped; it catches up when it runs again.`;
  return `The daemon of cluster ${name} was skipped: ${messageOf(error)}`;
}
