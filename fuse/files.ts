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
import { openReader, propertiesOf, READ_CHUNK, type FileReader, type ReadOptions } from './file-reader.js';
import { removeName, TreeRemoval } from './remove-tree.js';
import { resolve, whileStale, type Resolved, type ResolveOptions } from './resolve.js';
import { copySourceOf, listedCopySource, readWhole, whereIs, type Listed } from './stored-source.js';
import { type FileInode, type FolderInode, type Inode } from './tree/inode.js';
import { leftOutOf } from './tree/listing.js';
import { Walk } from './tree/walk.js';
import { ask } from './tree/lookup.js';
import { behindTheKernel } from './tree/unsettled.js';
import { assertNotFixed, changingNames } from './calls/names.js';
import type { Vfs } from './vfs.js';
import { Replacement } from './calls/replacement.js';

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

interface CreateOptions extends Pick<ResolveOptions, 'vacant'> {
  readonly overwrite: boolean;
  readonly mtimeMs?: number | undefined;
}

interface CopyOptions extends CreateOptions {
  readonly listed?: Listed | undefined;
  readonly signal?: AbortSignal | undefined;
}

interface FileWriter {
  readonly keepsProperties: boolean;
  /** `md5`, of all the bytes up to the chunk's end, lets the store find the blocks that an interrupted upload has sent. */
  write(chunk: Buffer, md5?: string): Promise<void>;
  /** Returns once the store has the file. Until then nobody sees any of it. */
  commit(properties?: FileProperties): Promise<void>;
  /** The one that it has committed. */
  version(): string | undefined;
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

interface Whereabouts {
  readonly path: string;
  readonly storeId: string;
  readonly storePath: string;
}

function whereaboutsOf({ folder, name, inode, below = [] }: Resolved): Whereabouts {
  const { location, mount, path } = inode ?? folder;
  const rest = inode ? '' : posix.join(name, ...below);
  return { path: posix.join(location, rest), storeId: mount.store.id, storePath: rest ? childPath(path, rest) : path };
}

const nothingThere = tolerating('ENOENT', 'ENOTDIR');

async function* entriesBelow(walk: Walk, folder: FolderInode, at: string): AsyncGenerator<WalkEntry[], void> {
  for await (const batch of walk.list(folder)) {
    yield batch.map(({ name, inode, blob }) => {
      const status = entryStatus(inode, name);
      const properties = blob?.etag === status.version ? blob.properties : undefined;
      return { ...status, path: childPath(at, name), properties };
    });
    for (const entry of walk.deep ? batch : []) {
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

  /** On a file, that file. Symlinks among the entries are not followed. */
  async *list(path: string): AsyncGenerator<FileStatus, void, undefined> {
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
  }

  /** All below a folder, by paths from it, depth first and a folder before what is in it. It follows no symlink that it finds.
   * Unless `deep`, only the folder's own entries. */
  async *walk(path: string, deep = true): AsyncGenerator<WalkEntry[], void, undefined> {
    const top = await whileStale(() => this.#find(path));
    if (top.kind !== 'folder') throw new FsError('ENOTDIR', `${path} is not a folder.`);
    const walk = this.#newWalk(deep);
    try {
      yield* entriesBelow(walk, top, '');
    } finally {
      walk.close();
    }
  }

  async read(path: string, options: ReadOptions = {}): Promise<FileReader> {
    const { listed } = options;
    const small = listed && listed.size <= READ_CHUNK ? this.#whereIs(path, listed) : undefined;
    const whole = small && (await readWhole(small));
    if (!listed || !whole)
      return whileStale(async () => openReader(this.#vfs, await this.#findFile(path), options, this.caller));
    const { size, version, properties } = listed;
    return { size, version, properties, bytes: [whole], isIntact: () => true, close: ignore };
  }

  /** Of the version that the store has now, with none of its bytes fetched. */
  properties(path: string): Promise<Pick<FileReader, 'version' | 'properties'>> {
    return whileStale(async () => {
      const file = await this.#findFile(path);
      this.#vfs.checkAccess(file, { read: true }, this.caller);
      if (file.parent && !file.local && (await ask(file.parent, file.name)) !== file)
        throw new FsError('ESTALE', `${file.location} has just changed.`);
      return { version: file.version, properties: await propertiesOf(file) };
    });
  }

  async create(path: string, options: CreateOptions): Promise<FileWriter> {
    return this.#writerOf(await this.#begin(path, options));
  }

  /** Has the store copy a file. Resolves to the two ETags, or to undefined, with nothing stored, if it cannot. */
  async copy(from: string, to: string, options: CopyOptions): Promise<{ from: string; to: string } | undefined> {
    const listed = options.listed && this.#whereIs(from, options.listed);
    const found = listed ? undefined : await whileStale(() => this.#find(from));
    if (found) this.#vfs.checkAccess(found, { read: true }, this.caller);
    const place = listed ?? (found && copySourceOf(found));
    // An empty file publishes, and must take that turn in the outbox.
    if (!place || place.version.size === 0) return undefined;
    const { mount, path, version } = place;
    // A copy of the whole blob that fails would destroy the file that it replaces. One of blocks pays only for a large file.
    const isSmall = version.size <= READ_CHUNK;
    if (isSmall && options.overwrite) return undefined;
    const replacement = await this.#begin(to, options);
    try {
      const { folder, name, old } = replacement.begun;
      const isWhole = folder.mount === mount && !old;
      const content = isWhole || isSmall ? undefined : mount.store.contentFor?.(folder.mount.store, path, version);
      const source = (isWhole || content) && ('known' in place ? await listedCopySource(place) : place);
      if (!source) return undefined;
      const properties = listed
        ? options.listed?.properties
        : await mount.store.properties?.(path, version.etag).catch(ignore);
      // Azurite answers 500 to a copy of an encoded blob under a SAS.
      if (!properties || properties.headers?.['content-encoding']) return undefined;
      const commit = (): Promise<void> =>
        content ? replacement.commitContent(content, properties, options.signal) : replacement.commitCopy(source);
      const [places, refusals] = [[{ folder, name }], content ? ['EXDEV'] : ['ESTALE', 'ENOENT', 'EACCES', 'EPERM']];
      await behindTheKernel(places, () => changingNames(places, commit())).catch(tolerating(...refusals));
    } finally {
      replacement.abort();
      if (replacement.etag === undefined) options.signal?.throwIfAborted();
    }
    return replacement.etag === undefined ? undefined : { from: version.etag, to: replacement.etag };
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
      const resolved = await this.#resolve(path, { follow: false, listed: ifVersion !== undefined }).catch(
        nothingThere,
      );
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

  /** `checked`: the caller has asked the store about `to`, and that answer will do if it has only just come. */
  rename(
    from: string,
    to: string,
    { overwrite, checked, watch }: { overwrite: boolean; checked?: boolean; watch?: Watch | undefined },
  ): Promise<void> {
    return whileStale(async () => {
      const source = await this.#resolve(from, { follow: false });
      const inode = found(source, from);
      assertNotFixed(inode);
      if (posix.resolve('/', to).startsWith(`${posix.resolve('/', from)}/`)) {
        throw new FsError('EINVAL', `${from} cannot be moved into itself.`);
      }
      const target = await this.#resolve(to, { follow: false, makeParents: true, vacant: checked ? 1 : 0 });
      if (target.inode && !target.inode.parent) throw new FsError('EEXIST', `${to} already exists.`);
      await behindTheKernel([source, target], () =>
        this.#vfs.rename(source, target, { replace: overwrite, caller: { ...this.caller, watch } }),
      );
      await this.#stored(inode);
    });
  }

  /**
   * Where a path really is, by which two spellings of one place are told. Its last names need not exist. `link` is where its
   * last name is, if that only leads there.
   */
  async locate(path: string): Promise<Whereabouts & { link?: string }> {
    const walk = (follow: boolean): Promise<Resolved> =>
      whileStale(() => this.#resolve(path, { follow, partly: true }));
    const own = await walk(false);
    const followed = own.inode?.kind === 'symlink' && (await walk(true).catch(nothingThere));
    const real = whereaboutsOf(followed || own);
    const named = own.inode && own.inode.kind !== 'folder' ? posix.join(own.folder.location, own.name) : real.path;
    return named === real.path ? real : { ...real, link: named };
  }

  #whereIs(path: string, listed: Listed): ReturnType<typeof whereIs> {
    const root = this.#root.mount.point === '/' ? this.#vfs.root : this.#root;
    return this.#vfs.enforces(path) ? undefined : whereIs(root, path, listed);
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
      async write(chunk, md5) {
        try {
          await replacement.write(chunk, md5);
        } catch (error) {
          forget();
          throw error;
        }
      },
      commit(properties) {
        forget();
        return behindTheKernel([place], () => changingNames([place], replacement.commit(properties)));
      },
      version: () => replacement.etag,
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

  #newWalk(deep = true): Walk {
    return new Walk((folder) => this.#assertListable(folder), deep);
  }

  async #find(path: string): Promise<Inode> {
    return found(await this.#resolve(path, { follow: true }), path);
  }

  async #findFile(path: string): Promise<FileInode> {
    const file = await this.#find(path);
    if (file.kind === 'folder') throw new FsError('EISDIR', `${path} is a folder.`);
    return file;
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
