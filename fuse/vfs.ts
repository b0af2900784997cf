/**
 * The filesystem: one tree of inodes over the DBFS root and every mount. Drivers and the socket API call it alike, and
 * hold no policy of their own. docs/architecture.md says how its parts fit together.
 */
import { statfs } from 'node:fs/promises';
import type { Logger } from 'pino';
import { allEnded } from '../base/all-ended.js';
import { machineNow, unusedId } from '../base/machine-clock.js';
import { lineageOf } from '../base/processes.js';
import { childPath, isWithin } from '../mounts/stores/paths.js';
import type { Store } from '../mounts/stores/store.js';
import { BlockCache } from './cache/block-cache.js';
import type { DiskCache } from './cache/disk-cache.js';
import { Spill } from './cache/spill.js';
import { setAttributes } from './calls/attributes.js';
import { assertWaiting, type Caller } from './calls/caller.js';
import { closeMount } from './calls/close-mount.js';
import { FileHandle } from './calls/file-handle.js';
import { lookForGrowth, updateKernel } from './calls/growth.js';
import { link } from './calls/link.js';
import { conflictOf, dropLocks, setLock } from './calls/locks.js';
import { addFile, addStoredFile, assertFree, changingNames, makeFolder } from './calls/names.js';
import { OpenFolder, Positions, type OpenFolderRecord } from './calls/open-folder.js';
import { prepareToOpen, RefusedOpens } from './calls/open.js';
import { assertMay, assertMayRemove, hasOutdatedMode, permittedChange } from './calls/permissions.js';
import type { AttributeChange, Uses } from './calls/permissions.js';
import { readFile } from './calls/read-file.js';
import { removeFolder, unlink, type Bare } from './calls/remove.js';
import { rename } from './calls/rename.js';
import type { Replacement } from './calls/replacement.js';
import { statsOf, type VfsStats } from './calls/stats.js';
import { AppendSyncs } from './calls/sync-appends.js';
import { Uploads } from './calls/uploads.js';
import { getXattr, setXattr, xattrsOf, type XattrChange } from './calls/xattrs.js';
import { errorCode, FsError, ignore } from './errors.js';
import type { OpenMode } from './file/state.js';
import type { Lock } from './locks/lock.js';
import { Locks } from './locks/locks.js';
import { planners } from './prefetch/planner.js';
import { Journal } from './outbox/journal.js';
import { isDoubtful } from './tree/doubts.js';
import { InodeTable } from './tree/inode-table.js';
import type { FileInode, FolderInode, Inode, Shared } from './tree/inode.js';
import { forgetEverywhere, validityOf } from './tree/kernel-validity.js';
import { listFolder, type Listed } from './tree/listing.js';
import { ask, lookup, refresh } from './tree/lookup.js';
import { MadeFolders } from './tree/made-folders.js';
import { MountRoots } from './tree/mount-roots.js';
import { detachedRoot, isBareFolder, MountTree } from './tree/mount-tree.js';
import { DEFAULT_SETTINGS, Mount, type MountSettings } from './tree/mount.js';
import { abandon, abandonedChanges, type Place } from './tree/unsettled.js';

/** The cache gets up to this share of the budget. The rest is for requests in flight, inodes and uncollected blocks. */
const CACHE_SHARE = 5 / 8;
const POSITIONS_SHARE = 1 / 32;
const BUDGET_PER_INODE = 4096;
const LONGEST_LINK_BYTES = 4095;
/** A lake has no size to report, and programs that check for room should find it. */
const LAKE_BYTES = 2 ** 50;

interface VfsOptions {
  /** The DBFS root. */
  readonly root: Store;
  /** This cluster's own folder, for the journal and staged writes. */
  readonly stateDir: string;
  readonly memory: number;
  readonly diskCache?: DiskCache | undefined;
  readonly log: Logger;
  /** False: nothing is fetched or listed before it is asked for. */
  readonly prefetch?: boolean | undefined;
  /** Monotonic, in milliseconds. */
  readonly now?: () => number;
  /** Another process still has the journal, and is about to hand over what is in it. */
  readonly handedOver?: boolean;
}

interface CreateOptions {
  readonly mode: number | undefined;
  readonly access: OpenMode;
  readonly exclusive: boolean;
  readonly truncate: boolean;
  readonly caller?: Caller | undefined;
}

export class Vfs {
  readonly inodes: InodeTable;
  readonly uploads: Uploads;
  readonly locks: Locks;
  readonly appendSyncs: AppendSyncs;
  readonly refusedOpens = new RefusedOpens();
  /** The files that clients of the socket have begun and will come back to, by their number. They outlast a restart. */
  readonly resumable = new Map<number, { readonly uid: number | undefined; readonly replacement: Replacement }>();
  readonly #shared: Shared;
  readonly #tree: MountTree;
  readonly #roots: MountRoots;
  readonly #positions: Positions;
  #lastHandle = unusedId();

  constructor({ root, stateDir, memory, diskCache, log, prefetch = true, now = machineNow, handedOver }: VfsOptions) {
    this.inodes = new InodeTable(Math.ceil(memory / BUDGET_PER_INODE), now);
    this.#positions = new Positions(Math.ceil(memory * POSITIONS_SHARE));
    const cache = new BlockCache(Math.ceil(memory * CACHE_SHARE), diskCache, new Spill(diskCache?.dir ?? stateDir));
    const journal = new Journal(stateDir, log, handedOver);
    this.#shared = { inodes: this.inodes, cache, journal, plannerOf: prefetch ? planners() : undefined, log, now };
    this.#tree = new MountTree(this.#shared, root, new MadeFolders(stateDir, log));
    this.#roots = new MountRoots(stateDir, log);
    this.uploads = new Uploads(this.#shared.journal, () => this.mounts);
    this.locks = new Locks(() => this.mounts, log);
    this.appendSyncs = new AppendSyncs(this.locks);
    this.#adopt(this.root);
  }

  get mounts(): Mount[] {
    return this.#tree.mounts;
  }

  get root(): FolderInode {
    return this.#tree.root;
  }

  /** Shows a store at a mount point, and replays its journal in the background. For the same store, changes the settings. */
  async attach(point: string, store: Store, settings: MountSettings): Promise<void> {
    const mount = this.#tree.find(point)?.mount;
    if (point === '/' && (mount?.store !== store || mount.closed)) return this.#replaceRoot(store, settings);
    if (mount?.store !== store) {
      return this.#adopt(this.#tree.add(point, () => new Mount(this.#shared, point, store, settings)));
    }
    mount.settings = settings;
    await forgetEverywhere(this.inodes, [mount]);
  }

  /** The folder in which an account's containers are then attached. `detach` takes it away, after them. */
  attachAccount(point: string): void {
    this.#tree.addAccount(point);
  }

  /** With `force`, open files fail from now on, and what is not stored stays in the journal. "/" takes no changes until it has a store again. */
  async detach(point: string, { force }: { force: boolean }): Promise<void> {
    const root = this.#tree.find(point) ?? this.#tree.findAccount(point);
    if (!root || !root.mount.remote) throw new FsError('EINVAL', `Directory not mounted: ${point}`);
    await closeMount(this.locks, root, force);
    if (point !== '/') await this.#tree.remove(root);
  }

  /** Shows the DBFS root of this machine's disk again. */
  async attachLocalRoot(): Promise<void> {
    if (this.root.mount.remote) await this.#replaceRoot(undefined, DEFAULT_SETTINGS);
  }

  /** Lends the root of a store that is not mounted. Use it through a `Files`. */
  borrow(store: Store): FolderInode {
    return detachedRoot(this.#shared, store);
  }

  async forgetMetadata(): Promise<void> {
    await forgetEverywhere(this.inodes, this.#tree.mounts);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#tree.roots.map((root) => closeMount(this.locks, root, true)));
    await this.#shared.journal.close();
  }

  stats(): VfsStats {
    return statsOf(this.inodes, this.#shared.cache, this.uploads, this.mounts);
  }

  /** `remembers`: the asker keeps each answer for its `validity`, and asks sooner only before it makes the name. */
  lookup(folder: FolderInode, name: string, caller?: Caller, remembers = false): Promise<Inode | undefined> {
    const find = (): Promise<Inode | undefined> => {
      assertMay(folder, { execute: true }, caller);
      return isDoubtful(folder, name, remembers) ? ask(folder, name) : lookup(folder, name, caller);
    };
    const settled = (): Promise<Inode | undefined> =>
      folder.unsettled ? abandonedChanges({ folder, name }).then(find) : find();
    return caller && hasOutdatedMode(folder) ? refresh(folder).then(settled) : settled();
  }

  /** Brings the inode's attributes up to date. ESTALE means that the name must be looked up again. */
  refresh(inode: Inode): Promise<void> {
    return inode.kind !== 'folder' && inode.bytes.isOpen() ? lookForGrowth(inode) : refresh(inode);
  }

  /** For how many milliseconds a kernel may answer for this inode without asking. */
  validity(inode: Inode): number {
    return validityOf(inode);
  }

  list(folder: FolderInode): AsyncGenerator<Listed[], void> {
    return listFolder(folder);
  }

  /** With `list`, a folder that cannot be listed fails here. One that is opened only to be synced needs no listing. */
  async openFolder(folder: FolderInode, caller: Caller | undefined, list: boolean): Promise<OpenFolder> {
    assertMay(folder, { read: true }, caller);
    folder.assertLive();
    const opened = new OpenFolder(folder, this.#positions, caller);
    try {
      if (list) await opened.list();
      return opened;
    } catch (error) {
      opened.close();
      throw error;
    }
  }

  /** A folder that was open in an earlier process. Undefined if it is not known any more. */
  reopenFolder({ folder, keys }: OpenFolderRecord): OpenFolder | undefined {
    const inode = this.inodes.peek(folder);
    return inode?.kind === 'folder' ? new OpenFolder(inode, this.#positions, undefined, keys) : undefined;
  }

  /** For a change to names that goes on although its caller has been told EINTR. */
  abandon(places: readonly Place[], work: Promise<unknown>): void {
    abandon(places, work);
  }

  async setAttributes(inode: Inode, change: AttributeChange, caller?: Caller): Promise<void> {
    const { mode, owner } = inode;
    await setAttributes(inode, permittedChange(inode, change, caller));
    const isRoot = inode.kind === 'folder' && inode === this.#tree.find(inode.mount.point);
    if (isRoot && (inode.mode !== mode || inode.owner !== owner)) this.#roots.keep(inode);
  }

  async listXattrs(inode: Inode): Promise<string[]> {
    return Object.keys(await xattrsOf(inode));
  }

  getXattr(inode: Inode, name: string, caller?: Caller): Promise<string> {
    return getXattr(inode, name, caller);
  }

  setXattr(inode: Inode, change: XattrChange, caller?: Caller): Promise<void> {
    return setXattr(inode, change, caller).finally(() => this.inodes.weigh(inode));
  }

  /** Refuses what an `open`, an `exec` or a `chdir` would refuse. */
  checkAccess(inode: Inode, uses: Uses, caller?: Caller): void {
    const { write, execute } = uses;
    if (inode.state === 'stale') inode.assertLive();
    if (write) inode.mount.assertWritable();
    if (execute && inode.kind === 'file' && (inode.permissions & 0o111) === 0) {
      throw new FsError('EACCES', `${inode.location} is not executable.`);
    }
    assertMay(inode, uses, caller);
  }

  /** False only if no mount that holds this path enforces permissions. */
  enforces(path: string): boolean {
    return this.#tree.mounts.some(({ point, settings }) => settings.enforcePermissions && isWithin(path, point));
  }

  /** Refuses an `unlink` that is not allowed, and removes nothing. */
  checkRemoval(folder: FolderInode, inode: Inode, caller: Caller): void {
    folder.mount.assertWritable();
    assertMayRemove(folder, inode, caller);
  }

  /** Pins the file's present version. ESTALE means that the name must be looked up again. */
  async open(file: FileInode, access: OpenMode, truncate = false, caller?: Caller): Promise<FileHandle> {
    await this.refusedOpens.attempt(caller?.thread, file, (isConfirmed) =>
      prepareToOpen(this.locks, file, access, truncate, caller, isConfirmed),
    );
    const handle = this.#handle(file, { ...access, write: access.write || truncate }, caller);
    // A lock file is emptied by each who opens it, and that must not make them all rivals for a commit.
    if (truncate && !(file.mount.sharesLocks && file.size === 0 && file.stored.exists)) handle.beginEmpty(false);
    if (file.grows) file.expire();
    return handle;
  }

  /** For a driver, before it answers an `open` for writing. */
  updateKernel(file: FileInode): Promise<void> {
    return updateKernel(file);
  }

  /** `open` with O_CREAT. Without shared locks, the store first hears of a new file when it is closed. */
  async openOrCreate(folder: FolderInode, name: string, options: CreateOptions): Promise<FileHandle> {
    const { mode, access, exclusive, truncate, caller } = options;
    try {
      await assertFree(folder, name, caller);
      await folder.mount.outbox.checkWritable(childPath(folder.path, name), 'create');
      assertWaiting(caller);
      const atOnce = exclusive && folder.mount.sharesLocks;
      const file = atOnce
        ? await changingNames([{ folder, name }], addStoredFile(folder, name, mode, caller))
        : addFile(folder, name, 'file', mode, caller);
      if (exclusive) folder.mount.exclusiveNames.add(file.path, file.stored, caller?.process);
      const handle = this.#handle(file, { ...access, write: true }, caller);
      // An exclusive file may be a lock that stays empty, and whoever lost it to another machine must hear so at close.
      if (!atOnce) handle.beginEmpty(exclusive);
      return handle;
    } catch (error) {
      const taken = folder.children.get(name);
      if (exclusive || errorCode(error) !== 'EEXIST' || taken?.kind !== 'file') throw error;
      return this.open(taken, access, truncate, caller);
    }
  }

  /** `truncate(2)`: with no descriptor to close later, it commits at once. */
  async truncate(file: FileInode, size: number, caller?: Caller): Promise<void> {
    await closing(await this.open(file, { read: false, write: true }, false, caller), (handle) =>
      handle.truncate(size),
    );
  }

  async symlink(folder: FolderInode, name: string, target: Buffer, caller?: Caller): Promise<FileInode> {
    await assertFree(folder, name, caller);
    const link = addFile(folder, name, 'symlink', undefined, caller);
    await closing(this.#handle(link, { read: false, write: true }, caller), (handle) => void handle.write(0, target));
    return link;
  }

  /** Resolves to the inode of the new name. */
  link(file: Inode, folder: FolderInode, name: string, caller?: Caller): Promise<FileInode> {
    return changingNames([{ folder, name }], link(this.locks, file, { folder, name }, caller));
  }

  async readLink(link: FileInode): Promise<Buffer> {
    if (link.kind !== 'symlink') throw new FsError('EINVAL', `${link.location} is not a symlink.`);
    if (link.size > LONGEST_LINK_BYTES)
      throw new FsError('ENAMETOOLONG', `The target of ${link.location} is too long.`);
    try {
      return Buffer.concat(await readFile(link, { offset: 0, length: link.size }));
    } catch (error) {
      if (link.parent) await ask(link.parent, link.name).catch(ignore);
      throw error;
    }
  }

  makeFolder(parent: FolderInode, name: string, mode?: number, caller?: Caller): Promise<FolderInode> {
    if (parent.role === 'scaffold') return new Promise((done) => done(this.#tree.makeFolder(parent, name)));
    return changingNames([{ folder: parent, name }], makeFolder(parent, name, mode, caller));
  }

  /** With `version`, ESTALE unless that is still the file's version, in the store and here. */
  unlink(folder: FolderInode, name: string, version?: string, caller?: Caller): Promise<void> {
    return changingNames([{ folder, name }], unlink(this.locks, { folder, name }, version, caller));
  }

  removeFolder(parent: FolderInode, name: string, caller?: Caller, bare?: Bare): Promise<void> {
    const folder = parent.children.get(name);
    if (folder?.kind === 'folder' && isBareFolder(folder))
      return new Promise((done) => done(this.#tree.removeFolder(folder)));
    return changingNames([{ folder: parent, name }], removeFolder(this.locks, { folder: parent, name }, caller, bare));
  }

  rename(
    from: Place,
    to: Place,
    { replace, caller }: { replace: boolean; caller?: Caller | undefined },
  ): Promise<void> {
    return changingNames([from, to], rename(this.locks, from, to, replace, caller));
  }

  /** F_GETLK. */
  conflictOf(handle: FileHandle, lock: Lock): Lock | undefined {
    return conflictOf(this.locks, handle.file, lock);
  }

  /** With `interrupted` it waits for its turn until that resolves, and otherwise a lock that is taken is EAGAIN. */
  setLock(handle: FileHandle, lock: Lock, interrupted?: Promise<void>, caller?: Caller): Promise<void> {
    return setLock(this, handle.file, handle, lock, interrupted, caller);
  }

  /** Closing any descriptor of a file ends the `fcntl` locks that its process has on it. */
  dropLocksOf(handle: FileHandle, owner: bigint): Promise<void> | undefined {
    return dropLocks(this.locks, handle.file, (lock) => lock.family === 'fcntl' && lock.owner === owner);
  }

  /** `syncfs`: waits for the queued changes of every mount. */
  async syncAll(): Promise<void> {
    const synced = this.#tree.mounts.map(async (mount) => {
      await mount.finished();
      await mount.outbox.entriesStored(undefined);
    });
    await allEnded(synced);
  }

  /** `fsync` on a folder: waits for the queued renames, deletes and uploads below it. */
  async syncFolder(folder: FolderInode): Promise<void> {
    await folder.mount.finished();
    await folder.mount.outbox.entriesStored(folder.path);
  }

  /** In bytes. The local DBFS root shares the disk that writes are staged on. */
  async space(inode: Inode): Promise<{ total: number; free: number }> {
    if (inode.mount.remote) return { total: LAKE_BYTES, free: LAKE_BYTES };
    const { blocks, bavail, bsize } = await statfs(this.#shared.journal.staging.dir);
    return { total: blocks * bsize, free: bavail * bsize };
  }

  /** A mount that has its place in the tree goes on with what was kept for it. */
  #adopt(root: FolderInode): void {
    const { outbox } = root.mount;
    this.#roots.restore(root);
    outbox.adopt();
    queueMicrotask(() => outbox.resume());
  }

  #handle(file: FileInode, access: OpenMode, caller: Caller | undefined): FileHandle {
    const id = 2 * ++this.#lastHandle + Number(access.write);
    const opener = caller?.process;
    const ancestors = access.write && this.locks.of(file.mount).hasLeases ? lineageOf(opener) : [];
    const privileged = !access.write || (caller?.user?.uid ?? 0) === 0;
    return new FileHandle(this, file, { id, access, opener, ancestors, privileged });
  }

  async #replaceRoot(store: Store | undefined, settings: MountSettings): Promise<void> {
    if (!this.root.mount.closed) await closeMount(this.locks, this.root, true);
    const names = this.#tree.replaceRoot(store, settings);
    const { root, inodes } = this;
    this.#adopt(root);
    inodes.kernel?.expireAttributes(root);
    await Promise.all(names.map(async (name) => inodes.kernel?.expireName(root, name, 'drop')));
  }
}

async function closing(handle: FileHandle, change: (handle: FileHandle) => void): Promise<void> {
  try {
    change(handle);
    await handle.flush();
  } finally {
    await handle.release();
  }
}
