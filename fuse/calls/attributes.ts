import { errorCode, FsError, ignore } from '../errors.js';
import type { Caller } from './caller.js';
import { send, sendLater } from './commit.js';
import { pathsOfAllNames, spreadAttributes } from './linked-changes.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { NEVER } from '../tree/mount.js';
import { StoredFile } from '../outbox/change.js';
import type { AttributeChange } from './permissions.js';

/** Costs no request if it changes nothing, or if the file has changes that will be committed anyway. */
export async function setAttributes(inode: Inode, change: AttributeChange, caller: Caller | undefined): Promise<void> {
  const mode = change.mode === inode.permissions ? undefined : change.mode;
  const mtimeNs = change.mtimeNs === inode.mtimeNs ? undefined : change.mtimeNs;
  const shown = inode.ownership;
  const { uid = shown.uid, gid = shown.gid } = change;
  const owner = uid === shown.uid && gid === shown.gid ? undefined : { uid, gid };
  // A new file may be touched within the millisecond in which it was made.
  const wantsCommit = inode.kind === 'file' && inode.draft?.dirty && touchesNew(inode, change);
  if (mode === undefined && mtimeNs === undefined && !owner && !wantsCommit) return;
  inode.mount.assertWritable();
  const wanted = (): Inode['attributes'] => ({
    mode: mode ?? inode.mode,
    owner: owner ?? inode.owner,
    mtimeNs: mtimeNs ?? inode.mtimeNs,
  });
  const apply = (): void => {
    inode.setAttributes(wanted());
    inode.noteChange();
  };

  // A container has nowhere to keep its own attributes, and `rsync -a` sets those of the folder that it copies into.
  if (inode.state === 'unlinked' || (inode.kind === 'folder' && inode.role !== 'plain')) return apply();
  try {
    await inode.mount.changing(
      () => (inode.kind === 'folder' ? [inode.path] : pathsOfAllNames(inode)),
      async () => {
        if (inode.kind === 'folder') await storeForFolder(inode, wanted());
        else await storeForFile(inode, wanted(), change, caller);
        apply();
        if (inode.kind !== 'folder' && !inode.draft?.dirty) await spreadAttributes(inode, inode.attributes);
      },
    );
  } catch (error) {
    if (errorCode(error) === 'ESTALE' && inode.parent && inode.state === 'live') await ask(inode.parent, inode.name);
    throw error;
  }
}

/** With write-back, the first of a run goes straight to the store, so that its caller hears of a refusal. */
async function storeForFolder(folder: FolderInode, attributes: Inode['attributes']): Promise<void> {
  const { outbox, settings, store } = folder.mount;
  const isBusy = !outbox.idle || outbox.justTook('folder-attributes');
  let safe: Promise<void> | undefined;
  if (settings.writeBack && isBusy && !folder.implicit) {
    await outbox.room();
    folder.assertLive();
    safe = queueForFolder(folder, attributes);
  } else {
    if (folder.local) await outbox.settled(folder.path);
    folder.assertLive();
    await store.setFolderAttributes(folder.path, attributes);
    outbox.noteTaken('folder-attributes');
  }
  folder.keptByMarker = false;
  folder.markStored(attributes);
  await safe;
}

/** Resolves when the journal has it. */
function queueForFolder(folder: FolderInode, attributes: Inode['attributes']): Promise<void> {
  const { mount, path } = folder;
  if (!folder.stored?.queued) folder.stored = new StoredFile(undefined, 0);
  const { safe, done } = mount.outbox.queue(folder.stored, { kind: 'folder-attributes', path, attributes });
  followFolder(folder, done);
  return safe;
}

/** Brings the inode up to date when a queued change of its attributes has ended. */
export function followFolder(folder: FolderInode, done: Promise<void>): void {
  const { inodes, now } = folder.shared;
  done.then(
    () => (folder.confirmedAt = now()),
    () => {
      folder.confirmedAt = NEVER;
      if (folder.kernelRefs > 0) inodes.kernel?.expireAttributes(folder);
    },
  );
}

/** `touch` makes a file and sets its time, and should hear at close if that could not be stored. */
function touchesNew(file: FileInode, change: AttributeChange): boolean {
  return change.mtimeNs !== undefined && !file.stored.exists;
}

async function storeForFile(
  file: FileInode,
  attributes: Inode['attributes'],
  change: AttributeChange,
  caller: Caller | undefined,
): Promise<void> {
  if (file.draft && (file.draft.dirty || file.stored.failure)) {
    file.draft.touch(touchesNew(file, change));
    return;
  }
  file.assertLive();
  if (!file.writable)
    throw new FsError('EPERM', `${file.location} is an append blob or a page blob, whose attributes stay as they are.`);
  const action = { kind: 'attributes', path: file.path, attributes } as const;
  if (awaitsRename(file, caller)) return void (await sendLater(file, action)).safe?.catch(ignore);
  const { safe } = await send(file, action);
  await safe;
}

/**
 * rsync sets a scratch file's time and then its mode, and renames it. The rename waits for them and fails if they did, so they
 * need not cost a round trip each. Nor is the journal's sync awaited: after a power cut the file has not been renamed.
 */
function awaitsRename({ mount, path, stored, links }: FileInode, caller: Caller | undefined): boolean {
  if (!mount.remote || mount.settings.writeBack || mount.sharesLocks || links || stored.failure) return false;
  return mount.authorship.willBeRenamed(path, stored, caller?.process);
}
