/**
 * Hears what one mount is asked to list, open and read, and fetches what will probably be asked next.
 *
 * It fills the block cache and starts listings, and does nothing else: all works without it. No rule knows a program or an
 * order of access, and each states how much a wrong guess can waste.
 */
import type { ByteRange } from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import { Changes } from '../tree/changes.js';
import type { FileInode, FolderInode, Planner, Reader, Walker } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import { FileReads } from './file-reads.js';
import { ListAhead } from './list-ahead.js';
import { Neighbours } from './neighbours.js';
import { Walks } from './walks.js';

export class MountPlanner implements Planner {
  readonly #mount: Mount;
  readonly #reads: FileReads;
  readonly #listAhead: ListAhead;
  readonly #walks: Walks;
  readonly #neighbours: Neighbours;

  constructor(mount: Mount) {
    const changes = new Changes(mount);
    this.#mount = mount;
    this.#reads = new FileReads(mount);
    this.#listAhead = new ListAhead(mount, changes);
    this.#walks = new Walks(mount, changes, this.#listAhead);
    this.#neighbours = new Neighbours(mount, this.#reads);
  }

  async isListedAhead(folder: FolderInode, walker: Walker, question: 'list' | 'missing'): Promise<boolean> {
    return this.#mount.store.listTree !== undefined && this.#walks.answers(folder, walker, question);
  }

  missed(folder: FolderInode, name: string, question: 'stat' | 'open'): void {
    if (this.#mount.store.listTree) this.#listAhead.missed(folder, name, this.#mount.ttl(question));
  }

  listingUnderWay(folder: FolderInode): Promise<void> | undefined {
    return this.#listAhead.underWay(folder);
  }

  opening(file: FileInode): void {
    this.#neighbours.opening(file);
  }

  firstRanges(file: FileInode, version: Version): ByteRange[] {
    return this.#reads.firstRanges(file, version);
  }

  reader(file: FileInode): Reader {
    return this.#reads.reader(file);
  }
}

/** Gives each mount its planner, which lasts as long as the mount. */
export function planners(): (mount: Mount) => Planner {
  const known = new WeakMap<Mount, Planner>();
  return (mount) => {
    let planner = known.get(mount);
    if (!planner) known.set(mount, (planner = new MountPlanner(mount)));
    return planner;
  };
}
