import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { MIB } from './content.js';
import type { Lake } from './lake.js';

/** A subject's own file commands. An absolute path is local, and any other lies in the container. */
export interface Commands {
  copy(from: string, to: string, python: boolean): Promise<unknown>;
  remove(path: string, python: boolean): Promise<unknown>;
}

/** Where Spark finds the container, and the Hadoop options that this takes. */
export interface Hadoop {
  readonly uri: string;
  readonly options: Record<string, string>;
}

/** A subject's ways to the container. It has the one that the workload goes by. */
export interface Ways {
  readonly dir?: string;
  readonly commands?: Commands;
  readonly hadoop?: Hadoop;
}

/** One run's steps. They throw on a wrong byte or name. */
export interface Steps {
  /** Before the mount. */
  seed(): Promise<unknown>;
  /** On the mount, before the clock starts. */
  warmUp?(ways: Required<Ways>): Promise<unknown>;
  timed(ways: Required<Ways>): Promise<unknown>;
  /** After the clock has stopped. */
  check?(ways: Required<Ways>): Promise<unknown>;
}

export interface Workload {
  readonly name: string;
  readonly summary: string;
  /** Programs beyond coreutils. */
  readonly needs?: string[];
  /** If not the mount. */
  readonly by?: 'commands' | 'hadoop';
  readonly writes?: boolean;
  /** More flags for dbfs's daemon. */
  readonly daemonFlags?: string[];
  /** Its result is the memory that the subject holds at the end, and not a time. */
  readonly weighs?: boolean;
  /** It runs only when it is named. */
  readonly extra?: boolean;
  /** Its work is in proportion to the scale, and it is short enough to be run at ten times the size. */
  readonly grows?: boolean;
  /** Its time is that of moving this many bytes. */
  readonly bulk?: number;
  /** Fills a folder on the local disk. */
  prepare?(local: string): Promise<unknown>;
  steps(lake: Lake, local: string): Steps;
}

export async function shell(dir: string, script: string, ...args: string[]): Promise<string> {
  const options = { env: { ...process.env, LC_ALL: 'C' }, maxBuffer: 2 ** 30 };
  // With `cwd`, this process would block for as long as the mount takes to answer.
  const { stdout } = await promisify(execFile)('bash', ['-ec', `cd "$0"; ${script}`, dir, ...args], options);
  return stdout.trimEnd();
}

/** As a line of a script. Python looks for no module in the working directory, which is the mount. */
export const python = (code: string): string => `python3 -I -B -c '${code}'`;

export function figure(count: number): string {
  return count.toLocaleString('en-US');
}

export function mib(size: number): string {
  return `${figure(size / MIB)} MiB`;
}
