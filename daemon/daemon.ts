/** One cluster's daemon, part by part. Each part says how it is stopped, and they stop in the opposite order. */
import type { Logger } from 'pino';
import { messageOf } from '../base/thrown.js';
import { TlsThreads } from '../base/tls-threads/tls-threads.js';
import { KernelDriver } from '../fuse/drivers/kernel/kernel-driver.js';
import { mountWithoutKeeper } from '../fuse/drivers/mount-driver.js';
import { readTextFile } from '../mounts/definition/text-file.js';
import { readCertificate } from './api/certificate.js';
import { daemonRoutes } from './api/daemon-routes.js';
import { directAccess } from './api/direct-access.js';
import { fileRoutes } from './api/file-routes.js';
import { mountRoutes } from './api/mount-routes.js';
import { heartbeats } from './api/progress.js';
import { secretRoutes } from './api/secret-routes.js';
import { Api } from './api/server.js';
import { Token } from './api/token.js';
import { traceRoutes } from './api/trace-routes.js';
import { uploadRoutes } from './api/upload-routes.js';
import { openFilesystem } from './filesystem.js';
import { OperationCounts } from './metrics/operations.js';
import { Tracer } from './metrics/tracer.js';
import { Traffic } from './metrics/traffic.js';
import { applyMountsFile } from './mounts-file/apply.js';
import { AttachedMounts } from './mounts/attached-mounts.js';
import { FstabMounts } from './mounts/fstab-mounts.js';
import { HostPaths } from './mounts/host-paths.js';
import { Mounts } from './mounts/mounts.js';
import { Peers } from './peers.js';
import { handOverWhenAsked } from './process/hand-over.js';
import type { KeeperLink } from './process/keeper-link.js';
import type { Lifecycle } from './process/lifecycle.js';
import { writeHandOver, preload, readHandOver, removeHandOver } from './process/succession.js';
import { MOUNTS_FILE_LIMIT, type Status } from './protocol.js';
import type { Settings } from './settings.js';
import { openSharedState } from './shared-state.js';
import { version } from './version.js';

/** Resolves to notices for whoever started it. */
export async function startDaemon(
  settings: Settings,
  lifecycle: Lifecycle,
  keeper: KeeperLink,
  log: Logger,
): Promise<string[]> {
  const { cluster, root, apply } = settings;
  const { inherited } = keeper;
  const { after, device } = inherited;
  // The table has what the file said, and a file that is being edited must not keep a crash from being mended.
  const mountsFile =
    apply &&
    after !== 'crash' &&
    (await import('./mounts-file/parse.js')).parseMountsFile(apply, await readTextFile(apply, MOUNTS_FILE_LIMIT));
  const certificate = await readCertificate(settings).catch((error: unknown) => {
    if (after !== 'crash') throw error;
    // Nor must a certificate that is being renewed. With none, every handshake fails.
    log.error(messageOf(error));
    return {};
  });

  // The state that all clusters share.
  const state = openSharedState(cluster.home, log);
  lifecycle.atStop(() => state.database.close());
  const api = new Api(inherited, log);
  lifecycle.atStop(() => api.stop());

  // The filesystem with every mount in it. Nothing here waits for Azure.
  if (after === 'restart') await preload(state);
  const tlsThreads = new TlsThreads(settings.tlsThreads, (err) => log.warn({ err }, 'a TLS thread has failed'));
  lifecycle.atStop(() => tlsThreads.stop());
  const hostPaths = new HostPaths(settings, log);
  const vfs = await openFilesystem(settings, lifecycle, keeper, log);
  const takeOver = after === 'restart' ? readHandOver(cluster, state.scopes) : undefined;
  const attached = new AttachedMounts({ ...state, vfs, hostPaths, tlsThreads, log });
  const mounts = new Mounts({
    ...state,
    cluster: cluster.name,
    attached,
    hostPaths,
    peers: new Peers(cluster),
    vfs,
    log,
  });
  const applyFile = async (): Promise<void> => {
    if (!mountsFile) return;
    const how = { mode: 'unchecked', prune: false, prompt: undefined } as const;
    log.info(await applyMountsFile({ ...state, mounts }, mountsFile, how), `applied ${apply}`);
  };
  if (after === 'nothing') await applyFile();
  await attached.follow();

  // The kernel's way in: the root, and the host's /mnt/NAME.
  const operations = new OperationCounts();
  const { allowOther } = settings;
  const silentMs = (point: string): number | undefined => attached.traffic.get(point)?.silentMs;
  const tracer = new Tracer(attached.traffic);
  if (log.isLevelEnabled('trace')) tracer.listen((call) => log.trace({ call }, 'call'));
  const options = { root, allowOther, log, onOperation: operations.record, tracer, silentMs };
  const kernel = device === null ? undefined : new KernelDriver(device, vfs, cluster.nodes, options);
  if (kernel) takeOver?.(kernel);
  if (after === 'crash') kernel?.recover();
  await keeper.mayServe();
  await kernel?.serve();
  removeHandOver(cluster);
  const driver = kernel ?? (await mountWithoutKeeper(inherited.whyNoDevice, vfs, options));
  lifecycle.atStop(() => driver.unmount());
  void driver.ended.then(() => lifecycle.requestStop(`${root} was unmounted`));
  await hostPaths.start(state.table.all().flatMap(({ mountPoint, fstab }) => (fstab ? [] : mountPoint)));
  lifecycle.atStop(() => hostPaths.stop());
  await attached.showOnHost();
  const fstab = new FstabMounts({ ...state, settings, mounts, vfs, log });
  await fstab.run();
  lifecycle.atStop(() => fstab.stop());

  // The API's way in: the socket, and TCP behind the token.
  const directTraffic = new Traffic();
  const files = fileRoutes({
    vfs,
    root,
    spoolFolder: cluster.dir,
    openDirect: directAccess({ scopes: state.scopes, log, observer: directTraffic, tlsThreads }, () =>
      attached.definitions(),
    ),
  });
  lifecycle.atStop(() => files.stop());
  const token = new Token(cluster.token, state.scopes.sealer);
  const fixed = {
    cluster: cluster.name,
    pid: process.pid,
    version: version(),
    root,
    allowOther,
    home: cluster.home.dir,
  };
  const startedAt = new Date().toISOString();
  const status = (): Status => {
    return { ...fixed, driver: driver.name, hostMnt: settings.hostMnt ?? null, listen: api.url ?? null, startedAt };
  };
  const { traffic } = attached;
  const routes = [
    heartbeats(cluster.socket),
    daemonRoutes({ ...state, status, lifecycle, token, vfs, operations, traffic, directTraffic, log }),
    traceRoutes(tracer, traffic),
    files.router,
    mountRoutes({ ...state, root, mounts, fstab, attached, hostPaths }),
    secretRoutes({ ...state, mounts }),
    uploadRoutes(vfs),
  ];
  lifecycle.phase = 'running';
  await api.listen(routes, token.guard, certificate);

  // From here on other clusters tell us of their changes. This catches up with those that they made before.
  mounts.run();
  lifecycle.atStop(() => mounts.stop());
  if (kernel) {
    const save = (): void => {
      writeHandOver(cluster, kernel, state.scopes);
      api.shelve();
    };
    const undo = (): void => removeHandOver(cluster);
    handOverWhenAsked({ keeper, lifecycle, doors: [api, attached, kernel], save, undo, log });
  }
  log.info({ status: status(), after }, 'ready');
  if (after !== 'restart') return [];
  return applyFile().then(
    () => [],
    (error: unknown) => [`${apply} could not be applied: ${messageOf(error)}`],
  );
}
