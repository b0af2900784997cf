import { printable } from '../../base/printable.js';
import type { CallClient } from './client-chunks.js';
import type { CopyMemory } from './copy-memory.js';
import { Filter } from './filter.js';
import type { Places } from './locate.js';
import type { Job } from './plan.js';
import type { Command, Counts } from './protocol.js';

/** What one command works with. */
export interface Session {
  readonly places: Places;
  readonly memory: CopyMemory;
  readonly call: CallClient;
  readonly counts: Counts;
  /** Aborted once the client has cancelled or gone. */
  readonly signal: AbortSignal;
}

/** Which files a command is about, and whether it only says what it would do to them. */
export function scopeOf(command: Command, { call }: Session): Pick<Job, 'filter' | 'report'> {
  const report = (line: string): Promise<unknown> =>
    call('output', [], [Buffer.from(`${printable(line, Infinity)}\n`)]);
  return { filter: new Filter(command), report: command.dryRun ? report : undefined };
}
