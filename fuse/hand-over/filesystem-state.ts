/**
 * The filesystem's state on its way to the next process: inodes, drafts, locks and unfinished changes.
 *
 * Requests to a store are not waited for. A question is simply asked again, and a change is repeated under its token, by
 * which the store knows whether it has taken it. Cached blocks stay behind.
 */
import { packGraph, unpackGraph, type Kind } from '../../base/object-graph.js';
import { baseName, parentPath, segments } from '../../mounts/stores/paths.js';
import { followFolder } from '../calls/attributes.js';
import { follow } from '../calls/commit.js';
import { settle } from '../calls/drafts.js';
import { FileHandle } from '../calls/file-handle.js';
import { Replacement } from '../calls/replacement.js';
import { keepVacant } from '../calls/names.js';
import { commitLater } from '../calls/sync-appends.js';
import type { Job } from '../outbox/job-queue.js';
import { FileInode, FolderInode, type Inode } from '../tree/inode.js';
import type { Vfs } from '../vfs.js';
import { fixedFolders } from './fixed-folders.js';
import { filesystemKinds, type Destination } from './kinds.js';

/** Bounds the pause. The kernel looks the others up again, as it does those that are dropped to save memory. */
const MOST_IDLE_FILES = 10_000;

const rootsOf = (vfs: Vfs): FolderInode[] =>
  [...fixedFolders(vfs.root).values()].filter(({ role }) => role === 'mount');

/** What is between two states at this moment, in words. */
export function filesystemObstacle(vfs: Vfs): string | undefined {
  if (vfs.root.shared.journal.staging.direct.writing > 0) return 'the staging disk';
  for (const { mount } of rootsOf(vfs)) {
    const { outbox, fileLocks } = mount;
    const inOutbox = new Set(vfs.inodes.openIn(mount).flatMap((file) => (waitsForOutbox(file) ? [file.path] : [])));
    const changing = mount.changingPaths.find((path) => !inOutbox.has(path));
    if (changing !== undefined) return `a change to ${mount.locate(changing)}`;
    if (outbox.recordingFailure) return 'the journal';
    for (const { users, waiting, tenure } of fileLocks) {
      if (users > waiting.size || (tenure?.lost && !outbox.idle)) return `a shared lock in ${mount.point}`;
    }
  }
  return undefined;
}

/** A commit that only waits for the outbox, for its own write or for earlier ones, can begin again from its start. */
function waitsForOutbox({ draft, stored, mount }: FileInode): boolean {
  return draft?.keepers ? mount.outbox.isWriting(stored) : stored.queued > 0;
}

const byLastAnswer = (a: Inode, b: Inode): number => a.confirmedAt - b.confirmedAt || 0;

/** Their last listings still hold, so a name that turns up in the next is new. Undefined from an older process. */
function foldersWithAllChildren(inodes: readonly Inode[]): Inode[] | undefined {
  const carried = new Set(inodes.filter((inode) => inode.kind !== 'folder' || inode.role === 'plain'));
  return inodes.filter(
    (inode) => inode.kind === 'folder' && [...inode.children.values()].every((child) => carried.has(child)),
  );
}

function stateOf(vfs: Vfs) {
  const inUse = new Set<Inode>(vfs.inodes.open);
  const idle: Inode[] = [];
  for (const inode of vfs.inodes.all()) {
    if (inode.mount.point === '') continue;
    if (inode.local || (inode.kind === 'folder' ? inode.kernelRefs > 0 || inode.leaving?.size : inode.links)) {
      inUse.add(inode);
    } else if (inode.kernelRefs > 0) {
      idle.push(inode);
    }
  }
  const inodes = [...idle.sort(byLastAnswer).slice(-MOST_IDLE_FILES), ...inUse];
  return {
    inodes,
    whole: foldersWithAllChildren(inodes),
    lastId: vfs.inodes.lastId,
    resumable: [...vfs.resumable].map(([id, { uid, replacement }]) => ({ id, uid, begun: replacement.begun })),
    journal: vfs.root.shared.journal.handOver(),
    mounts: rootsOf(vfs).map(({ mount }) => ({
      mount,
      outbox: mount.outbox.handOver(),
      authorship: mount.authorship.handOver(),
    })),
  };
}

/** Changes nothing, so this process can go on if no other does. `own` is the driver's state, and may refer to the rest. */
export function packFilesystem(vfs: Vfs, own: unknown, ownKinds: readonly Kind[]): Buffer {
  const state = stateOf(vfs);
  const uploads = new Map<object, Destination>();
  const files = state.inodes.filter((inode) => inode.kind !== 'folder');
  const replacements = state.resumable.map(({ begun }) => ({ draft: begun.draft, mount: begun.folder.mount }));
  for (const { draft, mount } of [...files, ...replacements]) {
    const { point, store } = mount;
    const sending = draft?.handOver().upload;
    if (sending) uploads.set(sending.upload, { point, store: store.id, path: sending.path });
  }
  for (const [{ mount: point, store, action }] of state.journal.changes) {
    if (action.kind !== 'write' || !action.upload) continue;
    const mounted = state.mounts.some(({ mount }) => mount.point === point && mount.store.id === store);
    if (mounted) uploads.set(action.upload, { point, store, path: action.path });
    else action.upload = undefined;
  }
  return packGraph({ state, own }, [...filesystemKinds(vfs.root, uploads), ...ownKinds]);
}

/**
 * For a VFS that was made `handedOver`, and has its mounts and nothing else. Nothing on a disk or in a store is changed
 * until `resume` is called.
 */
export function unpackFilesystem<Own>(
  vfs: Vfs,
  bytes: Buffer,
  ownKinds: readonly Kind[],
): { own: Own; resume: () => void } {
  const { journal, now } = vfs.root.shared;
  const fixed = new Set(fixedFolders(vfs.root).values());
  const kinds = [...filesystemKinds(vfs.root), ...ownKinds];
  const { root, instances } = unpackGraph<{ state: ReturnType<typeof stateOf>; own: Own }>(bytes, kinds);
  const { state, own } = root;
  const inodes = instances.filter((each) => each instanceof FileInode || each instanceof FolderInode);
  // Handles that the socket's readers had are not among them, since each of their requests can open the file anew.
  for (const handle of instances.filter((each) => each instanceof FileHandle)) {
    const { read, write } = handle.handOver().access;
    handle.file.handles++;
    handle.file.readers += Number(read);
    handle.file.writers += Number(write);
  }
  for (const { id, uid, begun } of state.resumable) vfs.resumable.set(id, { uid, replacement: new Replacement(begun) });
  vfs.inodes.takeOver(inodes, fixed, state.lastId);
  const whole = new Set(state.whole);
  for (const inode of inodes) if (inode.kind === 'folder' && !whole.has(inode)) inode.droppedAt = now();

  journal.takeOver(state.journal);
  const files = new Map(inodes.flatMap((inode) => (inode.kind === 'folder' ? [] : [[inode.stored, inode] as const])));
  const roots = rootsOf(vfs);
  for (const top of roots) {
    const saved = state.mounts.find(({ mount }) => mount === top.mount);
    if (saved) top.mount.authorship.takeOver(saved.authorship);
    for (const job of top.mount.outbox.takeOver(saved?.outbox)) followJob(top, files.get(job.change.file), job);
  }
  const resume = (): void => {
    for (const { mount } of roots) mount.outbox.resume();
    for (const file of vfs.inodes.open) commitLater(file);
    for (const file of files.values()) if (file.draft && file.handles === 0) settle(file);
  };
  return { own, resume };
}

/** Does what the call that made the change would have done at its end. */
function followJob(top: FolderInode, file: FileInode | undefined, { change, done, background, replayed }: Job): void {
  const { kind, path } = change.action;
  if (file) void follow(file, done.promise, background);
  if (replayed || (kind !== 'rename' && kind !== 'delete' && kind !== 'folder-attributes')) return;
  const folder = segments(kind === 'folder-attributes' ? path : parentPath(path)).reduce<Inode | undefined>(
    (at, name) => (at?.kind === 'folder' ? at.children.get(name) : undefined),
    top,
  );
  if (folder?.kind !== 'folder') return;
  if (kind === 'folder-attributes') followFolder(folder, done.promise);
  else keepVacant(folder, baseName(path), done.promise);
}
