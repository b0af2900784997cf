/**
 * One depth-first pass over a tree, whose folders the store lists many to a request.
 *
 * Those pages enter the tree as any other does, so a walk sees what a listing of each folder would. One that a change through
 * this mount has overtaken is not used.
 */
import { isWithin } from '../../mounts/stores/paths.js';
import type { Entry, ListPage, TimedPage, TreePages } from '../../mounts/stores/store.js';
import { Changes } from './changes.js';
import type { FolderInode } from './inode.js';
import { knownChild, listFolder, type Listed } from './listing.js';
import { lookup } from './lookup.js';
import type { Mount } from './mount.js';

export interface Walked extends Listed {
  /** What the store has listed under the name, which may be older than the inode. */
  readonly entry: Entry | undefined;
  readonly blob: ReturnType<NonNullable<ListPage['blobOf']>>;
}

/** The part of a walk that lies in one mount. */
class Subtree {
  readonly #top: string;
  readonly #pages: TreePages | undefined;
  readonly #changes: Changes;

  constructor({ mount, path }: FolderInode) {
    this.#top = path;
    this.#pages = mount.store.listTree?.(path, mount.machinery.now);
    this.#changes = new Changes(mount);
  }

  async firstPage(folder: string): Promise<TimedPage | undefined> {
    const found = isWithin(folder, this.#top) ? await this.#pages?.take(folder) : undefined;
    return found && found.at > this.#changes.lastAround(folder) ? found : undefined;
  }

  close(): void {
    this.#changes.close();
  }
}

/** It must be closed. */
export class Walk {
  readonly #subtrees = new Map<Mount, Subtree>();
  readonly #assertListable: (folder: FolderInode) => void;

  /** Unless it is `deep`, each folder is listed by itself. */
  constructor(
    assertListable: (folder: FolderInode) => void,
    readonly deep = true,
  ) {
    this.#assertListable = assertListable;
  }

  /** Enter the folders of a batch before asking for the next. `onPage` hears of the store's pages. */
  async *list(folder: FolderInode, onPage?: (page: ListPage) => void): AsyncGenerator<Walked[], void> {
    this.#assertListable(folder);
    const subtree = this.#subtrees.get(folder.mount) ?? new Subtree(folder);
    this.#subtrees.set(folder.mount, subtree);
    let entries = new Map<string, Entry>();
    let blobOf: ListPage['blobOf'];
    const source = {
      firstPage: async () => (this.deep ? subtree.firstPage(folder.path) : undefined),
      onPage(page: ListPage): void {
        entries = new Map(page.entries.map((entry) => [entry.name, entry]));
        ({ blobOf } = page);
        onPage?.(page);
      },
    };
    for await (const batch of listFolder(folder, undefined, source)) {
      yield batch.map((listed) => {
        const entry = entries.get(listed.name);
        return { ...listed, entry, blob: entry && blobOf?.(entry) };
      });
    }
  }

  /** The folder that has the name by now, if any. */
  async enter(parent: FolderInode, { name }: Listed): Promise<FolderInode | undefined> {
    const inode = knownChild(parent, name) ?? (await lookup(parent, name));
    return inode?.kind === 'folder' ? inode : undefined;
  }

  close(): void {
    for (const subtree of this.#subtrees.values()) subtree.close();
  }
}
