import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { MIB } from './content.js';
import type { Lake } from './lake.js';

/** A subject's own file commands. An absolute path is local, and any other lies in the container. */
export interface Commands {
  copy(from: string, to: string, python: boolean): Promise<unknown>;
  remove(path: string, python: boolean): Promise<unknown>;
}

/** One run's steps. They throw on a wrong byte or name. */
export interface Steps {
  /** Before the mount. */
  seed(): Promise<unknown>;
  /** On the mount, before the clock starts. */
  warmUp?(dir: string, commands: Commands): Promise<unknown>;
  timed(dir: string, commands: Commands): Promise<unknown>;
  /** After the clock has stopped. */
  check?(): Promise<unknown>;
}

export interface Workload {
  readonly name: string;
  readonly summary: string;
  /** Programs beyond coreutils. */
  readonly needs?: string[];
  /** `through`: only subjects whose `close` waits for the upload take part. `back`: dbfs has --write-back. */
  readonly writes?: 'through' | 'back';
  /** It uses the subject's file commands, and not its mount. */
  readonly byCommand?: boolean;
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

export function figure(count: number): string {
  return count.toLocaleString('en-US');
}

export function mib(size: number): string {
  return `${figure(size / MIB)} MiB`;
}
