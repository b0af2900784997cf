/**
 * Which open files go past the kernel's page cache.
 *
 * A write that goes past it can leave zeros in a reader's page, and can be undone by a mapping. So a file is either in the
 * page cache for all who have it open, or for none, and then it cannot be mapped shared. The second happens only where the
 * caller's process is not known, to a file that is opened just for writing: only then does a write say who made it.
 */
import type { FileHandle } from '../calls/file-handle.js';
import type { Opening } from '../file/state.js';

export class PageUse {
  /** The inodes that a private mapping may have left pages of, which writes have gone past since. */
  readonly suspect = new Set<number>();
  readonly #direct = new WeakSet<Opening>();

  isDirect(handle: Opening): boolean {
    return this.#direct.has(handle);
  }

  markDirect(handle: FileHandle): void {
    this.#direct.add(handle);
    if (handle.access.read) this.suspect.add(handle.file.id);
  }

  /** For a handle that has just been opened. `drop`: it uses the page cache, which must first be emptied. */
  choose(handle: FileHandle): 'direct' | 'keep' | 'drop' {
    const { file, access, opener } = handle;
    const { openings } = file.bytes;
    const wantsDirect = opener === undefined && !access.read && openings.every(({ view }) => view !== 'pages');
    if (wantsDirect || openings.some((other) => this.#direct.has(other))) {
      this.markDirect(handle);
      return 'direct';
    }
    handle.view = 'pages';
    return this.suspect.delete(file.id) ? 'drop' : 'keep';
  }
}
