/** Builds the filesystem from the records of another process. A reference that leads nowhere refuses the restart. */
import { followFolder } from '../calls/attributes.js';
import { FileHandle } from '../calls/file-handle.js';
import { Replacement } from '../calls/replacement.js';
import type { FileBytes } from '../file/file-bytes.js';
import type { State } from '../file/state.js';
import type { Change } from '../outbox/change.js';
import { parseAction } from '../outbox/journal-format.js';
import { StoredFile, type Stored } from '../outbox/stored-file.js';
import { Draft } from '../staging/draft.js';
import { StagingFile } from '../staging/staging-file.js';
import { FileInode, FolderInode, Link, type Inode } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import type { Vfs } from '../vfs.js';
import { fixedFolders } from './fixed-folders.js';
import type { FilesystemRecord, RecordOf } from './records.js';

export interface Restored {
  readonly handles: ReadonlyMap<number, FileHandle>;
  /** Until this is called, nothing on a disk or in a store has been changed. */
  readonly resume: () => void;
}

function index<Row, Key, T>(what: string, rows: readonly Row[], entry: (row: Row) => [Key, T]): (key: Key) => T {
  const values = new Map(rows.map(entry));
  return (key) => {
    if (!values.has(key)) throw new Error(`the ${what} ${String(key)} is missing`);
    return values.get(key) as T;
  };
}

function takeCommon(inode: Inode, row: RecordOf<'files'> | RecordOf<'folders'>): void {
  const { id, ino, state, ctimeNs, createdMs, confirmedAt, kernelRefs } = row;
  Object.assign(inode, { id, ino, state, ctimeNs, createdMs, confirmedAt, kernelRefs });
  inode.setAttributes(row.attributes);
}

/** For a VFS that was made `handedOver`, and has its mounts and nothing else. */
export function restoreFilesystem(vfs: Vfs, saved: FilesystemRecord): Restored {
  const { shared } = vfs.root;
  const { journal } = shared;
  const mountOf = ({ point, store }: { point: string; store: string }): Mount | undefined =>
    vfs.mounts.find((mount) => mount.point === point && mount.store.id === store);
  const changed = saved.mounts.find((row) => row.inUse && !mountOf(row));
  if (changed) throw new Error(`${changed.point} is in use, and would not show the same source`);

  const journalRows = new Map<Stored, number | undefined>();
  const stored = index(
    'stored file',
    saved.storedFiles,
    ({ id, version, path, xattrs, borrowed, failure, journalRow }) => {
      const file = Object.assign(new StoredFile(version), { path, xattrs, borrowed, failure });
      journalRows.set(file, journalRow);
      return [id, file];
    },
  );
  const staging = index('staging file', saved.stagingFiles, (row) => [
    row.name,
    StagingFile.restore(journal.staging, row.name, row),
  ]);
  const upload = index('upload', saved.uploads, (row) => {
    const made = mountOf(row)?.store.upload(row.path);
    made?.takeOver?.(new Map(row.sent));
    return [row.id, made && { path: row.path, upload: made }];
  });
  const draft = index('draft', saved.drafts, (row) => {
    const state = { ...row, upload: row.upload === undefined ? undefined : upload(row.upload) };
    return [row.id, Draft.restore(staging(row.staging), state)];
  });

  function changeOf(row: RecordOf<'changes'>): Change {
    const { id, mount, store, token, since, failure, reason, uncertain, file, target, action: text, write } = row;
    const rest = { id, mount, store, token, since, failure, reason, uncertain };
    const staged = (name: string): { staging: StagingFile; inline: Buffer | undefined } => ({
      staging: staging(name),
      inline: write?.inline,
    });
    const action = parseAction(text, target === undefined ? undefined : stored(target), staged);
    if (action.kind !== 'write') return { ...rest, file: stored(file), action };
    if (!write) throw new Error(`the write ${rest.id} has no bytes`);
    const sending = write.upload === undefined ? undefined : upload(write.upload)?.upload;
    const snapshot = { ...action.snapshot, pieces: write.pieces };
    return { ...rest, file: stored(file), action: { ...action, snapshot, upload: sending, onlyAdds: write.onlyAdds } };
  }

  // What lay in a mount that is gone, and was not in use, is left out.
  const fixed = fixedFolders(vfs.root);
  const folders = new Map<number, FolderInode>();
  for (const row of saved.folders) {
    const parent = folders.get(row.parent ?? NaN);
    const folder =
      row.fixed === undefined
        ? parent && new FolderInode(shared, parent.mount, parent, row.name, row.attributes)
        : fixed.get(row.fixed);
    if (!folder) continue;
    takeCommon(folder, row);
    const { implicit, storedMtimeNs, storedXattrs, listedAt, droppedAt } = row;
    Object.assign(folder, { implicit, storedMtimeNs, storedXattrs, listedAt, droppedAt });
    folder.stored = row.stored === undefined ? undefined : stored(row.stored);
    folders.set(row.id, folder);
  }
  const rows = saved.files.filter(({ parent }) => folders.has(parent));
  const folder = index('folder', [...folders], (entry) => entry);
  const file = index('file', rows, (row) => {
    const { kind, name, writable, appendable, grows, wasRead, diverged, outdatedFrom } = row;
    const inode = new FileInode(
      folder(row.parent),
      { kind, name, writable, appendable, grows, ...row.attributes },
      stored(row.stored),
    );
    takeCommon(inode, row);
    return [row.id, Object.assign(inode, { wasRead, diverged, outdatedFrom })];
  });
  const files = rows.map(({ id }) => file(id));

  function stateOf(bytes: RecordOf<'files'>['bytes']): State<FileBytes> {
    if (bytes.tag === 'clean')
      return bytes.draft === undefined ? { tag: 'clean' } : { tag: 'clean', draft: draft(bytes.draft) };
    if (bytes.tag === 'copying') return { tag: 'copying', draft: draft(bytes.draft), source: file(bytes.source).bytes };
    return { ...bytes, draft: draft(bytes.draft) };
  }

  for (const { id, bytes, edits } of rows) file(id).bytes.restore(stateOf(bytes), edits);
  for (const row of saved.links.filter(({ parent }) => folders.has(parent))) {
    const link = new Link(folder(row.parent), row.name, stored(row.stored), row.confirmedAt);
    file(row.file).addLink(Object.assign(link, { outdated: row.outdated }));
  }
  const handles = new Map(saved.handles.map((row) => [row.id, new FileHandle(vfs, file(row.file), row, row)]));
  for (const { id, uid, old, replaces, ...row } of saved.replacements) {
    const before = {
      old: old === undefined ? undefined : file(old),
      replaces: replaces === undefined ? undefined : stored(replaces),
    };
    const replacement = new Replacement({ ...row, ...before, folder: folder(row.folder), draft: draft(row.draft) });
    vfs.resumable.set(id, { uid, replacement });
  }
  vfs.inodes.takeOver([...folders.values(), ...files], new Set(fixed.values()), saved.lastInodeId);

  for (const row of saved.changes)
    journal.restore(changeOf(row), row.saved ? (each) => journalRows.get(each) : undefined);
  for (const mount of vfs.mounts) {
    const row = saved.mounts.find((each) => mountOf(each) === mount);
    mount.outbox.adopt(
      new Map(row?.jobs.map(({ change, background, replayed }) => [change, { background, replayed }])),
      row?.refusedAt,
    );
    if (!row) continue;
    mount.forgottenAt = row.forgottenAt;
    for (const { path, error } of row.lost) mount.outbox.failed.addLost(path, error);
    for (const made of row.exclusiveNames) mount.exclusiveNames.add(made.path, stored(made.stored), made.process);
  }
  const owners = new Map<Stored | undefined, Inode>(
    [...folders.values(), ...files].map((inode) => [inode.stored, inode]),
  );
  for (const { change, done } of vfs.mounts.flatMap(({ outbox }) => outbox.jobs)) {
    const inode = owners.get(change.file);
    if (inode?.kind === 'folder') followFolder(inode, done.promise);
    else inode?.bytes.resume(done.promise);
  }
  const spent = saved.spent.map(staging);

  const resume = (): void => {
    journal.tidyAfterRestart(spent);
    for (const { outbox } of vfs.mounts) outbox.resume();
    for (const { isTimedLog, file } of handles.values()) if (isTimedLog) vfs.appendSyncs.watch(file);
    for (const { bytes } of files) bytes.resume(undefined);
  };
  return { handles, resume };
}
