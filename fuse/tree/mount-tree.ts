import { MOUNT_FOLDERS, mountPointFor } from '../../mounts/definition/mount-point.js';
import { checkSegments, isWithin, segments } from '../../mounts/stores/paths.js';
import { refusingStore } from '../../mounts/stores/refusing-store.js';
import type { Store } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { FolderInode, newAttributes, type Inode, type Shared } from './inode.js';
import type { MadeFolders } from './made-folders.js';
import { DEFAULT_SETTINGS, Mount, type MountSettings } from './mount.js';

function addFolder(
  shared: Shared,
  mount: Mount,
  parent: FolderInode | undefined,
  name: string,
  role: FolderInode['role'],
): FolderInode {
  const { inodes, now } = shared;
  const folder = new FolderInode(shared, mount, parent, name, newAttributes('folder', undefined));
  folder.role = role;
  return inodes.add(folder, now());
}

/** The root of a store that has no place in the tree. */
export function detachedRoot(shared: Shared, store: Store): FolderInode {
  // It is not in the table, so it is collected once the table has dropped what was found below it.
  const mount = new Mount(shared, '', store, DEFAULT_SETTINGS);
  const root = new FolderInode(shared, mount, undefined, '', newAttributes('folder', undefined));
  root.role = 'mount';
  return root;
}

/** The DBFS root, its mount folders such as /mnt, and the folders that lead from there to each mount point. */
export class MountTree {
  #root: FolderInode;
  readonly #local: Store;
  readonly #made: MadeFolders;
  readonly #mounts = new Map<string, FolderInode>();
  readonly #accounts = new Map<string, FolderInode>();

  constructor(shared: Shared, local: Store, made: MadeFolders) {
    this.#local = local;
    this.#made = made;
    this.#root = this.#addRoot(shared, local, DEFAULT_SETTINGS);
    this.#addMountFolders();
    for (const path of made.paths) this.#scaffoldAt(path, segments(path));
  }

  get root(): FolderInode {
    return this.#root;
  }

  get roots(): FolderInode[] {
    return [...this.#mounts.values()];
  }

  get mounts(): Mount[] {
    return this.roots.map((root) => root.mount);
  }

  find(point: string): FolderInode | undefined {
    return this.#mounts.get(point);
  }

  add(point: string, makeMount: () => Mount): FolderInode {
    const root = this.#place(point, makeMount, 'mount');
    this.#mounts.set(point, root);
    return root;
  }

  findAccount(point: string): FolderInode | undefined {
    return this.#accounts.get(point);
  }

  /** A folder for the mounts of an account's containers. It holds nothing else, and stays when it is empty. */
  addAccount(point: string): void {
    if (this.#accounts.has(point)) return;
    const makeMount = (): Mount =>
      new Mount(this.#root.shared, point, refusingStore(onlyContainers(point).message), DEFAULT_SETTINGS);
    this.#accounts.set(point, this.#place(point, makeMount, 'scaffold'));
  }

  #place(point: string, makeMount: () => Mount, role: FolderInode['role']): FolderInode {
    const names = segments(point);
    const last = names.pop() ?? '';
    const folder = this.#scaffoldAt(point, names);
    const there = folder.children.get(last);
    if (there && !leadsToNoMount(there)) throw new FsError('EINVAL', `${point} is a mount point or lies above one.`);
    this.#made.forget((path) => isWithin(path, point));
    if (there) folder.shared.inodes.retire(there);
    const root = addFolder(folder.shared, makeMount(), folder, last, role);
    folder.entriesChanged();
    return root;
  }

  /** Takes the mount away, and with it the folders that led only to it. */
  async remove(root: FolderInode): Promise<void> {
    const { inodes } = root.shared;
    this.#mounts.delete(root.mount.point);
    this.#accounts.delete(root.mount.point);
    const isNeeded = (folder: FolderInode): boolean =>
      folder.path === '' || folder.children.size > 1 || this.#made.paths.includes(folder.location);
    let top = root;
    while (top.parent && !isNeeded(top.parent)) top = top.parent;
    inodes.remove(top, 'stale');
    this.#addMountFolders();
    if (top.parent) await inodes.kernel?.expireName(top.parent, top.name, 'drop');
  }

  /**
   * Shows another store at "/", or with none the local one, and returns the names that the kernel may remember of the old.
   * The root is a new inode under the old one's id, so that what was under way in the old one ends in ESTALE.
   */
  replaceRoot(store: Store | undefined, settings: MountSettings): string[] {
    const old = this.#root;
    const { shared } = old;
    const { id, ino, kernelRefs } = old;
    const fixed = [...old.children.values()].filter(({ mount }) => mount !== old.mount);
    for (const { name } of fixed) old.children.delete(name);
    const names = [...old.children.keys()];
    old.kernelRefs = 0;
    shared.inodes.remove(old, 'stale');
    Object.assign(old, { id: shared.inodes.nextId() });
    // The kernel may also know names whose inodes were dropped.
    const inherited = { id, ino, kernelRefs, droppedAt: shared.now() };
    this.#root = this.#addRoot(shared, store ?? this.#local, settings, inherited);
    for (const folder of fixed) this.#root.children.set(folder.name, Object.assign(folder, { parent: this.#root }));
    return names;
  }

  /** In a scaffold. The folder can hold other folders and mounts, and no files. */
  makeFolder(parent: FolderInode, name: string): FolderInode {
    parent.assertLive();
    const path = `${parent.location}/${name}`;
    if (parent.children.has(name)) throw new FsError('EEXIST', `${path} already exists.`);
    if (isAccountFolder(parent)) throw onlyContainers(parent.location);
    checkSegments(name);
    this.#made.add(path);
    parent.entriesChanged();
    return addFolder(parent.shared, parent.mount, parent, name, 'scaffold');
  }

  removeFolder(folder: FolderInode): void {
    if (folder.children.size > 0) throw new FsError('ENOTEMPTY', `${folder.location} is not empty.`);
    this.#made.forget((path) => path === folder.location);
    folder.parent?.entriesChanged();
    folder.shared.inodes.remove(folder, 'unlinked');
  }

  #addRoot(shared: Shared, store: Store, settings: MountSettings, inherited: Partial<FolderInode> = {}): FolderInode {
    const mount = new Mount(shared, '/', store, settings);
    mount.remote = store !== this.#local;
    const root = new FolderInode(shared, mount, undefined, '', newAttributes('folder', undefined));
    Object.assign(root, inherited, { role: 'mount' });
    this.#mounts.set('/', root);
    return shared.inodes.add(root, shared.now());
  }

  /** Those that are missing. They stay as they are when the root changes, so they belong to no store. */
  #addMountFolders(): void {
    const { shared, children } = this.#root;
    for (const path of MOUNT_FOLDERS.filter((path) => !children.has(path.slice(1)))) {
      const scaffolding = new Mount(shared, path, refusingStore(notMounted(path).message), DEFAULT_SETTINGS);
      addFolder(shared, scaffolding, this.#root, path.slice(1), 'scaffold');
    }
  }

  /** Makes those that are missing. */
  #scaffoldAt(point: string, names: readonly string[]): FolderInode {
    const refusal = new FsError('EINVAL', `${point} must lie in a folder such as /mnt, and not inside another mount.`);
    if (!mountPointFor(point)) throw refusal;
    return names.reduce((folder, name) => {
      const child = folder.children.get(name) ?? addFolder(folder.shared, folder.mount, folder, name, 'scaffold');
      if (child.kind !== 'folder' || child.role !== 'scaffold') throw refusal;
      return child;
    }, this.#root);
  }
}

function leadsToNoMount(inode: Inode): boolean {
  return inode.kind === 'folder' && inode.role === 'scaffold' && [...inode.children.values()].every(leadsToNoMount);
}

/** A folder below a mount folder that leads to no mount. */
export function isBareFolder(inode: Inode): boolean {
  return leadsToNoMount(inode) && inode.path !== '';
}

function isAccountFolder(scaffold: FolderInode): boolean {
  return !MOUNT_FOLDERS.includes(scaffold.mount.point);
}

/** For a file that would lie in this scaffold, or in the folder `path` below it. */
export function holdsNoFiles(scaffold: FolderInode, path = scaffold.location): FsError {
  return isAccountFolder(scaffold) ? onlyContainers(scaffold.location) : notMounted(path);
}

function onlyContainers(point: string): FsError {
  const fix = 'create a container in Azure, and run "dbfs refresh-mounts"';
  return new FsError('EROFS', `${point} holds only the containers of an account; use one of them, or ${fix}.`);
}

function notMounted(folder: string): FsError {
  const point = mountPointFor(folder) ?? folder;
  const fix = `mount a container with "dbfs mount SOURCE ${point}"`;
  const place = folder.startsWith(`${point}/`) ? point : folder;
  return new FsError('EROFS', `${place} is not mounted, so it can hold no files; ${fix}.`);
}
