import { runCommand, type Hooks } from '../../daemon/client/command.js';
import { ApiError } from '../../daemon/client/transport.js';
import type { Command } from '../../daemon/files/protocol.js';
import { daemon, UsageError } from '../command.js';
import { hadoopOptions, type OptionFlags } from '../hadoop-options.js';
import { print, warn } from '../terminal.js';
import { Tally } from './tally.js';

const GRACE_MS = 2000;

const output = (bytes: Buffer): unknown =>
  process.stdout.write(bytes) || new Promise((resolve) => process.stdout.write('', resolve));

interface ScopeFlags extends OptionFlags {
  readonly dryRun?: true;
  readonly include?: string[];
  readonly exclude?: string[];
}

export interface CopyFlags extends ScopeFlags {
  readonly delete?: true;
  readonly force?: true;
  readonly recursive?: true;
  readonly into?: true;
  readonly overwrite?: true;
  readonly clobber?: boolean;
  readonly checkMd5: boolean;
  readonly jobs?: number;
  readonly quiet?: true;
}

export interface RemoveFlags extends ScopeFlags {
  readonly recursive?: true;
  readonly force?: true;
  readonly f?: true;
}

export async function run(command: Command, flags: OptionFlags, hooks: Omit<Hooks, 'options'> = {}): Promise<void> {
  try {
    await runCommand(daemon(), { ...command, shell: true }, { ...hooks, options: (uri) => hadoopOptions(uri, flags) });
  } catch (error) {
    throw error instanceof ApiError && error.errorCode === 'BAD_REQUEST' ? new UsageError(error.message) : error;
  }
}

export function cat(paths: string[], flags: OptionFlags & { maxBytes?: number; checkMd5?: boolean }): Promise<void> {
  return run({ name: 'cat', paths, maxBytes: flags.maxBytes, checkMd5: flags.checkMd5 }, flags, { output });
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

export async function rm(paths: string[], flags: RemoveFlags): Promise<void> {
  const { recursive, force, f: missingOk } = flags;
  await runInterruptibly({ name: 'rm', paths, recursive, force, missingOk }, flags, false);
}

export async function copy(paths: string[], flags: CopyFlags, name: 'cp' | 'mv' | 'sync'): Promise<void> {
  const { jobs, into, checkMd5, quiet, force, dryRun, recursive = name !== 'cp' } = flags;
  const command = { name, paths, recursive, overwrite: flags.clobber && flags.overwrite, into, jobs, checkMd5 };
  const tally = await runInterruptibly(
    { ...command, prune: flags.delete, force },
    flags,
    !quiet && !dryRun && process.stderr.isTTY,
  );
  if (!quiet && !dryRun && name !== 'mv') print(tally.summary());
}

export async function warm(paths: string[], flags: OptionFlags & { quiet?: true }): Promise<void> {
  const tally = await runInterruptibly({ name: 'warm', paths }, flags, !flags.quiet && process.stderr.isTTY);
  if (!flags.quiet) print(tally.cached());
}

/** After a signal, the work under way may end, so that the count is exact. It is not waited for once it has stalled. */
async function runInterruptibly(command: Command, flags: ScopeFlags, withBar: boolean): Promise<Tally> {
  const [tally, interrupt] = [await Tally.start(withBar), new AbortController()];
  for (const signal of flags.dryRun ? [] : ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      interrupt.abort();
      let { done } = tally;
      setInterval(() => {
        if (done !== tally.done) return void ({ done } = tally);
        tally.stop();
        warn(tally.interruption(command.name, false));
        process.kill(process.pid, signal);
      }, GRACE_MS).unref();
    });
  }
  try {
    const { dryRun, include, exclude } = flags;
    await run({ ...command, dryRun, include, exclude }, flags, {
      output,
      progress: tally.update,
      signal: interrupt.signal,
    });
    return tally;
  } catch (error) {
    throw error instanceof ApiError && error.errorCode === 'CANCELLED'
      ? new Error(tally.interruption(command.name, true))
      : error;
  } finally {
    tally.stop();
  }
}
