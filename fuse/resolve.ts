import { posix } from 'node:path';
import { segments } from '../mounts/stores/paths.js';
import type { Caller } from './calls/caller.js';
import { implyFolder, takesAsFree } from './calls/vacant.js';
import { errorCode, FsError } from './errors.js';
import type { FolderInode, Inode } from './tree/inode.js';
import { holdsNoFiles } from './tree/mount-tree.js';
import { knownChild } from './tree/listing.js';
import type { Place } from './tree/unsettled.js';
import type { Vfs } from './vfs.js';

const MOST_SYMLINKS = 40;
const ATTEMPTS = 3;

export interface Resolved extends Place {
  /** Undefined if the last name is free. */
  readonly inode: Inode | undefined;
  /** With `partly`: the names that were still to come. */
  readonly below?: readonly string[];
}

export interface ResolveOptions {
  /** Whether a symlink in the last place is followed. */
  readonly follow: boolean;
  /** A name on the way that is no folder ends the walk, and is no error. */
  readonly partly?: boolean;
  readonly makeParents?: boolean;
  readonly makeLast?: boolean;
  /** The folders are made for files to follow, which only a mount can hold. */
  readonly forFiles?: boolean;
  /** For a new file: how many of the last names the caller has just seen to be free. The store is not asked again. */
  readonly vacant?: number | undefined;
  /** For a change that is conditional on a version which a walk has found: what is known is not asked again, however old. */
  readonly listed?: boolean;
  /** Who walks. Undefined where the kernel has walked the path already. */
  readonly caller: Caller | undefined;
}

/** Walks a path from a root, which neither ".." nor an absolute symlink can leave. */
export async function resolve(vfs: Vfs, from: FolderInode, path: string, options: ResolveOptions): Promise<Resolved> {
  if (path.includes('\0')) throw new FsError('EINVAL', 'A path cannot hold a NUL character.');
  const names = segments(posix.resolve('/', path));
  const { caller } = options;
  // The DBFS root is replaced when it moves to another store.
  const root = from.mount.point === '/' ? vfs.root : from;
  let folder = root;
  let links = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '.' || name === '..') {
      if (name === '..' && folder !== root) folder = folder.parent ?? root;
      continue;
    }
    const last = names.length === 0;
    const known = options.listed && !folder.mount.settings.enforcePermissions ? knownChild(folder, name) : undefined;
    const isVacant = links === 0 && names.length < (options.vacant ?? 0) && takesAsFree(folder, name, caller);
    let inode = isVacant ? undefined : (known ?? (await vfs.lookup(folder, name, caller)));
    if (isVacant && !last) inode = implyFolder(folder, name, caller);
    if (!inode && (last ? options.makeLast : options.makeParents)) {
      // Left behind by a file that is then refused, its parents would pass for an empty mount.
      if (folder.role === 'scaffold' && (options.forFiles || !options.makeLast))
        throw holdsNoFiles(
          folder,
          posix.join(folder.location, name, ...(options.makeLast ? names : names.slice(0, -1))),
        );
      inode = await ensureFolder(vfs, folder, name, caller);
    }
    if (inode?.kind === 'symlink' && (options.follow || !last)) {
      if (++links > MOST_SYMLINKS) throw new FsError('ELOOP', `${path} leads through too many symlinks.`);
      const target = (await vfs.readLink(inode)).toString();
      if (target.startsWith('/')) folder = root;
      names.unshift(...segments(target));
    } else if (last) {
      return { folder, name, inode };
    } else if (inode?.kind === 'folder') {
      folder = inode;
    } else if (options.partly && !names.includes('..')) {
      return { folder, name, inode: undefined, below: names };
    } else {
      throw inode
        ? new FsError('ENOTDIR', `${inode.location} is not a folder.`)
        : new FsError('ENOENT', `${path} does not exist.`);
    }
  }
  return { folder: folder.parent ?? folder, name: folder.name, inode: folder };
}

async function ensureFolder(vfs: Vfs, parent: FolderInode, name: string, caller?: Caller): Promise<Inode | undefined> {
  try {
    return await vfs.makeFolder(parent, name, undefined, caller);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
    return vfs.lookup(parent, name);
  }
}

/** An inode can go stale between two steps of a path, where the kernel would start again too. */
export async function whileStale<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (errorCode(error) !== 'ESTALE' || attempt === ATTEMPTS) throw error;
    }
  }
}
