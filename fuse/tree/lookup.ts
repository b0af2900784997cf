/** Names and attributes, under the freshness rules in docs/semantics.md. */
import { childPath } from '../../mounts/stores/paths.js';
import { errorCode, FsError } from '../errors.js';
import { type FolderInode, type Inode, type Walker } from './inode.js';
import { isComplete, knownChild } from './listing.js';

export const LONGEST_NAME_BYTES = 255;
/** The kernel looks a name up just before it makes it, and that answer need not be fetched twice. */
const JUST_ASKED_MS = 1_000;

export async function lookup(folder: FolderInode, name: string, walker?: Walker): Promise<Inode | undefined> {
  if (Buffer.byteLength(name) > LONGEST_NAME_BYTES) {
    throw new FsError('ENAMETOOLONG', `A name may have at most ${LONGEST_NAME_BYTES} bytes.`);
  }
  let cached = fromCache(folder, name);
  if (cached) return cached.inode;
  const { mount, planner } = folder;
  const isAhead = walker && !folder.children.has(name) && (await planner?.isListedAhead(folder, walker, 'missing'));
  if (isAhead && folder.listedAt > folder.droppedAt && !folder.children.has(name)) return undefined;
  if (!isAhead) await planner?.listingUnderWay(folder);
  if ((cached = fromCache(folder, name))) return cached.inode;

  const found = await ask(folder, name);
  // By default a listing spares only the lookups of names that exist.
  if (found || mount.ttl('missing') > 0) planner?.missed(folder, name, 'stat');
  return found;
}

/** Undefined if the store must be asked. */
function fromCache(folder: FolderInode, name: string): { inode: Inode | undefined } | undefined {
  folder.assertLive();
  const { mount, shared } = folder;
  const inode = knownChild(folder, name);
  if (inode) inode.used = true;
  const isFresh = inode
    ? inode.local || mount.isFresh('stat', (folder.named(name) ?? inode).confirmedAt)
    : folder.isLeaving(name) ||
      isComplete(folder, 'missing') ||
      mount.isFresh('missing', shared.inodes.missingAt(folder, name));
  return isFresh ? { inode } : undefined;
}

/** As `lookup`, for a name that is about to be made. The store's own condition catches what this misses. */
export async function lookupTarget(folder: FolderInode, name: string): Promise<Inode | undefined> {
  const { inodes, now } = folder.shared;
  folder.assertLive();
  if (!folder.children.has(name) && now() - inodes.missingAt(folder, name) < JUST_ASKED_MS) return undefined;
  return lookup(folder, name);
}

/** Asks the store, whatever the cache holds. */
export function ask(folder: FolderInode, name: string): Promise<Inode | undefined> {
  const { mount } = folder;
  const { inodes, now } = folder.shared;
  folder.used = true;
  return mount.withReadLock(
    () => childPath(folder.path, name),
    async (path) => {
      const at = now();
      const entry = await mount.store.stat(path, likelyKind(folder.children.get(name))).catch(noSuchName);
      folder.assertLive();
      return entry ? inodes.observe(folder, entry, at) : inodes.observeMissing(folder, name, at);
    },
  );
}

function likelyKind(known: Inode | undefined): 'file' | 'folder' | undefined {
  if (known?.kind === 'folder') return known.implicit ? undefined : 'folder';
  return known && 'file';
}

/** Nothing can exist under a name that the store refuses. */
function noSuchName(error: unknown): undefined {
  if (errorCode(error) !== 'EINVAL') throw error;
  return undefined;
}

/** Brings an inode's attributes up to date. An open file keeps those of the version that it is pinned to. */
export async function refresh(inode: Inode): Promise<void> {
  if (inode.state === 'unlinked' || (inode.kind !== 'folder' && inode.bytes.isOpen())) return;
  if (inode.state === 'live' && inode.parent) await lookup(inode.parent, inode.name);
  inode.assertLive();
}
