/** Writes the filesystem's state down. It changes nothing, so this process can go on if no other does. */
import type { Attributes, Upload } from '../../mounts/stores/store.js';
import type { FileHandle } from '../calls/file-handle.js';
import type { Change } from '../outbox/change.js';
import { serializeAction } from '../outbox/journal-format.js';
import type { Stored } from '../outbox/stored-file.js';
import type { Draft } from '../staging/draft.js';
import type { StagingFile } from '../staging/staging-file.js';
import type { FileInode, FolderInode, Inode } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import type { Vfs } from '../vfs.js';
import { fixedFolders, fixedName } from './fixed-folders.js';
import type { FilesystemRecord, RecordOf } from './records.js';

/** Bounds the pause. The kernel looks the others up again, as it does those that are dropped to save memory. */
const MOST_IDLE_FILES = 10_000;

/** Gives each object one record, however often it is referred to. */
class Table<T, Row> {
  readonly rows: Row[] = [];
  readonly #ids = new Map<T, number>();

  idOf(value: T, make: (id: number) => Row): number {
    const known = this.#ids.get(value);
    if (known !== undefined) return known;
    const id = this.#ids.size;
    this.#ids.set(value, id);
    this.rows.push(make(id));
    return id;
  }
}

const attributesOf = ({ mode, owner, mtimeNs, xattrEdits }: Attributes): RecordOf<'files'>['attributes'] => ({
  mode,
  owner: owner && { uid: owner.uid, gid: owner.gid },
  mtimeNs,
  xattrEdits,
});

function common(inode: Inode): Omit<RecordOf<'files'> | RecordOf<'folders'>, 'parent' | 'stored'> {
  const { id, ino, name, state, ctimeNs, createdMs, confirmedAt, kernelRefs } = inode;
  return { id, ino, name, state, attributes: attributesOf(inode), ctimeNs, createdMs, confirmedAt, kernelRefs };
}

/** Those that are in use, with all that they need, and the files that the kernel heard of last. Parents come first. */
function inodesToKeep(vfs: Vfs, needed: readonly Inode[]): Set<Inode> {
  const mounts = new Set([...vfs.mounts, ...[...fixedFolders(vfs.root).values()].map(({ mount }) => mount)]);
  const kept = new Set<Inode>();
  const keep = (inode: Inode | undefined): void => {
    if (!inode || kept.has(inode) || !mounts.has(inode.mount)) return;
    for (const { parent } of inode.kind === 'folder' ? [inode] : inode.names) keep(parent);
    kept.add(inode);
  };
  const idle: Inode[] = [];
  for (const inode of vfs.inodes.all()) {
    if (inode.kind === 'folder' ? inode.local || inode.kernelRefs > 0 : !inode.bytes.idle || inode.linkCount > 1)
      keep(inode);
    else if (inode.kernelRefs > 0) idle.push(inode);
  }
  idle.sort((a, b) => a.confirmedAt - b.confirmedAt || 0);
  for (const inode of [...idle.slice(-MOST_IDLE_FILES), ...vfs.inodes.open, ...needed]) keep(inode);
  return kept;
}

/** `handles` and `folders` are those that the driver has open. Readers of the socket open their files anew. */
export function saveFilesystem(
  vfs: Vfs,
  handles: readonly FileHandle[],
  folders: readonly FolderInode[],
): FilesystemRecord {
  const { journal, now } = vfs.root.shared;
  const storedFiles = new Table<Stored, RecordOf<'storedFiles'>>();
  const stagingFiles = new Table<StagingFile, RecordOf<'stagingFiles'>>();
  const uploads = new Table<Upload, RecordOf<'uploads'>>();
  const drafts: RecordOf<'drafts'>[] = [];
  const inJournal = new Set(journal.changes().map(({ action }) => action));
  const begun = [...vfs.resumable].map(([id, { uid, replacement }]) => ({ id, uid, ...replacement.begun }));
  const kept = inodesToKeep(vfs, [...folders, ...begun.flatMap(({ folder, old }) => (old ? [folder, old] : [folder]))]);
  const files = [...kept].filter((inode) => inode.kind !== 'folder');

  const storedId = (stored: Stored): number =>
    storedFiles.idOf(stored, (id) => {
      const { version, path, xattrs, borrowed, failure } = stored;
      return {
        id,
        version: version && { traits: undefined, ...version },
        path,
        xattrs,
        borrowed,
        failure,
        journalRow: journal.rowOf(stored),
      };
    });

  const stagingName = (staging: StagingFile): string => {
    stagingFiles.idOf(staging, () => ({ name: staging.name, ...staging.state }));
    return staging.name;
  };

  const uploadId = (upload: Upload, point: string, store: string, path: string): number =>
    uploads.idOf(upload, (id) => ({ id, point, store, path, sent: [...(upload.handOver?.() ?? [])] }));

  function draftId(draft: Draft, { point, store }: Mount): number {
    const { upload: sending, ...state } = draft.state;
    const upload = sending && uploadId(sending.upload, point, store.id, sending.path);
    return drafts.push({ id: drafts.length, staging: stagingName(draft.staging), ...state, upload }) - 1;
  }

  function bytesOf({ bytes: { state }, mount }: FileInode): RecordOf<'files'>['bytes'] {
    if (state.tag === 'clean') return { tag: 'clean', draft: state.draft && draftId(state.draft, mount) };
    const draft = draftId(state.draft, mount);
    if (state.tag === 'dirty') return { tag: 'dirty', draft, urgent: state.urgent };
    if (state.tag === 'failed') return { tag: 'failed', draft, error: state.error, final: state.final };
    if (state.tag === 'copying') {
      return { tag: 'copying', draft, source: files.find(({ bytes }) => bytes === state.source)?.id ?? 0 };
    }
    const isTaken = !state.submitting || inJournal.has(state.submitting);
    return isTaken ? { tag: 'committing', draft } : { tag: 'dirty', draft, urgent: true };
  }

  function fileRecord(file: FileInode): RecordOf<'files'> {
    const { kind, writable, appendable, grows, wasRead, diverged, outdatedFrom } = file;
    const content = { edits: file.bytes.edits, stored: storedId(file.stored), bytes: bytesOf(file) };
    return {
      ...common(file),
      parent: file.parent?.id ?? 0,
      kind,
      writable,
      appendable,
      grows,
      wasRead,
      diverged,
      outdatedFrom,
      ...content,
    };
  }

  function folderRecord(folder: FolderInode): RecordOf<'folders'> {
    const { parent, implicit, storedMtimeNs, storedXattrs, listedAt, stored } = folder;
    const droppedAt = [...folder.children.values()].every((child) => kept.has(child)) ? folder.droppedAt : now();
    const place = { parent: parent?.id, fixed: fixedName(folder) };
    return {
      ...common(folder),
      ...place,
      implicit,
      storedMtimeNs,
      storedXattrs,
      listedAt,
      droppedAt,
      stored: stored && storedId(stored),
    };
  }

  function changeRecord(change: Change): RecordOf<'changes'> {
    const { id, mount, store, token, since, action, reason, failure } = change;
    const write = action.kind === 'write' ? action : undefined;
    if (write) stagingName(write.snapshot.staging);
    return {
      ...{ id, mount, store, token, since, reason, failure, saved: journal.isSaved(change) },
      file: storedId(change.file),
      target: action.kind === 'rename' ? storedId(action.target) : undefined,
      action: serializeAction(action),
      write: write && {
        pieces: write.snapshot.pieces,
        inline: write.snapshot.inline,
        upload: write.upload && uploadId(write.upload, mount, store, write.path),
        onlyAdds: write.onlyAdds ?? false,
      },
      uncertain: change.uncertain || (change.attempt !== undefined && !failure),
    };
  }

  function mountRecord(mount: Mount): RecordOf<'mounts'> {
    const { point, store, outbox, forgottenAt, exclusiveNames } = mount;
    return {
      ...{ point, store: store.id, forgottenAt, refusedAt: outbox.refusedAt },
      inUse: point === '/' || !outbox.idle || vfs.inodes.openIn(mount).length > 0,
      jobs: outbox.jobs.map(({ change, background, replayed }) => ({ change: change.id, background, replayed })),
      lost: [...outbox.failed.lost].map(([path, error]) => ({ path, error })),
      exclusiveNames: exclusiveNames.all.map(([path, { stored, process }]) => ({
        path,
        stored: storedId(stored),
        process,
      })),
    };
  }

  function handleRecord(handle: FileHandle): RecordOf<'handles'> {
    const { id, file, opener, ancestors, privileged, unsaved, view, hasLocked } = handle;
    const { read, write, execute = false, append = false } = handle.access;
    return {
      id,
      file: file.id,
      access: { read, write, execute, append },
      opener,
      ancestors,
      privileged,
      unsaved,
      view,
      hasLocked,
    };
  }

  function replacementRecord(each: (typeof begun)[number]): RecordOf<'replacements'> {
    const { id, uid, name, oldEdits, privileged, mtimeNs, folder, old, replaces } = each;
    const refs = {
      folder: folder.id,
      old: old?.id,
      replaces: replaces && storedId(replaces),
      draft: draftId(each.draft, folder.mount),
    };
    return { id, uid, name, oldEdits, privileged, mtimeNs, ifNew: attributesOf(each.ifNew), ...refs };
  }

  return {
    lastInodeId: vfs.inodes.lastId,
    spent: journal.spent.map(stagingName),
    changes: journal.changes().map(changeRecord),
    mounts: vfs.mounts.filter(({ closed }) => !closed).map(mountRecord),
    folders: [...kept].filter((inode) => inode.kind === 'folder').map(folderRecord),
    files: files.map(fileRecord),
    links: files.flatMap(({ id, links }) =>
      links.map(({ parent, name, stored, confirmedAt, outdated }) => {
        return { file: id, parent: parent.id, name, stored: storedId(stored), confirmedAt, outdated };
      }),
    ),
    handles: handles.filter(({ file }) => kept.has(file)).map(handleRecord),
    replacements: begun.filter(({ folder }) => kept.has(folder)).map(replacementRecord),
    storedFiles: storedFiles.rows,
    stagingFiles: stagingFiles.rows,
    uploads: uploads.rows,
    drafts,
  };
}
