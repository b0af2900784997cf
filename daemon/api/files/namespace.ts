/**
 * One tree of files as Hadoop needs it. Its callers branch on what exists, on several machines at once, so the name that a
 * call is about is checked with the store each time, unless the mount has a metadata TTL.
 *
 * Hadoop's `create` and `rename` each come in two steps. The check asks the store about the new name, and makes nothing. A
 * change that follows at once does not ask again, since it is conditional.
 */
import { posix } from 'node:path';
import { tolerating } from '../../../base/thrown.js';
import type { User } from '../../../base/users.js';
import { factsOf } from '../../../fuse/calls/facts.js';
import type { FileHandle } from '../../../fuse/calls/file-handle.js';
import { FsError } from '../../../fuse/errors.js';
import { entryStatus, Files } from '../../../fuse/files.js';
import { resolve, whileStale } from '../../../fuse/resolve.js';
import type { FileInode, FolderInode, Inode } from '../../../fuse/tree/inode.js';
import { Listing, type Listed } from '../../../fuse/tree/listing.js';
import { ask, lookupTarget } from '../../../fuse/tree/lookup.js';
import { NEVER } from '../../../fuse/tree/mount.js';
import type { Vfs } from '../../../fuse/vfs.js';
import { childPath, segments } from '../../../mounts/stores/paths.js';
import type { Watch } from '../../../mounts/stores/store.js';
import type { Described, SiteEntry } from '../../files/site.js';

/** Only the tree's own answer means that nothing is there. A store's ENOENT is a missing container. */
function nothingThere(error: unknown): undefined {
  if (error instanceof FsError && (error.code === 'ENOENT' || error.code === 'ENOTDIR')) return undefined;
  throw error;
}

interface Free {
  readonly folder: FolderInode;
  /** Of the first name. */
  readonly path: string;
  readonly names: readonly string[];
}

export class Namespace {
  readonly files: Files;
  readonly #vfs: Vfs;
  readonly #root: FolderInode;

  constructor(
    vfs: Vfs,
    root: FolderInode,
    user: User,
    /** Tells the trees of different credentials apart. */
    readonly id: string,
  ) {
    this.files = new Files(vfs, root, user);
    this.#vfs = vfs;
    this.#root = root;
  }

  async stat(path: string): Promise<SiteEntry | undefined> {
    const inode = await this.#present(path);
    return inode && entryStatus(inode, posix.basename(path));
  }

  /** With what its blob says of itself, if it is a file that has one. */
  describe(path: string): Promise<Described> {
    return whileStale(async () => {
      const inode = await this.existing(path);
      if (inode.kind !== 'file') return entryStatus(inode, posix.basename(path));
      this.#vfs.checkAccess(inode, { read: true }, this.files.caller);
      const facts = await factsOf(inode);
      return { ...entryStatus(inode, posix.basename(path)), facts };
    });
  }

  /** A file lists as itself, with no name. Symlinks are followed, and left out if they lead nowhere. */
  async *list(path: string): AsyncGenerator<SiteEntry, void, undefined> {
    const known = await whileStale(() => this.#known(path));
    const top = known && known.kind !== 'folder' ? await this.#present(path) : known;
    if (!top) throw new FsError('ENOENT', `${path} does not exist.`);
    if (top.kind !== 'folder') return yield entryStatus(top, '');
    let empty = true;
    for await (const entry of this.files.list(path)) {
      const followed = entry.kind === 'symlink' ? await this.stat(posix.join(path, entry.name)) : entry;
      if (followed) yield followed;
      empty = false;
    }
    // A folder that another machine has removed lists as empty too.
    const now = empty ? await this.existing(path) : top;
    if (now.kind !== 'folder') yield entryStatus(now, '');
  }

  /** The entries of a folder that follow a key, where '' is before the first. A symlink is what it leads to, if anything. */
  async page(path: string, after: string, most: number): Promise<Listed[]> {
    const folder = await this.existing(path);
    if (folder.kind !== 'folder') throw new FsError('ENOTDIR', `${path} is not a folder.`);
    this.#vfs.checkAccess(folder, { read: true, execute: true }, this.files.caller);
    const [listing, found] = [new Listing(folder), new Array<Listed>()];
    try {
      for (let more; (more = await listing.read(found.at(-1)?.key ?? after, most - found.length)).length > 0;) {
        for (const entry of more) {
          const link = entry.inode.kind === 'symlink' && posix.join(path, entry.name);
          found.push({
            ...entry,
            inode: (link && (await this.#present(link).catch(tolerating('ELOOP')))) || entry.inode,
          });
        }
        if (found.length === most) break;
      }
      return found;
    } finally {
      listing.close();
    }
  }

  open(path: string): Promise<FileHandle> {
    return whileStale(async () => {
      const known = await this.#known(path);
      const file = fileAt(path, known?.kind === 'folder' ? await this.#present(path) : known);
      // All credentials share the block cache, so Azure must first have let this one read the file.
      if (this.#root !== this.#vfs.root) file.confirmedAt = NEVER;
      return this.#vfs.open(file, { read: true, write: false }, false, this.files.caller);
    });
  }

  async create(
    path: string,
    options: { overwrite: boolean; mtimeMs?: number | undefined },
  ): ReturnType<Files['create']> {
    const known = await this.#cached(path);
    if (known?.kind === 'folder') await this.#present(path);
    return this.files.create(path, options);
  }

  /** Throws what the file would be refused for. Below a missing name, that is what a file of that name would be. */
  async checkCreate(path: string, overwrite: boolean): Promise<void> {
    const free = await this.#firstFree(path, false);
    if (!free) return (await this.create(path, { overwrite })).abort();
    free.folder.mount.store.checkPath(childPath(free.folder.path, free.names.join('/')));
    (await this.files.create(free.path, { overwrite, vacant: 1 })).abort();
  }

  /** After `checkCreate`. Missing folders come into being with the file. */
  async createChecked(path: string, options: Parameters<Namespace['create']>[1]): ReturnType<Files['create']> {
    // One that may replace must not lose to a file that has come since the check.
    const free = await this.#firstFree(path, !options.overwrite);
    return free ? this.files.create(path, { ...options, vacant: free.names.length }) : this.create(path, options);
  }

  /** What has each name. Where nothing is in the way, the cache answers for the source: the move itself finds out the truth. */
  async checkRename(path: string, to: string): Promise<Record<'source' | 'target', SiteEntry | null>> {
    const target = (await this.stat(to)) ?? null;
    const cached = !target && (await this.#cached(posix.dirname(to))) && (await whileStale(() => this.#known(path)));
    return { source: cached ? entryStatus(cached, posix.basename(path)) : ((await this.stat(path)) ?? null), target };
  }

  /** Resolves to the new version. ESTALE unless the file is still `version`. */
  async append(path: string, version: string, bytes: Buffer): Promise<string> {
    const file = fileAt(path, await this.#present(path));
    const handle = await this.#vfs.open(file, { read: false, write: true }, false, this.files.caller);
    try {
      if (file.version !== version) throw new FsError('ESTALE', `${path} was changed by another writer.`);
      await handle.write(file.size, bytes);
      await handle.sync();
      return file.version;
    } finally {
      await handle.release();
    }
  }

  async mkdirs(path: string, options?: { forFiles: boolean }): Promise<void> {
    await this.#confirm(path);
    await this.files.mkdirs(path, options);
  }

  async remove(path: string, recursive: boolean, watch?: Watch): Promise<boolean> {
    await this.#confirm(path);
    return this.files.remove(path, { recursive, watch });
  }

  async setTime(path: string, mtimeMs: number): Promise<void> {
    const inode = await this.existing(path);
    await this.#vfs.setAttributes(inode, { mtimeNs: BigInt(mtimeMs) * 1_000_000n }, this.files.caller);
    if (inode.stored?.queued) await inode.mount.outbox.stored(inode.stored);
  }

  async existing(path: string): Promise<Inode> {
    const inode = await this.#present(path);
    if (!inode) throw new FsError('ENOENT', `${path} does not exist.`);
    return inode;
  }

  /** The first name of a path that is missing, and those after it. Undefined too if the way there has more than folders. */
  #firstFree(path: string, checked: boolean): Promise<Free | undefined> {
    return whileStale(async () => {
      const names = segments(path);
      let folder = await this.#known('/');
      for (const [index, name] of names.entries()) {
        if (folder?.kind !== 'folder') break;
        const inode = await (checked && !folder.children.has(name)
          ? lookupTarget(folder, name)
          : this.#vfs.lookup(folder, name, this.files.caller));
        if (!inode && folder.role !== 'scaffold')
          return { folder, path: posix.join('/', ...names.slice(0, index + 1)), names: names.slice(index) };
        folder = inode;
      }
      return undefined;
    });
  }

  /** Makes sure that the cache holds nothing untrue about the path, at no cost if it holds nothing. */
  async #confirm(path: string): Promise<void> {
    if (await this.#cached(path)) await this.#present(path);
  }

  async #cached(path: string): Promise<Inode | undefined> {
    const parent = await whileStale(() => this.#known(posix.dirname(path)));
    return parent?.kind === 'folder' ? parent.children.get(posix.basename(path)) : undefined;
  }

  async #known(path: string): Promise<Inode | undefined> {
    return (await resolve(this.#vfs, this.#root, path, { follow: true, caller: this.files.caller }).catch(nothingThere))
      ?.inode;
  }

  #present(path: string): Promise<Inode | undefined> {
    return whileStale(async () => {
      const began = this.#root.shared.now();
      const inode = await this.#known(path);
      if (!inode?.parent || inode.local) return inode;
      if (inode.confirmedAt >= began || inode.mount.isFresh('missing', inode.confirmedAt)) return inode;
      const now = await ask(inode.parent, inode.name).catch(nothingThere);
      return now?.kind === 'symlink' ? this.#known(path) : now;
    });
  }
}

function fileAt(path: string, inode: Inode | undefined): FileInode {
  if (!inode) throw new FsError('ENOENT', `${path} does not exist.`);
  if (inode.kind === 'folder') throw new FsError('EISDIR', `${path} is a folder.`);
  return inode;
}
