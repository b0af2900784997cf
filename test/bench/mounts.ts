/** The programs that are compared, each started afresh with empty caches. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import semver from 'semver';
import { isolatedEnv, mountsUnder, removeScratch, scratchDir, startDaemon, type Driver } from '../support/daemon.js';
import { CONTAINER } from './content.js';
import { dbfsCommands, rcloneCommands } from './commands.js';
import type { Lake } from './lake.js';
import type { Ways, Workload } from './workload.js';

const TICKS_PER_SECOND = 100;
const START_WITHIN_MS = 30_000;

/** Its parallel streams came with this version. */
export const OLDEST_RCLONE = '1.68.0';

export const OURS = ['dbfs', 'metadata-ttl', 'write-back', 'fuse-native'] as const;
export const PEERS = ['rclone', 'blobfuse2', 'hadoop-azure'] as const;
export const SUBJECTS = [...OURS, ...PEERS];
export type Subject = (typeof SUBJECTS)[number];

export const isPeer = (subject: Subject): boolean => PEERS.some((peer) => peer === subject);

export interface Started extends Ways {
  /** Unless it runs within the job. */
  readonly pid?: number;
  stop(): Promise<void>;
}

/** A subject, set up in one way. */
export interface Entrant {
  readonly subject: Subject;
  readonly mode?: string;
  enters(workload: Workload): boolean;
  start(lake: Lake, workload: Workload): Promise<Started>;
}

const onMount = ({ by }: Workload): boolean => by === undefined;

const SETUPS: Record<(typeof OURS)[number], Pick<Entrant, 'enters'> & { driver?: Driver; settings?: object }> = {
  dbfs: { enters: () => true },
  'metadata-ttl': { enters: (workload) => onMount(workload) && !workload.weighs, settings: { metadataTtlSeconds: 60 } },
  // For a job that only reads, it is the same as the one above.
  'write-back': { enters: ({ writes }) => writes === true, settings: { writeBack: true } },
  'fuse-native': { enters: onMount, driver: 'fuse-native' },
};

export function dbfs(subject: keyof typeof SETUPS, flags: string[] = []): Entrant {
  const { enters, driver = 'kernel', settings } = SETUPS[subject];
  async function start(lake: Lake, { daemonFlags = [] }: Workload): Promise<Started> {
    const args = [...flags, ...daemonFlags];
    const daemon = await startDaemon({ driver, args, env: { NODE_EXTRA_CA_CERTS: lake.caFile } });
    const [scheme, api] = lake.namespace === 'flat' ? ['wasbs', 'blob'] : ['abfss', 'dfs'];
    const host = `${lake.account}.${api}.core.windows.net`;
    const options = { 'fs.azure.abfs.endpoint': lake.endpoint, [`fs.azure.sas.${CONTAINER}.${host}`]: lake.sas };
    const request = { source: `${scheme}://${CONTAINER}@${host}/`, mountPoint: '/mnt/bench', options, ...settings };
    await daemon.api.post('/api/dbfs/mounts/mount', request).catch(async (error: unknown) => {
      await daemon.stop();
      throw error;
    });
    return {
      dir: join(daemon.root, 'mnt/bench'),
      commands: dbfsCommands(daemon, '/mnt/bench'),
      hadoop: { uri: 'dbfs:/mnt/bench', options: { 'fs.dbfs.socket': encodeURI(daemon.socket) } },
      pid: daemon.pid,
      stop: daemon.stop,
    };
  }
  return { subject, enters, start };
}

async function mountPeer(
  program: string,
  lake: Lake,
  argsFor: (dir: string, scratch: string) => string[],
  isReady = (dir: string) => mountsUnder(dir).length > 0,
) {
  const scratch = scratchDir();
  const dir = join(scratch, 'root');
  mkdirSync(dir);
  const env = isolatedEnv({ SSL_CERT_FILE: lake.caFile, RCLONE_AZUREBLOB_SAS_URL: `${lake.endpoint}?${lake.sas}` });
  const child = spawn(program, argsFor(dir, scratch), { env, stdio: 'ignore' });
  const exited = once(child, 'exit');
  async function stop(): Promise<void> {
    child.kill('SIGKILL');
    await exited;
    removeScratch(scratch);
  }
  for (const deadline = Date.now() + START_WITHIN_MS; !isReady(dir); await sleep(20)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error(`${program} did not mount.`);
  }
  return { dir, pid: child.pid!, stop };
}

export function rclone(program: string): Entrant[] {
  const modes = {
    cache: '--vfs-cache-mode full --vfs-write-back 0s --transfers 32',
    streams: '--vfs-read-chunk-streams 16 --vfs-read-chunk-size 4M',
  };
  const mounts = Object.entries(modes).map(([mode, flags]): Entrant => ({
    subject: 'rclone',
    enters: onMount,
    mode,
    start: (lake) =>
      mountPeer(program, lake, (dir, scratch) => [
        ...['mount', `:azureblob:${CONTAINER}`, dir, '--config', '/dev/null', '--cache-dir', join(scratch, 'cache')],
        ...flags.split(' '),
      ]),
  }));
  // Its commands go to a process that stays, as ours do, so that its CPU and memory are measured alike.
  async function serve(lake: Lake): Promise<Started> {
    const socketIn = (dir: string) => join(dir, 'socket');
    const flags = '--config /dev/null --rc-no-auth --fast-list --transfers 32 --checkers 32'.split(' ');
    const argsFor = (dir: string) => ['rcd', '--rc-addr', `unix://${socketIn(dir)}`, ...flags];
    const peer = await mountPeer(program, lake, argsFor, (dir) => existsSync(socketIn(dir)));
    return { ...peer, commands: rcloneCommands(program, socketIn(peer.dir)) };
  }
  return [...mounts, { subject: 'rclone', mode: 'commands', enters: ({ by }) => by === 'commands', start: serve }];
}

export function blobfuse2(program: string): Entrant[] {
  return ['file', 'block'].map((mode) => ({
    subject: 'blobfuse2',
    enters: onMount,
    mode: `${mode} cache`,
    start: (lake) =>
      mountPeer(program, lake, (dir, scratch) => {
        // Its defaults follow the number of cores, and would leave it few connections on a small machine.
        const blocks = { 'block-size-mb': 16, 'mem-size-mb': 1024, prefetch: 16, parallelism: 24 };
        const { account, endpoint, sas } = lake;
        const config = {
          logging: { type: 'silent' },
          components: ['libfuse', `${mode}_cache`, 'attr_cache', 'azstorage'],
          [`${mode}_cache`]: mode === 'block' ? blocks : { path: join(scratch, 'cache') },
          azstorage: { type: 'block', mode: 'sas', 'account-name': account, container: CONTAINER, endpoint, sas },
        };
        const file = join(scratch, 'config.yaml');
        writeFileSync(file, JSON.stringify(config));
        const quiet = ['--foreground', '--disable-version-check', '--default-working-dir', join(scratch, 'work')];
        return ['mount', dir, '--config-file', file, ...quiet];
      }),
  }));
}

export function versionOf(program: string): string {
  const printed = execFileSync(program, ['--version'], { stdio: ['ignore', 'pipe', 'ignore'] }).toString();
  return /(?:version |v)(\d+\.\d+\.\d+)/.exec(printed)?.[1] ?? 'of an unknown version';
}

export function rcloneVersion(program: string): string {
  const version = versionOf(program);
  if (semver.valid(version) && semver.gte(version, OLDEST_RCLONE)) return version;
  throw new Error(
    `rclone ${version} would be no fair peer. Give ${OLDEST_RCLONE} or newer by --rclone, or leave it out of --subjects.`,
  );
}

/** A process and all that it has started. */
export function family(pid: number): number[] {
  const lists = readdirSync(`/proc/${pid}/task`).map((task) => {
    try {
      return readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8');
    } catch {
      // The thread has just ended.
      return '';
    }
  });
  return [pid, ...(lists.join(' ').match(/\d+/g) ?? []).map(Number).flatMap(family)];
}

const summed = (pid: number, of: (member: number) => number) => family(pid).reduce((sum, each) => sum + of(each), 0);

/** Of all threads, in the kernel and out of it. */
export function cpuSeconds(pid: number): number {
  return summed(pid, (member) => {
    const stat = readFileSync(`/proc/${member}/stat`, 'utf8');
    const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12);
    return (Number(user) + Number(system)) / TICKS_PER_SECOND;
  });
}

function statusBytes(pid: number, field: string): number {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) * 1024;
}

export const peakBytes = (pid: number): number => summed(pid, (member) => statusBytes(member, 'VmHWM'));

/** The processes share their program's pages, which therefore count once. */
export function residentBytes(pid: number): number {
  const own = summed(pid, (member) => statusBytes(member, 'RssAnon') + statusBytes(member, 'RssShmem'));
  return own + Math.max(...family(pid).map((member) => statusBytes(member, 'RssFile')));
}
