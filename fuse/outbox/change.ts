import type { Attributes, ByteRange, FileEntry, FolderMove, Store, Upload } from '../../mounts/stores/store.js';
import { tolerating } from '../../base/thrown.js';
import { parentPath } from '../../mounts/stores/paths.js';
import { FsError, ignore } from '../errors.js';
import { contentOf, type ReadBase, type Snapshot } from '../staging/snapshot.js';

/** What the store has of one file. Each change is conditional on it, and updates it for the next. */
export class StoredFile {
  /** Where the store has it, while that differs from its name because a rename is queued. */
  path: string | undefined;
  /** The version is that of a file which this one was renamed over before it was ever stored. */
  borrowed = false;
  /** How many of its changes are in the outbox. */
  queued = 0;
  /** Why its last change did not get through. */
  failure: Error | undefined;
  traits: string | undefined;

  constructor(
    public etag: string | undefined,
    public size: number,
  ) {}

  /** In the store, or on its way there. */
  get exists(): boolean {
    return this.etag !== undefined || this.queued > 0;
  }
}

export interface Write {
  readonly kind: 'write';
  readonly path: string;
  readonly fileKind: FileEntry['kind'];
  readonly attributes: Attributes;
  readonly snapshot: Snapshot;
  /** Holds the blocks that were sent ahead. */
  upload?: Upload | undefined;
  /** As in `Commit`. The journal does not keep it. */
  onlyAdds?: boolean;
  /** It stands for a write and for the rename that followed, and takes its turn as that rename would. */
  readonly renamed?: boolean | undefined;
  readonly batch?: number | undefined;
}

export interface Delete {
  readonly kind: 'delete';
  readonly path: string;
  /** Set for the last file of a folder that is only a prefix, and must first get a marker with these attributes. */
  keepsFolder?: Attributes | undefined;
}

export interface Rename {
  readonly kind: 'rename';
  readonly path: string;
  readonly to: string;
  readonly target: StoredFile;
  /** Renames of one batch may overtake each other. */
  readonly batch?: number | undefined;
}

export type Action =
  | Write
  | { readonly kind: 'attributes' | 'folder-attributes'; readonly path: string; readonly attributes: Attributes }
  | Delete
  | Rename
  | { readonly kind: 'rename-folder'; readonly path: string; readonly to: string; onCopied?: FolderMove['onCopied'] };

/** One step that the store must take. */
export interface Change {
  /** Rises in the order in which changes were made. */
  readonly id: number;
  readonly mount: string;
  readonly store: string;
  /** By this the store recognises a step that it has already taken. */
  readonly token: string;
  readonly since: number;
  readonly file: StoredFile;
  readonly action: Action;
  /** Failed changes wait for the user. */
  failed: boolean;
  reason: string | undefined;
  /** It may have worked, or in part, although we never heard so. It must then be repeated, not skipped for a later one. */
  uncertain: boolean;
  /** The latest try. */
  attempt?: Promise<void>;
}

export type ReadVersion = (path: string, etag: string, size: number, range: ByteRange) => Promise<Buffer[]>;

export function pathsOf(action: Action): string[] {
  return 'to' in action ? [action.path, action.to] : [action.path];
}

export function baseReader(path: string, { etag, size }: StoredFile, readVersion: ReadVersion): ReadBase {
  return async (range) => {
    if (etag === undefined) throw new FsError('ESTALE', `The version of ${path} that was edited is gone.`);
    return readVersion(path, etag, size, range);
  };
}

/** A folder that is only a prefix would vanish with its last entry. A credential that may only delete cannot help that. */
export async function markFolder(store: Store, path: string, attributes: Attributes): Promise<void> {
  const mayMake = await store.checkWritable(path, 'create', false).then(() => true, ignore);
  if (mayMake) await store.makeFolder(path, attributes).catch(tolerating('EEXIST', 'EINVAL'));
}

/** Takes the step, and notes in `change.file` what the store has then. `patient`: it is repeated after an outage. */
export async function perform(change: Change, store: Store, readVersion: ReadVersion, patient: boolean): Promise<void> {
  const { file, action, token: id } = change;
  const { path } = action;
  if (action.kind === 'rename-folder') {
    return store.moveFolder(path, action.to, { id, patient, onCopied: action.onCopied });
  }
  if (action.kind === 'folder-attributes') return void (await store.setFolderAttributes(path, action.attributes));
  if (action.kind === 'write') {
    const content = contentOf(action.snapshot, baseReader(path, file, readVersion));
    const commit = { id, kind: action.fileKind, replaces: file.etag, ...action.attributes };
    const known = { replacedSize: file.size, onlyAdds: action.onlyAdds && !file.borrowed, repeated: change.uncertain };
    const upload = action.upload ?? store.upload(path);
    ({ etag: file.etag, traits: file.traits } = await upload.commit(content, { ...commit, ...known }));
    file.size = content.size;
    file.borrowed = false;
    return;
  }
  const { etag } = file;
  if (action.kind === 'delete') {
    if (action.keepsFolder) await markFolder(store, parentPath(path), action.keepsFolder);
    if (etag !== undefined) await store.removeFile(file.path ?? path, etag);
    file.etag = undefined;
    return;
  }
  if (etag === undefined) throw new FsError('ENOENT', `${path} was never stored.`);
  file.etag =
    action.kind === 'rename'
      ? await store.moveFile(path, action.to, { id, patient, etag, replaces: action.target.etag })
      : await store.setFileAttributes(path, etag, action.attributes, id);
}
