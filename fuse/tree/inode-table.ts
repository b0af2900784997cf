/**
 * Every inode by its id, bounded in number, and the one place where the store's answers enter the tree.
 *
 * Answers can arrive out of order, so each carries the time at which its request left, and never overrules anything
 * newer. Ids are never reused: an id that is not here is ESTALE, on which the kernel looks the name up again.
 */
import { LRUCache } from 'lru-cache';
import type { Entry } from '../../mounts/stores/store.js';
import { FsError, ignore } from '../errors.js';
import { FileInode, FolderInode, newAttributes, type Inode, type Inodes, type KernelCache } from './inode.js';
import { ListingCache } from './listed-pages.js';
import { NEVER, type Mount } from './mount.js';
import type { ParkedFolder, ParkedFolders } from './parked-folders.js';

const REMEMBERED_MISSING_NAMES = 20_000;
/** A packed entry takes about 130, so listings hold four times as many names as there are inodes. */
const LISTING_BYTES_PER_INODE = 512;
/** Extended attributes of this size count as one more inode. */
const XATTR_BYTES_PER_INODE = 1024;
const BYTES_PER_XATTR = 64;

export class InodeTable implements Inodes {
  readonly open = new Set<FileInode>();
  readonly listings: ListingCache;
  kernel: KernelCache | undefined;
  /** Without it, the folders that a kernel knows stay in memory. */
  parked: ParkedFolders | undefined;
  /** Hears when a folder moves or goes, and when the kernel is told of one or forgets it. */
  onFolder: ((folder: FolderInode) => void) | undefined;
  readonly #inodes = new Map<number, Inode>();
  readonly #missing = new LRUCache<string, number>({ max: REMEMBERED_MISSING_NAMES });
  readonly #limit: number;
  /** How many inodes more each counts for that has large extended attributes, and all of those together. */
  readonly #extras = new Map<number, number>();
  #extra = 0;
  #forgotten: Inode[] = [];
  #sweepAbove: number;
  #lastId = 0;

  constructor(
    limit: number,
    readonly now: () => number,
  ) {
    this.#limit = this.#sweepAbove = limit;
    this.listings = new ListingCache(limit * LISTING_BYTES_PER_INODE);
  }

  get size(): number {
    return this.#inodes.size;
  }

  all(): Iterable<Inode> {
    return this.#inodes.values();
  }

  openIn(mount: Mount): FileInode[] {
    return [...this.open].filter((file) => file.mount === mount);
  }

  /** Forgets a mount's cached metadata, and has the kernel ask again before it shows attributes or opens a name. */
  expireAll(mount: Mount): void {
    for (const inode of this.#inodes.values()) {
      if (inode.kernelRefs > 0 && inode.mount === mount && inode.confirmedAt >= mount.expiredAt)
        this.kernel?.expireAttributes(inode);
    }
    mount.forgetMetadata();
    mount.expiredAt = this.now();
  }

  nextId(): number {
    return ++this.#lastId;
  }

  get lastId(): number {
    return this.#lastId;
  }

  /** Fills the table with another process's inodes. Until now it holds only `fixed`, of which some are among them. */
  takeOver(inodes: readonly Inode[], fixed: ReadonlySet<Inode>, lastId: number): void {
    const carried = new Set(inodes);
    const displaced: Inode[] = [];
    this.#lastId = lastId;
    for (const id of this.#inodes.keys()) this.#delete(id);
    this.open.clear();
    for (const inode of new Set([...fixed, ...inodes])) {
      if (!carried.has(inode)) Object.assign(inode, { id: this.nextId(), ino: this.#lastId });
      if (inode.kind !== 'folder' && inode.bytes.isOpen()) this.open.add(inode);
      if (inode.state === 'live' || inode.kernelRefs > 0) this.#inodes.set(inode.id, inode);
      this.weigh(inode);
      if (inode.state !== 'live' || fixed.has(inode)) continue;
      const isGoneMount = inode.kind === 'folder' && inode.role !== 'plain';
      if (isGoneMount || inode.parent?.children.has(inode.name)) displaced.push(inode);
      else for (const { parent, name } of namesOf(inode)) parent?.children.set(name, inode);
    }
    for (const inode of displaced) this.remove(inode, 'stale');
  }

  peek(id: number): Inode | undefined {
    return this.#inodes.get(id);
  }

  get(id: number): Inode {
    const inode = this.#inodes.get(id) ?? this.#unpark(id);
    if (!inode) throw new FsError('ESTALE', `Inode ${id} is not known any more.`);
    inode.used = true;
    return inode;
  }

  /** Gives an inode its place under its parent and name, which must be free. */
  add<T extends Inode>(inode: T, confirmedAt: number): T {
    if (this.#load >= this.#sweepAbove) this.#sweep(inode.parent);
    inode.confirmedAt = confirmedAt;
    inode.parent?.children.set(inode.name, inode);
    this.#inodes.set(inode.id, inode);
    this.weigh(inode);
    return inode;
  }

  /** After its extended attributes have changed. */
  weigh({ id, xattrs }: Inode): void {
    if ((!xattrs && !this.#extras.has(id)) || !this.#inodes.has(id)) return;
    const bytes = Object.entries(xattrs ?? {}).reduce(
      (sum, [name, value]) => sum + name.length + value.length + BYTES_PER_XATTR,
      0,
    );
    this.#setExtra(id, Math.round(bytes / XATTR_BYTES_PER_INODE));
  }

  /** Takes in what the store said of a name, and returns what now has that name. */
  observe(folder: FolderInode, entry: Entry, at: number): Inode | undefined {
    const known = folder.children.get(entry.name);
    const named = known && folder.named(entry.name);
    const wasLinked = isLinked(known);
    if (!known || !named) {
      if (folder.isLeaving(entry.name, at) || this.#lastMissed(folder, entry.name) > at) return undefined;
      if (folder.listedAt > folder.droppedAt || this.missingAt(folder, entry.name) > NEVER) folder.moveMtime();
    } else if (known.local || named.confirmedAt > at) {
      return known;
    } else if (known.kind === 'folder' && entry.kind === 'folder') {
      known.takeStored(entry, at);
      this.weigh(known);
      return known;
    } else if (known.kind !== 'folder' && entry.kind !== 'folder' && named.stored?.etag === entry.etag) {
      named.confirmedAt = at;
      known.unchangeable = entry.unchangeable;
      if (named === known) known.createdMs = entry.createdMs ?? known.createdMs;
      return known;
    } else if (this.#displace(folder, entry.name, at)) {
      return known;
    } else if (known.kind !== entry.kind) {
      folder.moveMtime();
    }
    const inode = this.#make(folder, entry);
    if (known?.kind === inode.kind && !wasLinked) inode.ino = known.ino;
    return this.add(inode, at);
  }

  /** Takes in that the store has no such name, and returns what has it all the same. */
  observeMissing(folder: FolderInode, name: string, at: number): Inode | undefined {
    const had = folder.children.has(name);
    const kept = this.#displace(folder, name, at);
    if (had && !kept) folder.moveMtime();
    return kept;
  }

  #displace(folder: FolderInode, name: string, at: number): Inode | undefined {
    const known = folder.children.get(name);
    if (known) {
      const isNewer = (folder.named(name) ?? known).confirmedAt > at;
      if (known.local || isNewer || (known.kind === 'folder' && known.holdsLocalWork)) return known;
    }
    this.noteMissing(folder, name, at);
    this.retireName(folder, name);
    return undefined;
  }

  noteMissing(folder: FolderInode, name: string, at: number): void {
    folder.pages?.remove(name, at);
    this.#missing.set(`${folder.id}/${name}`, Math.max(at, this.#lastMissed(folder, name)));
  }

  /** When a name without an inode was last known to be missing. Since a drop, it may have had one in between. */
  missingAt(folder: FolderInode, name: string): number {
    const at = this.#lastMissed(folder, name);
    return at > folder.droppedAt ? at : NEVER;
  }

  #lastMissed(folder: FolderInode, name: string): number {
    return this.#missing.get(`${folder.id}/${name}`) ?? NEVER;
  }

  /** Takes an inode's names away behind the kernel's back. */
  retire(inode: Inode, state: 'unlinked' | 'stale' = 'stale'): void {
    if (inode.state !== 'live') return;
    this.remove(inode, state);
    for (const { parent, name } of namesOf(inode)) this.#tellKernel(inode, parent, name);
  }

  /** As `retire`, but a file that has other names goes on under those. */
  retireName(folder: FolderInode, name: string, state: 'unlinked' | 'stale' = 'stale'): void {
    const inode = folder.children.get(name);
    this.removeName(folder, name, state);
    if (inode) this.#tellKernel(inode, folder, name);
  }

  #tellKernel(inode: Inode, folder: FolderInode | undefined, name: string): void {
    if (inode.kernelRefs === 0 || !folder) return;
    inode.expire();
    this.kernel?.expireName(folder, name, 'recheck').catch(ignore);
  }

  /** Takes an inode, and all below it, out of the tree. Its id stays valid while the kernel has it. */
  remove(inode: Inode, state: 'unlinked' | 'stale'): void {
    for (const { parent, name } of namesOf(inode))
      if (parent?.children.get(name) === inode) unlist(parent, name, state);
    this.#remove(inode, state);
  }

  /** As `remove`, but a file that has other names goes on under those. */
  removeName(folder: FolderInode, name: string, state: 'unlinked' | 'stale'): void {
    const inode = folder.children.get(name);
    if (!inode) return;
    if (inode.kind !== 'folder' && inode.dropName(inode.nameIn(folder, name))) {
      unlist(folder, name, state);
      return void folder.children.delete(name);
    }
    for (const { parent } of isLinked(inode) ? namesOf(inode) : []) if (parent) parent.droppedAt = this.now();
    this.remove(inode, state);
  }

  #remove(inode: Inode, state: 'unlinked' | 'stale'): void {
    inode.state = state;
    for (const { parent, name } of namesOf(inode))
      if (parent?.children.get(name) === inode) parent.children.delete(name);
    if (inode.kind === 'folder') {
      for (const name of inode.children.keys()) this.removeName(inode, name, 'stale');
      this.onFolder?.(inode);
    }
    if (inode.kernelRefs === 0) this.#delete(inode.id);
  }

  forget(id: number, count: number): void {
    const inode = this.#inodes.get(id);
    if (!inode) return this.#forgetParked(id, count);
    inode.kernelRefs = Math.max(0, inode.kernelRefs - count);
    if (inode.kind === 'folder' && inode.kernelRefs === 0) this.onFolder?.(inode);
    // Not at once: a reply that hands the kernel this inode again may be on its way.
    if (inode.kernelRefs > 0 || this.#forgotten.push(inode) > 1) return;
    setImmediate(() => {
      for (const each of this.#forgotten)
        if (each.kernelRefs === 0 && isIdle(each) && !isLinked(each)) this.#drop(each);
      this.#forgotten = [];
    });
  }

  #make(folder: FolderInode, entry: Entry): Inode {
    if (entry.kind !== 'folder') return FileInode.of(folder, entry);
    const inode = new FolderInode(folder.shared, folder.mount, folder, entry.name, entry);
    inode.implicit = entry.implicit;
    inode.storedXattrs = entry.xattrs;
    const parked = this.parked?.byName(folder.id, entry.name);
    return parked && !this.#inodes.has(parked.id) ? this.#revive(inode, parked) : inode;
  }

  #revive(folder: FolderInode, { id, ino, kernelRefs }: ParkedFolder): FolderInode {
    // The kernel may remember names in it that no inode stands for.
    Object.assign(folder, { id, ino, kernelRefs, droppedAt: this.now() });
    this.onFolder?.(folder);
    this.parked?.remove(id);
    return folder;
  }

  #unpark(id: number): FolderInode | undefined {
    const parked = this.parked?.byId(id);
    const parent = parked && (this.#inodes.get(parked.parent) ?? this.#unpark(parked.parent));
    if (!parked || parent?.kind !== 'folder' || parent.state !== 'live' || parent.children.has(parked.name)) return;
    const { name, mode, uid, gid } = parked;
    const owner = uid === null || gid === null ? undefined : { uid, gid };
    const attributes = { ...newAttributes('folder', mode ?? undefined), owner };
    const folder = new FolderInode(parent.shared, parent.mount, parent, name, attributes);
    // Whether it has a marker is not known, and making one that exists does no harm.
    folder.implicit = true;
    return this.add(this.#revive(folder, parked), NEVER);
  }

  #forgetParked(id: number, count: number): void {
    const parked = this.parked?.byId(id);
    if (parked && parked.kernelRefs > count) this.parked?.add([{ ...parked, kernelRefs: parked.kernelRefs - count }]);
    else if (parked) this.parked?.remove(id);
  }

  /** Frees an inode that is idle. Its folder's listing may then answer for it only if that says the same. */
  #drop(inode: Inode): void {
    for (const { parent, name } of namesOf(inode)) {
      if (inode.state !== 'live' || !parent) continue;
      parent.droppedAt = this.now();
      const { pages } = parent;
      if (pages) pages.lostAt = Math.max(pages.lostAt, Math.min(inode.confirmedAt, parent.droppedAt));
      if (isLinked(inode) || !isAsListed(inode)) pages?.discard(name);
    }
    this.#remove(inode, inode.state === 'live' ? 'stale' : inode.state);
    this.#delete(inode.id);
  }

  #delete(id: number): void {
    this.#inodes.delete(id);
    this.#setExtra(id, 0);
  }

  #setExtra(id: number, extra: number): void {
    this.#extra += extra - (this.#extras.get(id) ?? 0);
    if (extra > 0) this.#extras.set(id, extra);
    else this.#extras.delete(id);
  }

  get #load(): number {
    return this.#inodes.size + this.#extra;
  }

  /** The kernel forgets only under memory pressure, so the oldest inodes are dropped unasked. It finds a file again by its name. */
  #sweep(spared: Inode | undefined): void {
    const batch = Math.ceil(this.#limit / 16);
    const folders: FolderInode[] = [];
    const kept: Inode[] = [];
    let due = this.#load - this.#limit + batch;
    for (const inode of this.#inodes.values()) {
      if (due <= 0) break;
      if (inode.used || inode === spared || !isIdle(inode)) {
        inode.used = false;
        kept.push(inode);
        continue;
      }
      due -= 1 + (this.#extras.get(inode.id) ?? 0);
      if (inode.kind === 'folder' && inode.kernelRefs > 0 && inode.state === 'live') folders.push(inode);
      else this.#drop(inode);
    }
    const isParked = folders.length > 0 && this.parked?.add(folders.map(parkedRecord));
    if (isParked) for (const folder of folders) this.#drop(folder);
    for (const inode of isParked ? kept : [...kept, ...folders]) {
      this.#inodes.delete(inode.id);
      this.#inodes.set(inode.id, inode);
    }
    this.#sweepAbove = Math.max(this.#limit, this.#load + batch);
  }
}

function unlist({ pages }: FolderInode, name: string, state: 'unlinked' | 'stale'): void {
  if (state === 'stale' && pages?.find(name)) pages.discard(name);
  else pages?.remove(name, Infinity);
}

function parkedRecord({ id, ino, parent, name, kernelRefs, mode, owner }: FolderInode): ParkedFolder {
  const [uid, gid] = [owner?.uid ?? null, owner?.gid ?? null];
  return { id, ino, parent: parent?.id ?? 0, name, kernelRefs, mode: mode ?? null, uid, gid };
}

function isAsListed(inode: Inode): boolean {
  const found = inode.parent?.pages?.find(inode.name);
  if (!found?.rows.hasEntry(found.index) || inode.confirmedAt < found.page.at) return false;
  if (inode.confirmedAt === found.page.at) return true;
  const entry = found.rows.entryAt(found.index);
  return inode.kind !== 'folder' && entry?.kind !== 'folder' && entry?.etag === inode.stored.etag;
}

function isLinked(inode: Inode | undefined): boolean {
  return inode !== undefined && inode.linkCount > 1;
}

function namesOf(inode: Inode): Pick<Inode, 'parent' | 'name'>[] {
  return inode.kind === 'folder' ? [inode] : inode.names;
}

function isIdle(inode: Inode): boolean {
  if (inode.kind !== 'folder') return !inode.local && inode.bytes.idle;
  if (inode.state !== 'live') return true;
  return !inode.local && inode.children.size === 0 && !inode.pages?.readers;
}
