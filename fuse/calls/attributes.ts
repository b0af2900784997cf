/** `chmod`, `chown`, `utimens` and `setxattr`: those that were set are stored, on top of what the store has now. */
import { updatedAttributes } from '../../mounts/stores/attributes.js';
import type { AttributeUpdate, Stat } from '../../mounts/stores/store.js';
import { errorCode, FsError } from '../errors.js';
import type { WriteLock } from '../outbox/outbox.js';
import { StoredFile } from '../outbox/stored-file.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { NEVER } from '../tree/mount.js';
import { forEachLink, pathsOfAllNames } from './commit.js';
import { unchangeable } from './open.js';
import type { AttributeChange } from './permissions.js';

function updateOf(inode: Inode, { mode, mtimeNs, uid, gid, xattrEdits }: AttributeChange): AttributeUpdate {
  const { ownership } = inode;
  const owner = (uid ?? gid) === undefined ? undefined : { uid: uid ?? ownership.uid, gid: gid ?? ownership.gid };
  return { mode, owner, mtimeNs, xattrEdits };
}

function changesNothing(inode: Inode, { mode, mtimeNs, uid, gid, xattrEdits }: AttributeChange): boolean {
  const { ownership } = inode;
  const pairs = [
    [mode, inode.permissions],
    [mtimeNs, inode.mtimeNs],
    [uid, ownership.uid],
    [gid, ownership.gid],
    ...Object.entries(xattrEdits ?? {}).map(([name, value]) => [value, inode.xattrs?.[name] ?? null]),
  ];
  return pairs.every(([wanted, shown]) => wanted === undefined || wanted === shown);
}

function apply(inode: Inode, update: AttributeUpdate): void {
  inode.setAttributes(updatedAttributes(inode.attributes, update));
  inode.noteChange();
}

/** ESTALE means that the name must be looked up again. */
export async function setAttributes(inode: Inode, change: AttributeChange): Promise<void> {
  const { mode, mtimeNs, uid, gid, xattrEdits } = change;
  if ([mode, mtimeNs, uid, gid, xattrEdits].every((value) => value === undefined)) return;
  inode.mount.assertWritable();
  // A container has nowhere to keep its own attributes, and `rsync -a` sets those of the folder that it copies into.
  if (inode.state === 'unlinked' || (inode.kind === 'folder' && inode.role !== 'plain')) {
    return apply(inode, updateOf(inode, change));
  }
  try {
    await (inode.kind === 'folder' ? setForFolder(inode, change) : setForFile(inode, change));
  } catch (error) {
    if (errorCode(error) === 'ESTALE' && inode.state === 'live') await confirm(inode);
    throw error;
  }
}

async function confirm(inode: Inode): Promise<void> {
  if (inode.parent) await ask(inode.parent, inode.name);
}

async function setForFolder(folder: FolderInode, change: AttributeChange): Promise<void> {
  const { mount } = folder;
  // The owner and the group are stored as one.
  if ((change.uid === undefined) !== (change.gid === undefined)) await confirm(folder);
  await mount.withWriteLock(
    () => [folder.path],
    async (lock) => {
      folder.assertLive();
      const update = updateOf(folder, change);
      const stored = (folder.stored = folder.stored?.queued ? folder.stored : new StoredFile());
      const onStored = (attributes: Stat): void => {
        // Later changes are still queued, and it shows those already.
        if (stored.queued > 1) return;
        folder.setAttributes({ ...attributes, mtimeNs: update.mtimeNs ?? folder.mtimeNs });
        folder.storedXattrs = attributes.xattrs;
        folder.markStored(attributes);
      };
      const action = { kind: 'folder-attributes', path: folder.path, attributes: update, onStored } as const;
      // A folder that is only a prefix may vanish before a queued change reaches it.
      const queued = await lock.submit(stored, action, folder.implicit ? 'stored' : 'safe');
      apply(folder, update);
      if (queued) followFolder(folder, queued.done);
      await queued?.safe;
    },
  );
}

/** For a queued change of its attributes, which it shows already. */
export function followFolder(folder: FolderInode, done: Promise<void>): void {
  done.catch(() => {
    folder.confirmedAt = NEVER;
    folder.expire();
  });
}

/** A file's attributes are stored on the condition of its version, so the others are the store's present ones. */
async function setForFile(file: FileInode, change: AttributeChange): Promise<void> {
  const { bytes, mount } = file;
  if (!file.local && changesNothing(file, change)) await confirm(file);
  await mount.withWriteLock(
    () => pathsOfAllNames(file),
    async (lock) => {
      const isPending = bytes.dirty || (bytes.local && bytes.failure !== undefined);
      if (!isPending) file.assertLive();
      const isSame = changesNothing(file, change);
      // `touch` makes a file and sets its time, maybe within the same millisecond, and should hear if that is not stored.
      if (isPending) bytes.touch(!isSame || (change.mtimeNs !== undefined && !file.stored.exists));
      if (isSame) return;
      const update = updateOf(file, change);
      if (isPending) apply(file, update);
      else await storeForFile(lock, file, update);
    },
  );
}

async function storeForFile(lock: WriteLock, file: FileInode, update: AttributeUpdate): Promise<void> {
  if (!file.writable) {
    throw new FsError('EPERM', `${file.location} is an append blob or a page blob, whose attributes stay as they are.`);
  }
  if (file.unchangeable) throw unchangeable(file);
  const { links } = file;
  const action = {
    kind: 'attributes',
    path: file.path,
    attributes: updatedAttributes(file.attributes, update),
  } as const;
  const queued = await (links.length > 0
    ? file.bytes.submit(lock, action, 'stored')
    : file.bytes.submit(lock, { ...action, update }, 'safe'));
  apply(file, update);
  await queued?.safe;
  await forEachLink(file, links, ({ stored, path }) => lock.run(stored, { ...action, path }));
}
