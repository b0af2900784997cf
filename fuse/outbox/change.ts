/** The changes that can be asked of a store, and how each is made. */
import { tolerating } from '../../base/thrown.js';
import { editedXattrs, updatedAttributes } from '../../mounts/stores/attributes.js';
import { parentPath } from '../../mounts/stores/paths.js';
import type {
  Attributes,
  ByteRange,
  Content,
  FileEntry,
  FileProperties,
  FileVersion,
  FolderMove,
} from '../../mounts/stores/store.js';
import type { AttributeUpdate, Leaving, Stat, Store, Upload, Xattrs } from '../../mounts/stores/store.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { contentOf, type ReadBase, type Snapshot } from '../staging/snapshot.js';
import type { Stored, StoredFile } from './stored-file.js';

export interface Write {
  readonly kind: 'write';
  readonly path: string;
  readonly fileKind: FileEntry['kind'];
  readonly attributes: Attributes;
  readonly snapshot: Snapshot;
  /** Holds the blocks that were sent ahead. */
  upload?: Upload | undefined;
  /** As in `Commit`. The journal does not keep it. */
  onlyAdds?: boolean | undefined;
  /** As in `Commit`, for a write that never enters the journal. */
  readonly properties?: FileProperties | undefined;
  /** The file came to this name by a rename, so the write takes a rename's turn and keeps nothing of what it replaces. */
  readonly renamed?: boolean | undefined;
}

export interface Delete {
  readonly kind: 'delete';
  readonly path: string;
  /** Set for the last file of a folder that is only a prefix, and must first get a marker with these attributes. */
  keepsFolder?: Attributes | undefined;
}

interface FileAttributes {
  readonly kind: 'attributes';
  readonly path: string;
  /** All of them, for the version that is known. */
  readonly attributes: Attributes;
  /** Those that were set, for a version that another writer has stored since. */
  readonly update?: AttributeUpdate | undefined;
}

interface FolderAttributes {
  readonly kind: 'folder-attributes';
  readonly path: string;
  readonly attributes: AttributeUpdate;
  readonly onStored?: (attributes: Stat) => void;
}

/** A change that the journal can hold. */
export type Action =
  | Write
  | Delete
  | FolderAttributes
  | FileAttributes
  | { readonly kind: 'rename'; readonly path: string; readonly to: string; readonly target: Stored }
  | ({ readonly kind: 'rename-folder'; readonly path: string; readonly to: string } & Pick<
      FolderMove,
      'onCopied' | 'watch'
    >);

interface Copy {
  readonly kind: 'copy';
  readonly path: string;
  readonly from: string;
  readonly version: FileVersion;
  /** That version's, which the copy gets too. */
  readonly xattrs: Xattrs | undefined;
  /** In place of the source's. A copy without them is a link. */
  readonly attributes?: Attributes;
}

/** A write whose bytes the store fetches itself. */
interface Fetch {
  readonly kind: 'fetch';
  readonly path: string;
  readonly content: Content;
  readonly attributes: Attributes;
  readonly properties: FileProperties;
  readonly signal: AbortSignal | undefined;
}

/** Any change. Those that are no `Action` are always waited for. */
export type Step =
  | Action
  | Copy
  | Fetch
  /** `make-folder` is EEXIST if another writer has made it. `mark-folder` keeps a prefix from vanishing. */
  | { readonly kind: 'make-folder' | 'mark-folder'; readonly path: string; readonly attributes: Attributes }
  | { readonly kind: 'remove-folder'; readonly path: string; readonly leaving?: Leaving | undefined };

export interface Failure {
  readonly error: Error;
  /** Its caller had been told that it was safe. */
  readonly acknowledged: boolean;
  /** Somebody has been given the error, at the call itself or at a later sync. */
  reported: boolean;
  /** Its name has been written or removed since, so it holds nothing back. */
  superseded: boolean;
}

export interface Attempt {
  /** By this the store recognises a step that it has already taken. */
  readonly token: string;
  readonly file: StoredFile;
  readonly action: Step;
  /** It may have worked, or in part, although we never heard so. It must then be repeated, not skipped for a later one. */
  uncertain: boolean;
}

/** An action from its submission until the store has it or the user gives it up. */
export interface Change extends Attempt {
  /** Rises in the order in which changes were made. */
  readonly id: number;
  readonly mount: string;
  readonly store: string;
  readonly since: number;
  readonly action: Action;
  /** Set while it waits for the user. */
  failure: Failure | undefined;
  /** Why the last try did not work, for `dbfs uploads`. */
  reason: string | undefined;
  /** The latest try. */
  attempt?: Promise<void>;
}

export type ReadVersion = (path: string, version: FileVersion, range: ByteRange) => Promise<Buffer[]>;

/** The last one is where the file or folder is afterwards. */
export function pathsOf(step: Step): string[] {
  if (step.kind === 'copy') return [step.from, step.path];
  return 'to' in step ? [step.path, step.to] : [step.path];
}

export function destinationOf(step: Step): string {
  return 'to' in step ? step.to : step.path;
}

export function baseReader(path: string, { version }: Stored, readVersion: ReadVersion): ReadBase {
  return async (range) => {
    if (!version) throw new FsError('ESTALE', `The version of ${path} that was edited is gone.`);
    return readVersion(path, version, range);
  };
}

/** A credential that may only delete cannot keep a folder. */
async function markFolder(store: Store, path: string, attributes: Attributes): Promise<void> {
  const mayMake = await store.checkWritable(path, 'create', false).then(() => true, ignore);
  if (mayMake) await store.makeFolder(path, attributes).catch(tolerating('EEXIST', 'EINVAL'));
}

/** A folder that looks empty may hold the leases of dead machines. */
async function removeFolder(store: Store, path: string, leaving: Leaving | undefined): Promise<void> {
  try {
    await store.removeFolder(path, leaving);
  } catch (error) {
    if (errorCode(error) !== 'ENOTEMPTY' || !(await store.leases?.sweep(path).catch(ignore))) throw error;
    await leaving?.gone;
    await store.removeFolder(path);
  }
}

/** The file stays at the version that it knows, since another writer's may have other bytes. */
async function setOnPresentVersion(store: Store, action: FileAttributes, id: string, stale: unknown): Promise<void> {
  const { path, attributes, update } = action;
  const present = update && errorCode(stale) === 'ESTALE' ? await store.stat(path, 'file') : undefined;
  // Whether the change is allowed was judged by the owner.
  if (!update || present?.kind !== 'file' || (!update.owner && present.owner?.uid !== attributes.owner?.uid))
    throw stale;
  await store.setFileAttributes(path, present.etag, updatedAttributes(present, update), id);
}

/** Takes the step, and notes in `file` what the store has then. `patient`: it is repeated after an outage. */
export async function perform(attempt: Attempt, store: Store, read: ReadVersion, patient: boolean): Promise<void> {
  const { file, action, token: id } = attempt;
  const { path } = action;
  const { etag } = file;
  switch (action.kind) {
    case 'write': {
      const content = contentOf(action.snapshot, baseReader(path, file, read));
      const commit = { id, kind: action.fileKind, replaces: etag, replacedSize: file.size, ...action.attributes };
      const unrelated = action.renamed === true;
      const known = { unrelated, onlyAdds: action.onlyAdds && !unrelated, repeated: attempt.uncertain };
      file.setVersion(
        await (action.upload ?? store.upload(path)).commit(content, {
          ...commit,
          ...known,
          properties: action.properties,
        }),
      );
      file.borrowed = false;
      return;
    }
    case 'copy': {
      const { from, version, attributes } = action;
      const copied = await store.copyFile(from, path, { id, etag: version.etag, replaces: etag, attributes });
      const xattrs = editedXattrs(action.xattrs, attributes?.xattrEdits);
      return file.setVersion({ etag: copied, size: version.size, xattrs });
    }
    case 'fetch': {
      const { content, attributes, properties, signal } = action;
      const upload = store.upload(path);
      signal?.throwIfAborted();
      const stop = (): void => upload.abort();
      signal?.addEventListener('abort', stop);
      const stored = upload.commit(content, { id, kind: 'file', replaces: etag, ...attributes, properties });
      return file.setVersion(await stored.finally(() => signal?.removeEventListener('abort', stop)));
    }
    case 'delete':
      if (action.keepsFolder) await markFolder(store, parentPath(path), action.keepsFolder);
      if (etag !== undefined) await store.removeFile(file.path ?? path, etag);
      return file.setVersion(undefined);
    case 'rename':
      if (etag === undefined) throw new FsError('ENOENT', `${path} was never stored.`);
      return file.retag(await store.moveFile(path, action.to, { id, patient, etag, replaces: action.target.etag }));
    case 'attributes':
      if (etag === undefined) throw new FsError('ENOENT', `${path} was never stored.`);
      try {
        file.retag(await store.setFileAttributes(path, etag, action.attributes, id));
        file.xattrs = editedXattrs(file.xattrs, action.attributes.xattrEdits);
      } catch (error) {
        await setOnPresentVersion(store, action, id, error);
        file.overtaken = true;
      }
      return;
    case 'folder-attributes': {
      const attributes = await store.setFolderAttributes(path, action.attributes);
      return action.onStored?.(attributes);
    }
    case 'rename-folder':
      return store.moveFolder(path, action.to, { id, patient, onCopied: action.onCopied, watch: action.watch });
    case 'make-folder':
      return store.makeFolder(path, action.attributes, id);
    case 'mark-folder':
      return markFolder(store, path, action.attributes);
    case 'remove-folder':
      return removeFolder(store, path, action.leaving);
  }
}
