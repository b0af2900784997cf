/**
 * The filesystem by path, for the socket API. Symlinks are followed within DBFS only, so no path leads to the host. The
 * kernel forgets a name before it changes, so programs on the mount see it at once.
 */
import { posix } from 'node:path';
import { childPath } from '../mounts/stores/paths.js';
import type { FileProperties, Watch } from '../mounts/stores/store.js';
import { tolerating } from '../base/thrown.js';
import { THIS_USER, type User } from '../base/users.js';
import type { Caller } from './calls/caller.js';
import { FsError, ignore } from './errors.js';
import type { FileHandle } from './calls/file-handle.js';
import { removeName, TreeRemoval } from './remove-tree.js';
import { resolve, whileStale, type Resolved, type ResolveOptions } from './resolve.js';
import { type FileInode, type FolderInode, type Inode } from './tree/inode.js';
import { NEVER } from './tree/mount.js';
import { leftOutOf } from './tree/listing.js';
import { Walk } from './tree/walk.js';
import { ask } from './tree/lookup.js';
import { behindTheKernel } from './tree/unsettled.js';
import { assertNotFixed, changingNames } from './calls/names.js';
import type { Vfs } from './vfs.js';
import { Replacement } from './calls/replacement.js';

const READ_CHUNK = 1024 * 1024;

interface FileStatus {
  readonly path: string;
  readonly name: string;
  readonly kind: Inode['kind'];
  readonly size: number;
  readonly mtimeMs: number;
  /** Changes whenever a file's bytes do, and is '' for a folder. */
  readonly version: string;
}

export interface WalkEntry extends Omit<FileStatus, 'kind'> {
  /** `left-out` is a blob that no path leads to. */
  readonly kind: FileStatus['kind'] | 'left-out';
  /** Of that version, if the listing told them. */
  readonly properties?: FileProperties | undefined;
}

interface ReadOptions {
  readonly offset?: number | undefined;
  readonly length?: number | undefined;
  /** Confirm the version with the store now, however long the mount may cache it. */
  readonly fresh?: boolean | undefined;
  readonly withProperties?: boolean | undefined;
}

interface CreateOptions extends Pick<ResolveOptions, 'vacant'> {
  readonly overwrite: boolean;
  readonly mtimeMs?: number | undefined;
}

interface FileReader {
  /** Of the whole file. */
  readonly size: number;
  readonly version: string;
  /** If they were asked for, and the store has any. */
  readonly properties: FileProperties | undefined;
  readonly bytes: AsyncIterable<Buffer>;
  close(): void;
}

interface FileWriter {
  readonly keepsProperties: boolean;
  write(chunk: Buffer): Promise<void>;
  /** Returns once the store has the file. Until then nobody sees any of it. */
  commit(properties?: FileProperties): Promise<void>;
  abort(): void;
  /** Makes it outlast a restart, for `resumed`. Only for a file in DBFS. */
  keepAs(id: number): void;
}

export function entryStatus(inode: Inode, name: string): Omit<FileStatus, 'path'> {
  const { kind, size, mtimeNs } = inode;
  const version = inode.kind === 'folder' ? '' : inode.version;
  return { name, kind, size, mtimeMs: Number(mtimeNs / 1_000_000n), version };
}

function statusOf(path: string, inode: Inode): FileStatus {
  return { path, ...entryStatus(inode, posix.basename(path)) };
}

function found({ inode }: Resolved, path: string): Inode {
  if (!inode) throw new FsError('ENOENT', `${path} does not exist.`);
  return inode;
}

const nothingThere = tolerating('ENOENT', 'ENOTDIR');

export async function* chunks(handle: FileHandle, offset: number, end: number): AsyncGenerator<Buffer> {
  for (let at = offset; at < end; at += READ_CHUNK) {
    const length = Math.min(READ_CHUNK, end - at);
    const parts = await handle.read(at, length);
    if (parts.reduce((sum, part) => sum + part.length, 0) < length) {
      throw new FsError('ESTALE', `${handle.file.location} was cut short while it was read.`);
    }
    yield* parts;
  }
}

/** Bytes that the store does not have yet have no MD5, but keep the other properties of the version that they replace. */
async function propertiesOf(file: FileInode): Promise<FileProperties | undefined> {
  const { mount, stored, version } = file;
  if (stored.queued > 0 && stored.etag !== undefined) await mount.outbox.settled(file.path);
  const { etag, path = file.path } = stored;
  const properties = etag === undefined ? undefined : await mount.store.properties?.(path, etag);
  return properties && { ...properties, md5: version === etag ? properties.md5 : undefined };
}

async function* entriesBelow(walk: Walk, folder: FolderInode, at: string): AsyncGenerator<WalkEntry[], void> {
  for await (const batch of walk.list(folder)) {
    yield batch.map(({ name, inode, blob }) => {
      const status = entryStatus(inode, name);
      const properties = blob?.etag === status.version ? blob.properties : undefined;
      return { ...status, path: childPath(at, name), properties };
    });
    for (const entry of batch) {
      const below = entry.inode.kind === 'folder' && (await walk.enter(folder, entry));
      if (below) yield* entriesBelow(walk, below, childPath(at, entry.name));
    }
  }
  const nothing = { kind: 'left-out', size: 0, mtimeMs: 0, version: '' } as const;
  const names = await leftOutOf(folder);
  if (names.length > 0) yield names.map((name) => ({ ...nothing, name, path: childPath(at, name) }));
}

export class Files {
  /** In whose name every call is made. */
  readonly caller: Caller;
  readonly #vfs: Vfs;
  readonly #root: FolderInode;

  constructor(vfs: Vfs, root = vfs.root, user: User = THIS_USER) {
    this.caller = { aborted: false, user };
    this.#vfs = vfs;
    this.#root = root;
  }

  async stat(path: string): Promise<FileStatus> {
    return statusOf(posix.resolve('/', path), await whileStale(() => this.#find(path)));
  }

  /** On a file, that file. Symlinks among the entries are not followed. `leftOut` gets the blobs that no entry leads to. */
  async *list(path: string, leftOut?: string[]): AsyncGenerator<FileStatus, void, undefined> {
    const at = posix.resolve('/', path);
    const inode = await whileStale(() => this.#find(path));
    if (inode.kind !== 'folder') {
      yield statusOf(at, inode);
      return;
    }
    this.#assertListable(inode);
    for await (const page of this.#vfs.list(inode)) {
      for (const entry of page) yield statusOf(posix.join(at, entry.name), entry.inode);
    }
    if (leftOut) for (const name of await leftOutOf(inode)) leftOut.push(name);
  }

  /** All below a folder, by paths from it, depth first and a folder before what is in it. It follows no symlink that it finds. */
  async *walk(path: string): AsyncGenerator<WalkEntry[], void, undefined> {
    const top = await whileStale(() => this.#find(path));
    if (top.kind !== 'folder') throw new FsError('ENOTDIR', `${path} is not a folder.`);
    const walk = this.#newWalk();
    try {
      yield* entriesBelow(walk, top, '');
    } finally {
      walk.close();
    }
  }

  read(path: string, options: ReadOptions = {}): Promise<FileReader> {
    return whileStale(async () => {
      const file = await this.#find(path);
      if (file.kind === 'folder') throw new FsError('EISDIR', `${path} is a folder.`);
      const { offset = 0, length = Infinity, fresh, withProperties } = options;
      if (fresh) file.confirmedAt = NEVER;
      // Asked beside the open, which usually finds this very version.
      const [likely, early] = [file.version, withProperties ? propertiesOf(file) : undefined];
      early?.catch(ignore);
      const handle = await this.#vfs.open(file, { read: true, write: false }, false, this.caller);
      const { size, version } = file;
      const close = (): void => void handle.release();
      try {
        const properties = early && (await (version === likely ? early : propertiesOf(file)));
        return { size, version, properties, bytes: chunks(handle, offset, Math.min(size, offset + length)), close };
      } catch (error) {
        close();
        throw error;
      }
    });
  }

  async create(path: string, options: CreateOptions): Promise<FileWriter> {
    return this.#writerOf(await this.#begin(path, options));
  }

  /** Has the store copy a file to a free name. False, with nothing stored, if it cannot or if the file has just changed. */
  async copy(from: string, to: string, vacant?: number): Promise<boolean> {
    const source = await whileStale(() => this.#find(from));
    if (source.kind !== 'file' || !source.writable || source.local || !source.mount.remote) return false;
    // An empty file publishes, and must take that turn in the outbox.
    if (source.size === 0) return false;
    this.#vfs.checkAccess(source, { read: true }, this.caller);
    // Azurite answers 500 to a copy of an encoded blob under a SAS. The copy needs these properties anyway.
    const properties = await propertiesOf(source).catch(ignore);
    if (!properties || properties.headers?.['content-encoding']) return false;
    const replacement = await this.#begin(to, { overwrite: false, vacant });
    const { folder, name } = replacement.begun;
    if (folder.mount !== source.mount) {
      replacement.abort();
      return false;
    }
    const places = [{ folder, name }];
    const copying = behindTheKernel(places, () => changingNames(places, replacement.commitCopy(source)));
    return (await copying.then(() => true, tolerating('ESTALE', 'ENOENT', 'EACCES', 'EPERM'))) ?? false;
  }

  /** The files that this caller had begun under a number before a restart. */
  resumed(): Map<number, FileWriter> {
    const own = [...this.#vfs.resumable].filter(([, { uid }]) => uid === this.caller?.user?.uid);
    return new Map(own.map(([id, { replacement }]) => [id, this.#writerOf(replacement, id)]));
  }

  mkdirs(path: string, { forFiles = false } = {}): Promise<void> {
    return whileStale(async () => {
      const { inode } = await this.#resolve(path, { follow: true, makeParents: true, makeLast: true, forFiles });
      if (inode?.kind !== 'folder') throw new FsError('EEXIST', `${path} already exists and is not a folder.`);
    });
  }

  /** True if something was removed. A mount point is emptied and stays. With `ifVersion`, any other version is ESTALE. */
  remove(
    path: string,
    { recursive, ifVersion, watch }: { recursive: boolean; ifVersion?: string | undefined; watch?: Watch | undefined },
  ): Promise<boolean> {
    return whileStale(async () => {
      const resolved = await this.#resolve(path, { follow: false }).catch(nothingThere);
      const inode = resolved?.inode;
      if (!inode) return false;
      const isMount = inode.kind === 'folder' && inode.role === 'mount' && inode !== this.#vfs.root;
      if (!isMount || !recursive) assertNotFixed(inode);
      if (inode.kind === 'folder' && recursive) await this.#empty(inode, watch);
      if (!isMount) await this.#removeOne(resolved.folder, resolved.name, inode, ifVersion);
      await this.#stored(inode);
      if (inode.kind !== 'folder') watch?.onFile();
      return true;
    });
  }

  rename(
    from: string,
    to: string,
    { overwrite, watch }: { overwrite: boolean; watch?: Watch | undefined },
  ): Promise<void> {
    return whileStale(async () => {
      const source = await this.#resolve(from, { follow: false });
      const inode = found(source, from);
      assertNotFixed(inode);
      if (posix.resolve('/', to).startsWith(`${posix.resolve('/', from)}/`)) {
        throw new FsError('EINVAL', `${from} cannot be moved into itself.`);
      }
      const target = await this.#resolve(to, { follow: false, makeParents: true });
      if (target.inode && !target.inode.parent) throw new FsError('EEXIST', `${to} already exists.`);
      await behindTheKernel([source, target], () =>
        this.#vfs.rename(source, target, { replace: overwrite, caller: { ...this.caller, watch } }),
      );
      await this.#stored(inode);
    });
  }

  /** Where a path really is, by which two spellings of one place are told. Its last names need not exist. */
  async locate(path: string): Promise<{ path: string; storeId: string; storePath: string }> {
    const at = posix.resolve('/', path);
    const resolved = await whileStale(() => this.#resolve(at, { follow: true })).catch(nothingThere);
    if (resolved?.inode) {
      const { location, mount, path: storePath } = resolved.inode;
      return { path: location, storeId: mount.store.id, storePath };
    }
    const parent = await this.locate(resolved?.folder.location ?? posix.dirname(at));
    const name = resolved?.name ?? posix.basename(at);
    return { ...parent, path: posix.join(parent.path, name), storePath: childPath(parent.storePath, name) };
  }

  #begin(path: string, { overwrite, vacant, mtimeMs }: CreateOptions): Promise<Replacement> {
    return whileStale(async () => {
      const { folder, name, inode: known } = await this.#resolve(path, { follow: true, makeParents: true, vacant });
      // The commit is conditional on this version, so it must be the present one.
      const old = known && known.kind !== 'folder' && !known.local ? await ask(folder, name) : known;
      if (old && !overwrite) throw new FsError('EEXIST', `${path} already exists.`);
      if (old?.kind === 'folder') throw new FsError('EISDIR', `${path} is a folder.`);
      const mtimeNs = mtimeMs === undefined ? undefined : BigInt(Math.round(mtimeMs)) * 1_000_000n;
      return Replacement.begin(folder, name, old, mtimeNs, this.caller);
    });
  }

  #writerOf(replacement: Replacement, id?: number): FileWriter {
    const { resumable } = this.#vfs;
    const place = { folder: replacement.begun.folder, name: replacement.begun.name };
    const forget = (): void => void resumable.delete(id ?? NaN);
    return {
      keepsProperties: place.folder.mount.store.properties !== undefined,
      async write(chunk) {
        try {
          await replacement.write(chunk);
        } catch (error) {
          forget();
          throw error;
        }
      },
      commit(properties) {
        forget();
        return behindTheKernel([place], () => changingNames([place], replacement.commit(properties)));
      },
      abort() {
        forget();
        replacement.abort();
      },
      keepAs: (number) => void resumable.set((id = number), { uid: this.caller?.user?.uid, replacement }),
    };
  }

  #resolve(path: string, options: Omit<ResolveOptions, 'caller'>): Promise<Resolved> {
    return resolve(this.#vfs, this.#root, path, { ...options, caller: this.caller });
  }

  /** Entries come with their attributes, which takes the right to enter the folder too. */
  #assertListable(folder: FolderInode): void {
    this.#vfs.checkAccess(folder, { read: true, execute: true }, this.caller);
  }

  #newWalk(): Walk {
    return new Walk((folder) => this.#assertListable(folder));
  }

  async #find(path: string): Promise<Inode> {
    return found(await this.#resolve(path, { follow: true }), path);
  }

  /** With write-back, a rename or a delete may only have been queued. */
  async #stored(inode: Inode): Promise<void> {
    if (inode.kind !== 'folder') await inode.mount.outbox.stored(inode.stored);
    else if (inode.role === 'mount') await this.#vfs.syncFolder(inode);
  }

  async #empty(folder: FolderInode, watch: Watch | undefined): Promise<void> {
    const walk = this.#newWalk();
    await new TreeRemoval(this.#vfs, walk, { ...this.caller, watch }).empty(folder).finally(() => walk.close());
  }

  async #removeOne(folder: FolderInode, name: string, inode: Inode, version?: string): Promise<void> {
    const remove = (): Promise<void> =>
      inode.kind === 'folder'
        ? this.#vfs.removeFolder(folder, name, this.caller)
        : this.#vfs.unlink(folder, name, version, this.caller);
    await removeName({ folder, name }, remove);
  }
}
