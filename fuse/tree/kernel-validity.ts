/** For how long a kernel may answer by itself, and taking that back. */
import type { InodeTable } from './inode-table.js';
import type { FolderInode, Inode } from './inode.js';
import type { Mount } from './mount.js';
import { isUnsettled } from './unsettled.js';

/** In milliseconds. */
export function validityOf(inode: Inode): number {
  const { mount } = inode;
  if (inode.state !== 'live' || isUnsettled(inode) || inode.linkCount > 1) return 0;
  const question = inode.kind !== 'folder' && inode.grows && inode.bytes.isOpen('read') ? 'open' : 'stat';
  return Math.min(mount.ttl('stat'), inode.local ? Infinity : mount.remaining(question, inode.confirmedAt));
}

/** Forgets the cached metadata of these mounts, here and in the kernel. */
export async function forgetEverywhere(inodes: InodeTable, mounts: Mount[]): Promise<void> {
  const { kernel } = inodes;
  const cached = [...inodes.all()].filter(
    (inode) => inode.kernelRefs > 0 && mounts.includes(inode.mount) && validityOf(inode) > 0,
  );
  for (const mount of mounts) mount.forgetMetadata();
  if (!kernel) return;
  // Attributes are not enough: an open file answers with its pinned version, and a path is judged by the cached kind.
  const byFolder = new Map<FolderInode, Inode[]>();
  for (const inode of cached) {
    kernel.expireAttributes(inode);
    if (!inode.parent || (inode.kind === 'folder' && inode.role !== 'plain')) continue;
    const siblings = byFolder.get(inode.parent) ?? [];
    siblings.push(inode);
    byFolder.set(inode.parent, siblings);
  }
  await Promise.all([...byFolder].map(([folder, children]) => kernel.recheckChildren(folder, children)));
}
