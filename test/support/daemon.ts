/** The built `dbfs` command, with a home and a root of its own in a temporary folder. */
import { execFileSync, spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Transport } from '../../daemon/client/transport.js';
import { locateCluster, locateHome } from '../../daemon/home.js';
import { MOUNT_FOLDERS } from '../../mounts/definition/mount-point.js';

export const BIN = fileURLToPath(new URL('../../dist/cli/dbfs.cjs', import.meta.url));

export type Driver = 'kernel' | 'fuse-native';

function fuseNativeLoads() {
  const probe = `require(${JSON.stringify(createRequire(import.meta.url).resolve('fuse-native'))})`;
  return spawnSync(process.execPath, ['-e', probe]).status === 0;
}

function usableDrivers(): Driver[] {
  try {
    if (fuseNativeLoads()) return ['kernel', 'fuse-native'];
  } catch {
    // It is an optional dependency.
  }
  if (process.env.CI) throw new Error('CI skips no test, but fuse-native does not load');
  console.warn('Skipping tests that need: fuse-native');
  return ['kernel'];
}

export const DRIVERS = usableDrivers();

type Env = Record<string, string | undefined>;

export interface Ran {
  status: number | null;
  stdout: string;
  stderr: string;
  /** Standard output as it came. */
  bytes: Buffer;
}

export interface RunOptions {
  stdin?: string | Buffer;
  env?: Env;
  cwd?: string;
  /** Called with all of standard error so far, as it arrives. */
  onStderr?: (text: string) => void;
}

/** The test's environment, less whatever could lead a daemon to the user's own state, identity or proxy. */
export function isolatedEnv(env: Env = {}): Env {
  const kept = Object.entries(process.env).filter(([name]) => !/^(DBFS_|AZURE_|NOTIFY_SOCKET)|_proxy$/i.test(name));
  return { ...Object.fromEntries(kept), ...env };
}

/** Runs the command to its end. It never rejects for an exit status. */
export function runCli(args: string[], { stdin = '', env, cwd, onStderr }: RunOptions = {}): Promise<Ran> {
  return new Promise((resolve, reject) => {
    const child = spawn(process.execPath, [BIN, ...args], { env: isolatedEnv(env), cwd, timeout: 120_000 });
    const chunks: Buffer[] = [];
    let stderr = '';
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    child.stderr.setEncoding('utf8').on('data', (text) => {
      stderr += text;
      onStderr?.(stderr);
    });
    child.stdin.on('error', () => {}).end(stdin);
    child.on('error', reject).on('close', (status) => {
      const bytes = Buffer.concat(chunks);
      resolve({ status, stdout: bytes.toString(), stderr, bytes });
    });
  });
}

/** The mount points at or below a folder, deepest first. */
export function mountsUnder(dir: string) {
  const points = readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) =>
      (line.split(' ')[4] ?? '').replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8))),
    );
  return points.filter((point) => point === dir || point.startsWith(`${dir}/`)).sort((a, b) => b.length - a.length);
}

export function scratchDir() {
  return realpathSync(mkdtempSync(join(tmpdir(), 'dbfs-test-')));
}

export function removeScratch(dir: string) {
  for (const point of mountsUnder(dir)) {
    if (process.getuid?.() === 0) spawnSync('umount', ['-l', point]);
    else spawnSync('fusermount3', ['-uz', point]);
  }
  // A daemon that was killed has left the folders beneath its bind mounts immutable.
  spawnSync('chattr', ['-R', '-f', '-i', ...MOUNT_FOLDERS.map((folder) => join(dir, folder))]);
  // A process that has just been killed, or a shell that saves its history, may still be writing there.
  const remove = ['-rf', '--one-file-system', dir];
  for (let tries = 0; tries < 5; tries++) if (spawnSync('rm', remove).status === 0) return;
  execFileSync('rm', remove);
}

export interface DaemonOptions {
  driver?: Driver | 'auto';
  /** Another daemon's, to be a second cluster. */
  home?: string;
  cluster?: string;
  env?: Env;
  /** More flags for `daemon run`. */
  args?: string[];
  /** Show mounts under `daemon.hostMnt`, a temporary folder. */
  hostMnt?: boolean;
  /** Another build's command, to serve in place of this one's. */
  bin?: string;
  /** A command that runs the daemon, and takes it along when it is killed. */
  wrapper?: string[];
}

export class TestDaemon {
  readonly dir = scratchDir();
  readonly root = join(this.dir, 'root');
  readonly hostMnt = join(this.dir, 'mnt');
  readonly home: string;
  /** For any program that should find this daemon. */
  readonly env: Env;
  /** Calls the socket without starting a process. */
  readonly api: Transport;
  readonly socket: string;
  /** Resolves to the exit status of the latest process. */
  exited: Promise<number | null> = Promise.resolve(null);
  #child: ChildProcess | undefined;
  readonly #wrapper: string[];

  /** Starts nothing yet. */
  constructor({
    driver = 'kernel',
    home,
    cluster = 'default',
    env,
    hostMnt,
    args = [],
    bin = BIN,
    wrapper = [],
  }: DaemonOptions = {}) {
    this.home = home ?? join(this.dir, 'home');
    this.env = isolatedEnv({
      DBFS_HOME: this.home,
      DBFS_CLUSTER: cluster,
      DBFS_ROOT: this.root,
      DBFS_HOST_MNT: hostMnt ? this.hostMnt : 'off',
      DBFS_DRIVER: driver,
      ...env,
    });
    const paths = locateCluster(locateHome(this.env), cluster);
    this.api = new Transport(paths, { silenceMs: 30_000 });
    this.socket = paths.socket;
    this.args = args;
    this.bin = bin;
    this.#wrapper = wrapper;
  }

  args: string[];
  bin: string;

  get pid() {
    return this.#child!.pid!;
  }

  /** Everything that the daemon has logged, across restarts. */
  log = () => readFileSync(join(this.dir, 'log'), 'utf8');

  cli = (args: string[], options: RunOptions = {}) =>
    runCli(args, { ...options, env: { ...this.env, ...options.env } });

  /** Like `cli`, but rejects unless the command succeeds. Resolves to its output. */
  ok = async (args: string[], options: RunOptions = {}) => {
    const { status, stdout, stderr } = await this.cli(args, options);
    if (status !== 0) throw new Error(`dbfs ${args[0]} exited ${status}: ${stderr}`);
    return stdout;
  };

  /** SIGKILL, which leaves a stale mount behind. With another signal, waits for whatever the daemon makes of it. */
  kill = (signal: NodeJS.Signals = 'SIGKILL') => {
    this.#child?.kill(signal);
    return this.exited;
  };

  /** Starts the daemon, after a SIGKILL if it is running, and waits until the filesystem answers. */
  restart = async (patienceMs = 50_000) => {
    await this.kill();
    const log = openSync(join(this.dir, 'log'), 'a');
    const [command = '', ...args] = [...this.#wrapper, process.execPath, this.bin, 'daemon', 'run', ...this.args];
    const child = spawn(command, args, {
      env: this.env,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    this.#child = child;
    this.exited = new Promise((resolve) => child.on('exit', resolve));
    const deadline = Date.now() + patienceMs;
    while (!(await this.api.get('/api/dbfs/status').catch(() => false))) {
      const ended = child.exitCode !== null || child.signalCode !== null;
      if (ended || Date.now() > deadline) throw new Error(`The daemon did not start: ${this.log().slice(-2000)}`);
      await sleep(50);
    }
  };

  /** For the end of a test: leaves no process, mount or folder. To test a clean stop, use `cli` or `kill('SIGTERM')`. */
  stop = async () => {
    await this.kill();
    removeScratch(this.dir);
  };
}

export async function startDaemon(options: DaemonOptions = {}) {
  const daemon = new TestDaemon(options);
  try {
    await daemon.restart();
  } catch (error) {
    await daemon.stop();
    throw error;
  }
  return daemon;
}
