/**
 * One depth-first pass over a tree, whose folders the store lists many to a request.
 *
 * Those pages enter the tree as any other does, so a walk sees what a listing of each folder would. One that a change through
 * this mount has overtaken is not used.
 */
import { LRUCache } from 'lru-cache';
import { unusedId } from '../../base/machine-clock.js';
import { isWithin, parentPath } from '../../mounts/stores/paths.js';
import type { Entry, ListBelow, ListPage, TimedPage } from '../../mounts/stores/store.js';
import type { FolderInode } from './inode.js';
import { knownChild, listFolder, type Listed } from './listing.js';
import { lookup } from './lookup.js';
import { NEVER, type Mount } from './mount.js';

const REMEMBERED_CHANGES = 30_000;

export interface Walked extends Listed {
  /** What the store has listed under the name, which may be older than the inode. */
  readonly entry: Entry | undefined;
  readonly blob: ReturnType<NonNullable<ListPage['blobOf']>>;
}

/** The part of a walk that lies in one mount. */
class Subtree {
  readonly #mount: Mount;
  readonly #top: string;
  readonly #listBelow: ListBelow | undefined;
  /** When a path last changed with all below it and, by the path and a slash, when a folder's entries did. */
  readonly #changedAt = new LRUCache<string, number>({
    maxSize: REMEMBERED_CHANGES,
    sizeCalculation: () => 1,
    dispose: (at, _, why) => {
      if (why === 'evict') this.#forgottenAt = at;
    },
  });
  #forgottenAt = NEVER;

  constructor({ mount, path }: FolderInode) {
    this.#mount = mount;
    this.#top = path;
    this.#listBelow = mount.store.listTree?.(path, mount.machinery.now);
    if (this.#listBelow) mount.watchers.add(this.#changed);
  }

  async firstPage(folder: string): Promise<TimedPage | undefined> {
    const found = isWithin(folder, this.#top) ? await this.#listBelow?.(folder) : undefined;
    return found && found.at > this.#lastChangeOf(folder) ? found : undefined;
  }

  close(): void {
    this.#mount.watchers.delete(this.#changed);
  }

  readonly #changed = (path: string): void => {
    const now = this.#mount.machinery.now();
    this.#changedAt.set(path, now).set(`${parentPath(path)}/`, now);
  };

  #lastChangeOf(folder: string): number {
    let last = Math.max(this.#forgottenAt, this.#changedAt.peek(`${folder}/`) ?? NEVER);
    for (let path = folder; ; path = parentPath(path)) {
      last = Math.max(last, this.#changedAt.peek(path) ?? NEVER);
      if (path === '') return last;
    }
  }
}

/** It must be closed. */
export class Walk {
  /** A caller of the API has no process id to tell its walk from others, so it gets a number that no process has. */
  readonly #id = -unusedId();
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
    for await (const batch of listFolder(folder, this.#id, source)) {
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
