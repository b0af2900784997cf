/**
 * Whose `close` commits an open file.
 *
 * A program that starts another lends it every descriptor, and the child's closing of those must not publish a file that is
 * half written. So a close commits only if its process opened or changed the file. Each of those closes it in the end, and
 * whatever is left goes at the release.
 *
 * Where the process is not known, as in a container, its table of descriptors stands for it. The kernel names that at
 * every close, but at a write only if the write goes past the page cache.
 */
import { isLinuxFrom } from '../../base/linux-version.js';

export interface Identity {
  readonly process: number | undefined;
  /** The kernel's `lock_owner`. */
  readonly table: bigint | undefined;
}

/** Before Linux 6.6, such a write would leave old pages for readers, and the file could not be mapped. */
export const CAN_BYPASS_PAGES = isLinuxFrom(6, 6);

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

  /** For closes that were under way in another process, and are about to be served again. */
  takeOver(): void {
    for (const closer of this.closers) this.add(closer);
    this.closers.clear();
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
 * Whether a write may be one piece of a longer call. The kernel cuts at the driver's largest write, and, where it goes
 * through its pages, only at the end of one: also after the first, if that is partly written. Newer kernels cut
 * there at any byte that they must fault in, so a log that is committed by the clock goes past the pages.
 */
export function mayGoOn(offset: number, length: number, largest: number, direct: boolean): boolean {
  const full = length > largest - PAGE;
  return direct ? full : (offset + length) % PAGE === 0 && (full || length < PAGE);
}
