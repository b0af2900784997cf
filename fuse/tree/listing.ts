import { setImmediate as breathe } from 'node:timers/promises';
import { LEASE_PREFIX } from '../../mounts/stores/leases.js';
import type { ListPage } from '../../mounts/stores/store.js';
import { FsError, ignore } from '../errors.js';
import type { FileInode, FolderInode, Inode } from './inode.js';

export interface Listed {
  readonly name: string;
  /** What had the name when it was listed. It may have moved on since. */
  readonly inode: Inode;
}

type LeftOut = () => Promise<string[]>;

const leftOutOfLast = new WeakMap<FolderInode, LeftOut[]>();

const listed = (inode: Inode): Listed => ({ name: inode.name, inode });

/** Whether the children that are known are all there are. */
export function isComplete(folder: FolderInode, question: 'list' | 'missing'): boolean {
  if (folder.role === 'scaffold') return true;
  return folder.listedAt > folder.droppedAt && folder.mount.isFresh(question, folder.listedAt);
}

/**
 * A folder's entries a page at a time, so that its size does not matter to memory. What has not reached the store yet
 * comes first, because it may get there while the listing is under way and be in no page.
 *
 * `inARow`: the caller goes straight on to the next page until it has this many entries, so that can be asked for early.
 */
export async function* listFolder(folder: FolderInode, caller?: number, inARow = 0): AsyncGenerator<Listed[], void> {
  folder.assertLive();
  const { mount } = folder;
  const { inodes, now } = folder.shared;
  if (isComplete(folder, 'list')) {
    yield [...folder.children.values()].map(listed);
    return;
  }

  let found = [...folder.children.values()].filter((child) => child.local).map(listed);
  const given = new Set(found.map(({ name }) => name));
  const first = await mount.asking(
    () => folder.path,
    async (path) => ({ path, ...(await mount.listAhead.firstPage(path, caller)) }),
  );
  let { page, at } = first;
  const calledAt = [at];
  const leftOut: LeftOut[] = [];
  let previous: FileInode | undefined;
  const askFor = (next: () => Promise<ListPage>): Promise<ListPage> =>
    mount.asking(
      () => folder.path,
      (path) => {
        if (path !== first.path) throw new FsError('ESTALE', `${folder.location} was renamed while it was listed.`);
        calledAt.push(now());
        return next();
      },
    );
  for (let count = found.length; ;) {
    const { next } = page;
    count += page.entries.length;
    const early = next && count < inARow ? askFor(next) : undefined;
    if (early) {
      early.catch(ignore);
      // Its request leaves first.
      await breathe();
    }
    folder.assertLive();
    if (page.leftOut) leftOut.push(page.leftOut);
    for (const entry of page.entries) {
      if (mount.settings.sharedLocks && entry.name.startsWith(LEASE_PREFIX)) continue;
      const inode = inodes.observe(folder, entry, at);
      if (!inode || given.has(entry.name)) continue;
      found.push(listed(inode));
      if (inode.kind !== 'file') continue;
      if (previous) previous.nextName = entry.name;
      previous = inode;
    }
    if (!next) break;
    yield found;
    found = [];
    page = await (early ?? askFor(next));
    at = calledAt.at(page.askedIn ?? -1) ?? first.at;
  }

  for (const child of folder.children.values()) {
    if (child.confirmedAt >= first.at || child.local || given.has(child.name)) continue;
    if (inodes.observeMissing(folder, child.name, first.at)) found.push(listed(child));
  }
  folder.listedAt = Math.max(folder.listedAt, first.at);
  folder.misses = 0;
  if (leftOut.length > 0) leftOutOfLast.set(folder, leftOut);
  else leftOutOfLast.delete(folder);
  yield found;
}

/** The blobs that the folder's last whole listing could not show, by their names from the folder on. */
export async function leftOutOf(folder: FolderInode): Promise<string[]> {
  return (await Promise.all((leftOutOfLast.get(folder) ?? []).map((names) => names()))).flat();
}
