/** Turns the flags of `daemon run` and their DBFS_* variables into settings. */
import { Option, type Command } from 'commander';
import { accessSync, constants, readFileSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { availableParallelism, homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { isRootUser, locateCluster } from '../../daemon/home.js';
import type { Launch } from '../../daemon/process/keeper-protocol.js';
import { DRIVERS, LOG_LEVELS, type ListenAddress, type Settings } from '../../daemon/settings.js';
import { formatSize, parseSize } from '../../daemon/size.js';
import { UsageError } from '../command.js';

const MiB = 1024 * 1024;
const MOST_TLS_THREADS = 8;

const FLAGS = {
  root: ['--root <dir>', 'where the whole tree appears', '/dbfs for root, else ~/dbfs'],
  hostMnt: ['--host-mnt <dir|off>', 'where each mount also appears on the host', '/mnt if writable'],
  driver: ['--driver <name>', DRIVERS.join(', '), 'auto'],
  allowOther: ['--allow-other', 'give every user read and write access', 'off'],
  listen: ['--listen <host:port>', 'also serve the API on loopback TCP, behind a token', 'off'],
  tlsCert: ['--tls-cert <file|off>', 'serve --listen over TLS with this PEM certificate', 'off'],
  tlsKey: ['--tls-key <file|off>', "that certificate's PEM key", 'off'],
  memory: ['--memory <size>', 'budget for cache, readahead and uploads', '256MiB'],
  diskCache: ['--disk-cache <size>', 'keep this much of what was read on disk', 'off, or half the disk of --cache-dir'],
  cacheDir: ['--cache-dir <dir|off>', 'keep the disk cache in a folder of its own there', 'in DBFS_HOME'],
  tlsThreads: ['--tls-threads <count>', 'threads that encrypt and decrypt file contents', 'by cores and memory'],
  apply: ['--apply <file|off>', 'match this mounts file at start', 'off'],
  logLevel: ['--log-level <level>', LOG_LEVELS.join(', '), 'info'],
} as const;

type Name = keyof typeof FLAGS;
export type DaemonFlags = Partial<Record<Name, string | true>>;

function variableOf(name: string): string {
  return `DBFS_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

export function withDaemonFlags(command: Command): Command {
  for (const [name, [flag, meaning, otherwise]] of Object.entries(FLAGS)) {
    command.addOption(new Option(flag, `${meaning} (${variableOf(name)}, default: ${otherwise})`));
  }
  return command;
}

const isName = (name: string): name is Name => name in FLAGS;
const NAMES = Object.keys(FLAGS).filter(isName);
const PATHS: readonly Name[] = ['root', 'hostMnt', 'apply', 'tlsCert', 'tlsKey', 'cacheDir'];

/** The flags that these DBFS_* variables stand for. */
export function flagsIn(variables: NodeJS.ProcessEnv): DaemonFlags {
  const given = NAMES.map((name) => [name, variables[variableOf(name)]?.trim() ?? ''] as const);
  return Object.fromEntries(given.filter(([, text]) => text !== ''));
}

/** As the words of a command line. */
export function flagWords(flags: DaemonFlags): string[] {
  return NAMES.flatMap((name) => {
    const [flag = '', takesValue] = FLAGS[name][0].split(' ');
    const text = flags[name];
    if (text === undefined || (!takesValue && !/^(1|true|yes|on)$/i.test(String(text)))) return [];
    return takesValue ? [flag, String(text)] : flag;
  });
}

/** With a limit of 2 GiB or more, V8 lets garbage grow to several times what is live, which passes the memory budget. */
function heapLimitFlag(memory: number): string {
  return `--max-old-space-size=${6 * Math.max(256, Math.ceil(memory / MiB))}`;
}

/** How a keeper starts this very program to serve with these flags, from any working folder. */
export function launchOf(flags: DaemonFlags): Launch {
  const all = { ...flagsIn(process.env), ...flags };
  const absolute = (name: Name, text: string): string => (PATHS.includes(name) ? orOff(path, text)(text.trim()) : text);
  const variables = (given: DaemonFlags, serialize: (name: Name, text: string) => string): Record<string, string> =>
    Object.fromEntries(
      NAMES.flatMap((name) => (name in given ? [[variableOf(name), serialize(name, `${given[name]}`)]] : [])),
    );
  const { listen, memory } = readSettings(flags);
  return {
    listen: listen ?? null,
    node: process.execPath,
    args: [heapLimitFlag(memory), ...process.execArgv, ...process.argv.slice(1, 2), 'daemon', 'run', '--serve'],
    variables: variables(all, absolute),
    environment: variables(flagsIn(process.env), (_, text) => text),
  };
}

export function readSettings(flags: DaemonFlags): Settings {
  /** `parse` throws what the value should have been. An empty variable is an unset one. */
  function read<Value>(name: Name, parse: (text: string) => Value, otherwise: Value): Value {
    const text = String(flags[name] ?? process.env[variableOf(name)] ?? '').trim();
    if (text === '' && flags[name] === undefined) return otherwise;
    try {
      return parse(text);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      const given = flags[name] === undefined ? variableOf(name) : FLAGS[name][0].split(' ')[0];
      throw new UsageError(`${given} cannot be "${text}"; give ${error.message}.`);
    }
  }
  const memory = read('memory', sizeFrom(32 * MiB), 256 * MiB);
  const [tlsCert, tlsKey] = (['tlsCert', 'tlsKey'] as const).map((name) =>
    read(name, orOff(path, undefined), undefined),
  );
  if (!tlsCert !== !tlsKey) throw new UsageError('--tls-cert and --tls-key go together; give both.');
  const cacheDir = read('cacheDir', orOff(path, undefined), undefined);
  return {
    cluster: locateCluster(),
    root: read('root', path, isRootUser() ? '/dbfs' : join(homedir(), 'dbfs')),
    hostMnt: read('hostMnt', orOff(path, undefined), isWritable('/mnt') ? '/mnt' : undefined),
    driver: read('driver', oneOf(DRIVERS), 'auto'),
    allowOther: read('allowOther', truth, false),
    listen: read('listen', orOff(loopback, undefined), undefined),
    tlsCert,
    tlsKey,
    memory,
    diskCache: read('diskCache', orOff(sizeFrom(MiB), 0), cacheDir === undefined ? 0 : undefined),
    cacheDir,
    tlsThreads: read('tlsThreads', orOff(threadCount, 0), tlsThreadsFor(availableParallelism(), memory)),
    apply: read('apply', orOff(path, undefined), undefined),
    logLevel: read('logLevel', oneOf(LOG_LEVELS), 'info'),
  };
}

/** The event loop and the user's program need a core each, and one thread keeps up with what 256 MiB can read ahead. */
export function tlsThreadsFor(cores: number, memory: number): number {
  return Math.max(0, Math.min(cores - 2, Math.floor(memory / (256 * MiB)), MOST_TLS_THREADS));
}

function threadCount(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > MOST_TLS_THREADS)
    throw new UsageError(`a number from 0 to ${MOST_TLS_THREADS}`);
  return Number(text);
}

function orOff<Value, Off>(parse: (text: string) => Value, off: Off): (text: string) => Value | Off {
  return (text) => (/^(off|0)$/i.test(text) ? off : parse(text));
}

/** No shell expands the ~ in `--root=~/dbfs` or in a unit file. */
function path(text: string): string {
  if (text === '') throw new UsageError('a path');
  return resolve(text.replace(/^~(?=\/|$)/, () => homedir()));
}

function oneOf<Choice extends string>(choices: readonly Choice[]): (text: string) => Choice {
  return (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase());
    if (choice === undefined) throw new UsageError(`one of ${choices.join(', ')}`);
    return choice;
  };
}

function truth(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (/^(0|false|no|off)$/i.test(text)) return false;
  throw new UsageError('true or false');
}

function sizeFrom(least: number): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes === undefined || bytes < least)
      throw new UsageError(`a size of at least ${formatSize(least)}, such as 512MiB`);
    return bytes;
  };
}

function loopback(text: string): ListenAddress {
  const [, name = 'localhost', port] = /^(?:(.+)?:)?(\d{1,5})$/.exec(text.toLowerCase()) ?? [];
  if (port === undefined || Number(port) > 65535) throw new UsageError('HOST:PORT, such as 127.0.0.1:8765');
  const host = name === 'localhost' ? '127.0.0.1' : name.replace(/^\[(.*)\]$/, '$1');
  if (host !== '::1' && !(isIPv4(host) && host.startsWith('127.'))) {
    throw new UsageError('a loopback address such as 127.0.0.1:8765, because the API is for this machine alone');
  }
  return { host, port: Number(port) };
}

function isWritable(dir: string): boolean {
  // An fstab line may have mounted it, and a serving process must not touch its own mount.
  if (readFileSync('/proc/self/mounts', 'utf8').includes(` ${dir} fuse.dbfs `)) return false;
  try {
    accessSync(dir, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
