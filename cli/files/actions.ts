import { once } from 'node:events';
import { listRows, runCommand, type Hooks } from '../../daemon/client/command.js';
import { ApiError } from '../../daemon/client/transport.js';
import type { Command } from '../../daemon/files/protocol.js';
import { daemon, UsageError } from '../command.js';
import { hadoopOptions, type OptionFlags } from '../hadoop-options.js';
import { print, printJson, printTable, warn } from '../terminal.js';
import { Tally } from './tally.js';

export interface CopyFlags extends OptionFlags {
  readonly recursive?: true;
  readonly into?: true;
  readonly overwrite?: true;
  readonly clobber: boolean;
  readonly jobs: number;
  readonly quiet?: true;
}

async function run(command: Command, flags: OptionFlags, hooks: Omit<Hooks, 'options'> = {}): Promise<void> {
  try {
    await runCommand(daemon(), { ...command, shell: true }, { ...hooks, options: (uri) => hadoopOptions(uri, flags) });
  } catch (error) {
    throw error instanceof ApiError && error.errorCode === 'BAD_REQUEST' ? new UsageError(error.message) : error;
  }
}

export async function ls(path: string, flags: OptionFlags & { long?: true; json?: true }): Promise<void> {
  const rows = await listRows((hooks) => run({ name: 'ls', paths: [path] }, flags, hooks));
  if (flags.json) return printJson(rows.map((row) => ({ ...row, isDir: row.name.endsWith('/') })));
  if (!flags.long) return rows.forEach(({ name }) => print(name));
  const cells = rows.map(({ name, size, modificationTime }) => [
    name.endsWith('/') ? 'dir' : 'file',
    String(size),
    new Date(modificationTime).toISOString().replace(/\.\d+Z$/, 'Z'),
    name,
  ]);
  printTable(cells, [1]);
}

export function cat(paths: string[], flags: OptionFlags & { maxBytes?: number }): Promise<void> {
  const output = (bytes: Buffer): unknown => process.stdout.write(bytes) || once(process.stdout, 'drain');
  return run({ name: 'cat', paths, maxBytes: flags.maxBytes }, flags, { output });
}

export function put(path: string, text: string | undefined, flags: OptionFlags & { overwrite?: true }): Promise<void> {
  const command = { name: 'put', paths: [path], overwrite: flags.overwrite } as const;
  if (text !== undefined) return run(command, flags, { input: [Buffer.from(text)] });
  if (process.stdin.isTTY) warn('Type the contents, and end them with Ctrl-D.');
  // An input that is still open would keep the command from ending after a refusal.
  return run(command, flags, { input: process.stdin }).finally(() => process.stdin.destroy());
}

export function mkdirs(paths: string[], flags: OptionFlags): Promise<void> {
  return run({ name: 'mkdirs', paths }, flags);
}

export function rm(paths: string[], flags: OptionFlags & { recursive?: true; force?: true }): Promise<void> {
  return run({ name: 'rm', paths, recursive: flags.recursive, force: flags.force }, flags);
}

export async function copy(paths: string[], flags: CopyFlags, name: 'cp' | 'mv'): Promise<void> {
  // The files in flight get a moment to be dropped cleanly. A call that is blocked cannot keep the process alive.
  const interrupt = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      interrupt.abort();
      setTimeout(() => process.kill(process.pid, signal), 2000).unref();
    });
  }
  const tally = await Tally.start(!flags.quiet && process.stderr.isTTY);
  const { jobs, into, recursive = name === 'mv' } = flags;
  const overwrite = flags.clobber && flags.overwrite;
  const hooks = { progress: tally.update, signal: interrupt.signal };
  await run({ name, paths, recursive, overwrite, into, jobs }, flags, hooks).finally(() => tally.stop());
  if (!flags.quiet && name === 'cp') print(tally.summary());
}
