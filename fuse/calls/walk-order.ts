/** The files that a walk comes to after a given one, as far as listings have shown them. It makes no request. */
import { childPath } from '../../mounts/stores/paths.js';
import type { Version } from '../cache/block-cache.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { NEVER, type Mount } from '../tree/mount.js';

/** Finding a folder's place among its siblings takes a look at each. */
const MOST_SIBLINGS = 10_000;

export interface Upcoming {
  readonly path: string;
  /** Undefined if there is nothing to fetch. */
  readonly version: Version | undefined;
}

/** Undefined stands for a folder that is not listed yet. A later step looks at it again. */
export type Walk = Generator<Upcoming | undefined, void>;

export function upcoming(file: FileInode): Upcoming {
  return { path: file.path, version: file.local || file.wasRead ? undefined : file.bytes.version };
}

/** The rest of its folder, the subfolders of that, and then the folders that follow it. */
export function* filesAfter(file: FileInode): Walk {
  let folder = file.parent;
  if (!folder) return;
  let at: Inode | undefined = file;
  // Renames can bend the chain into a circle.
  for (let left = folder.children.size; left > 0 && at?.kind === 'file' && at.nextName !== undefined; left--) {
    at = folder.children.get(at.nextName);
    if (at?.kind === 'file') yield upcoming(at);
  }
  for (let done: FolderInode | undefined; folder?.mount === file.mount; done = folder, folder = folder.parent) {
    if (folder.listedAt === NEVER || folder.children.size > MOST_SIBLINGS) return;
    yield* foldersIn(folder, done);
  }
}

function* foldersIn(folder: FolderInode, after?: FolderInode): Walk {
  let passed = after === undefined;
  for (const child of folder.children.values()) {
    if (passed && child.kind === 'folder' && child.mount === folder.mount) {
      yield* filesBelow(folder.mount, child.path, () => child);
    }
    passed ||= child === after;
  }
}

/** A folder below one that was only listed ahead has no inode yet. */
function* filesBelow(mount: Mount, path: string, inode: () => Inode | undefined): Walk {
  for (;;) {
    const folder = inode();
    if (folder?.kind === 'folder' && folder.listedAt !== NEVER) {
      for (const child of folder.children.values()) if (child.kind === 'file') yield upcoming(child);
      return yield* foldersIn(folder);
    }
    const entries = mount.listAhead.peek(path);
    if (!entries) {
      yield undefined;
      continue;
    }
    for (const entry of entries) {
      const below = childPath(path, entry.name);
      if (entry.kind === 'file') yield { path: below, version: mount.version(below, entry) };
    }
    for (const { kind, name } of entries) {
      if (kind === 'folder') yield* filesBelow(mount, childPath(path, name), () => childOf(inode(), name));
    }
    return;
  }
}

function childOf(inode: Inode | undefined, name: string): Inode | undefined {
  return inode?.kind === 'folder' ? inode.children.get(name) : undefined;
}
