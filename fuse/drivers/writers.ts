/**
 * Whose `close` commits an open file.
 *
 * A program that starts another lends it every descriptor, and the child's closing of those must not publish a file that is
 * half written. So a close commits only if its process opened or changed the file. Each of those closes it in the end, and
 * whatever is left goes at the release.
 *
 * Where the process is not known, as in a container, its table of descriptors stands for it. The kernel names that at
 * every close, but at a write only if the write goes past the page cache (page-use.ts).
 */
import { writeCallsOf } from '../../base/processes.js';
import type { WriteCall } from '../calls/sync-appends.js';

export interface Identity {
  readonly process: number | undefined;
  /** The kernel's `lock_owner`. */
  readonly table: bigint | undefined;
}

export class Writers {
  /** Those with changes that no close of theirs has committed. */
  readonly known = new Set<number | bigint>();
  /** A change came from nobody that can be told apart, so any close may be its writer's. */
  anonymous = false;
  /** Pages of a mapping came in. The kernel sends those at anybody's close, and they count as the opener's. */
  mapped = false;
  /** Those whose close is committing now. */
  readonly closers = new Set<Identity>();

  constructor(readonly opener: number | undefined) {}

  add({ process, table }: Identity): void {
    const id = process ?? table;
    if (id === undefined) this.anonymous = true;
    else this.known.add(id);
  }

  /** With those whose closes are under way, which another process would serve again. */
  get pending(): (number | bigint)[] {
    const closing = [...this.closers].flatMap(({ process, table }) => process ?? table ?? []);
    return [...new Set([...this.known, ...closing])];
  }

  /** Runs `commit` if this close is one that commits, and tells whether it was. */
  async closing(closer: Identity, commit: () => Promise<void>): Promise<boolean> {
    // Both numbers are given out again, so a writer is forgotten when it closes.
    const wrote = [closer.process, closer.table].filter((id) => id !== undefined && this.known.delete(id)).length > 0;
    const opened = this.opener === undefined ? this.known.size === 0 && !this.mapped : closer.process === this.opener;
    if (!wrote && !opened && !this.anonymous) return false;
    this.closers.add(closer);
    await commit().finally(() => this.closers.delete(closer));
    return true;
  }
}

const PAGE = 4096;

/**
 * The kernel cuts a call at the driver's largest write, and at the end of its first page if that is partly written. Newer
 * kernels also cut at any byte that they must fault in, so the thread's own count of its calls is better where it is known.
 */
export function writeCallOf(thread: number | undefined, offset: number, length: number, largest: number): WriteCall {
  const mayGoOn = length > largest - PAGE || ((offset + length) % PAGE === 0 && length < PAGE);
  return { thread, number: thread === undefined ? undefined : writeCallsOf(thread), mayGoOn };
}
