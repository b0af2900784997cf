import { Option, type Command } from 'commander';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { peerOf, type Peer } from '../../base/peer.js';
import { isRootUser, locateCluster } from '../../daemon/home.js';
import { daemon, examples, UsageError } from '../command.js';

/** Of a `sockaddr_un`. Node would cut a longer one short. */
const LONGEST_SOCKET_BYTES = 107;

export function registerCsiCommand(program: Command): void {
  program
    .command('csi')
    .description("run the Kubernetes node plugin, which gives each pod one folder of this node's mounts")
    .addOption(
      new Option('--endpoint <socket>', 'where the kubelet calls it')
        .env('CSI_ENDPOINT')
        .default('unix:///csi/csi.sock'),
    )
    .option('--node-id <name>', "the node's name in Kubernetes (default: the host's name)")
    .option('--metrics <host:port>', "also serve the daemon's /metrics there, with no token")
    .addHelpText('after', examples('dbfs csi --endpoint unix:///csi/csi.sock --metrics 0.0.0.0:9809'))
    .action(async (flags: { endpoint: string; nodeId?: string; metrics?: string }) => {
      const socket = socketOf(flags.endpoint);
      const address = flags.metrics === undefined ? undefined : addressOf(flags.metrics);
      if (!isRootUser()) throw new Error('The plugin makes bind mounts, which only root may; run it as root.');
      const [{ startPlugin }, { serveMetrics }, { createLog }] = await Promise.all([
        import('../../daemon/csi/plugin.js'),
        import('../../daemon/csi/metrics.js'),
        import('../../daemon/process/log.js'),
      ]);
      const log = createLog('info', locateCluster().name, undefined);
      const metrics = address && (await serveMetrics(daemon(), address));
      const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
      const stop = await startPlugin({ socket, nodeId: flags.nodeId?.trim() || hostname(), daemon: daemon(), log });
      log.info({ socket, metrics: metrics?.address() }, 'ready');
      await signalled;
      await stop();
      metrics?.closeAllConnections();
    });
}

function socketOf(endpoint: string): string {
  const path = endpoint.trim().replace(/^unix:(\/\/)?/i, '');
  if (path.startsWith('/') && Buffer.byteLength(path) <= LONGEST_SOCKET_BYTES) return path;
  const fix = `a Unix socket's absolute path of at most ${LONGEST_SOCKET_BYTES} bytes, such as unix:///csi/csi.sock`;
  throw new UsageError(`--endpoint cannot be "${endpoint}"; give ${fix}.`);
}

function addressOf(text: string): Peer {
  const url = `http://${text.trim()}`;
  if (/^[^/]+:\d+$/.test(text.trim()) && URL.canParse(url)) return peerOf(new URL(url));
  throw new UsageError(`--metrics cannot be "${text}"; give HOST:PORT, such as 0.0.0.0:9809.`);
}
