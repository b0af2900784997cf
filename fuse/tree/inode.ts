/**
 * The files and folders that the filesystem knows.
 *
 * A file inode is one line of descent: its bytes change only through this mount. When another writer replaces the blob,
 * the name gets a new inode and the old one goes stale. That is what lets the kernel keep an inode's pages for ever, and
 * why two readers of different versions never share a page. It takes on another writer's version only where that is proven
 * to keep its bytes, or for a lock's holder when nobody else is reading it.
 */
import { existHere, THIS_USER, type Ids } from '../../base/users.js';
import { editedXattrs } from '../../mounts/stores/attributes.js';
import { childPath } from '../../mounts/stores/paths.js';
import type {
  Attributes,
  ByteRange,
  Entry,
  FileEntry,
  FolderEntry,
  Stat,
  XattrEdits,
  Xattrs,
} from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import { FsError } from '../errors.js';
import { FileBytes } from '../file/file-bytes.js';
import type { Owner } from '../file/state.js';
import { StoredFile, type Stored } from '../outbox/stored-file.js';
import type { ListedPages, ListingCache } from './listed-pages.js';
import { NEVER, type Machinery, type Mount } from './mount.js';

export type Inode = FileInode | FolderInode;

/** The copies that a driver's kernel holds. */
export interface KernelCache {
  expireAttributes(inode: Pick<Inode, 'id'>): void;
  /** Drops its attributes and its pages from an offset on. It waits for the reads that are under way. */
  expirePages(inode: Inode, from: number): Promise<void>;
  /** Bytes beyond the size that it has raise that size. */
  storePages(inode: Inode, offset: number, bytes: Buffer): Promise<void>;
  /**
   * Resolves once the kernel has taken it, however busy the folder is. That needs the folder's lock in the kernel, so a
   * request from the kernel must never wait for it.
   */
  expireName(folder: FolderInode, name: string, how: 'recheck' | 'drop'): Promise<void>;
  /** As `expireName` with `recheck`, for children that may well be unchanged and in use. It does not wait for long. */
  recheckChildren(folder: FolderInode, children: readonly Inode[]): Promise<void>;
}

/** The table that holds every inode. inode-table.ts says what each method does. */
export interface Inodes {
  readonly kernel: KernelCache | undefined;
  readonly open: Set<FileInode>;
  readonly listings: ListingCache;
  readonly onFolder: ((folder: FolderInode) => void) | undefined;
  openIn(mount: Mount): FileInode[];
  expireAll(mount: Mount): void;
  nextId(): number;
  add<T extends Inode>(inode: T, confirmedAt: number): T;
  observe(folder: FolderInode, entry: Entry, at: number): Inode | undefined;
  observeMissing(folder: FolderInode, name: string, at: number): Inode | undefined;
  noteMissing(folder: FolderInode, name: string, at: number): void;
  missingAt(folder: FolderInode, name: string): number;
  retire(inode: Inode, state?: 'unlinked' | 'stale'): void;
  remove(inode: Inode, state: 'unlinked' | 'stale'): void;
  retireName(folder: FolderInode, name: string, state?: 'unlinked' | 'stale'): void;
  removeName(folder: FolderInode, name: string, state: 'unlinked' | 'stale'): void;
}

/** Hears what one opening of a file reads. */
export interface Reader {
  /** `missed`: nothing had fetched these bytes, or they were evicted before the reader came. */
  follow(version: Version, range: ByteRange, missed: boolean): void;
  stop(): void;
}

/** Who lists or looks up. Only a driver can tell. */
export interface Walker {
  readonly thread?: number | undefined;
  readonly process?: number | undefined;
}

/** Hears what a mount is asked, and fetches ahead. prefetch/planner.ts has the rules. */
export interface Planner {
  /** Whether the folder's children were listed ahead of this walker, and are its answer. Ask once for each call. */
  isListedAhead(folder: FolderInode, walker: Walker, question: 'list' | 'missing'): Promise<boolean>;
  /** The store had to be asked about a name that a listing would have answered for. */
  missed(folder: FolderInode, name: string, question: 'stat' | 'open'): void;
  /** Settles when what is being listed ahead of the folder is in, or is not worth waiting for. Never rejects. */
  listingUnderWay(folder: FolderInode): Promise<void> | undefined;
  opening(file: FileInode): void;
  /** What is worth fetching as the file is opened. */
  firstRanges(file: FileInode, version: Version): ByteRange[];
  reader(file: FileInode): Reader;
}

/** What all inodes of one daemon share. */
export interface Shared extends Machinery {
  readonly inodes: Inodes;
  /** Undefined if nothing is fetched ahead. */
  readonly plannerOf: ((mount: Mount) => Planner) | undefined;
}

const SECOND_NS = 1_000_000_000n;
const DEFAULT_MODES = { file: 0o644, folder: 0o755, symlink: 0o777 } as const;

export function wallClockNs(): bigint {
  return BigInt(Date.now()) * 1_000_000n;
}

/** Azure tells whole seconds, and a file is not changed before it is written. */
function ctimeOf({ changedMs, mtimeNs }: Stat): bigint {
  const changedNs = changedMs === undefined ? mtimeNs : BigInt(changedMs) * 1_000_000n;
  return mtimeNs > changedNs && mtimeNs < changedNs + SECOND_NS ? mtimeNs : changedNs;
}

abstract class Node {
  abstract readonly kind: keyof typeof DEFAULT_MODES;
  readonly id: number;
  /** What `stat` shows. It outlives a replacement, or `cp` would refuse a file that changed between stat and open. */
  ino: number;
  /** `unlinked`: removed through this mount. `stale`: changed by another writer, or dropped to save memory. */
  state: 'live' | 'unlinked' | 'stale' = 'live';
  mode: number | undefined;
  owner: Ids | undefined;
  mtimeNs: bigint;
  ctimeNs: bigint;
  createdMs: number | undefined;
  /** All that were made here since its attributes last came from the store. Each change of a file carries them all. */
  xattrEdits: XattrEdits | undefined;
  abstract readonly storedXattrs: Xattrs | undefined;
  /** When the request left that last showed the store to agree. */
  confirmedAt = NEVER;
  /** How often the kernel was handed this inode and has not forgotten it. */
  kernelRefs = 0;
  /** Used since the last sweep, which spares it once. */
  used = false;

  constructor(
    readonly shared: Shared,
    readonly mount: Mount,
    public parent: FolderInode | undefined,
    public name: string,
    attributes: Stat,
  ) {
    this.id = this.ino = shared.inodes.nextId();
    this.mode = attributes.mode;
    this.owner = attributes.owner;
    this.mtimeNs = attributes.mtimeNs;
    this.ctimeNs = ctimeOf(attributes);
    this.createdMs = attributes.createdMs;
  }

  get planner(): Planner | undefined {
    return this.shared.plannerOf?.(this.mount);
  }

  /** Within its store. */
  get path(): string {
    return this.parent?.mount === this.mount ? childPath(this.parent.path, this.name) : '';
  }

  /** Within DBFS, for messages. */
  get location(): string {
    return this.mount.locate(this.path);
  }

  get permissions(): number {
    return this.mode ?? DEFAULT_MODES[this.kind];
  }

  /** The kernel would let nobody write or delete a file whose owner it cannot represent. */
  get ownership(): Ids {
    return this.owner && existHere(this.owner) ? this.owner : (this.mount.settings.owner ?? THIS_USER);
  }

  /** Whether each use of its name must be judged anew, so that no kernel may remember the name for all users. */
  get guarded(): boolean {
    return this.parent?.mount.settings.enforcePermissions ?? false;
  }

  get attributes(): Attributes {
    return { mode: this.mode, owner: this.owner, mtimeNs: this.mtimeNs, xattrEdits: this.xattrEdits };
  }

  get xattrs(): Xattrs | undefined {
    return editedXattrs(this.storedXattrs, this.xattrEdits);
  }

  setAttributes({ mode, owner, mtimeNs, xattrEdits }: Attributes): void {
    this.xattrEdits = xattrEdits;
    this.mode = mode;
    this.owner = owner;
    this.mtimeNs = mtimeNs;
  }

  noteChange(): void {
    this.ctimeNs = wallClockNs();
  }

  /** Has the kernel ask for its attributes again. */
  expire(): void {
    if (this.kernelRefs > 0) this.shared.inodes.kernel?.expireAttributes(this);
  }

  /** A rename may have given a removed file's name to another, so its caller must look the name up again. */
  assertLive(): void {
    const removed = this instanceof FolderInode ? 'ENOENT' : 'ESTALE';
    if (this.state === 'unlinked') throw new FsError(removed, `${this.location} has been removed.`);
    if (this.state === 'stale') throw new FsError('ESTALE', `${this.location} was changed by another writer.`);
  }
}

/** The attributes of something made now. The default mode is not stored. */
export function newAttributes(kind: Inode['kind'], mode: number | undefined): Attributes {
  return { mode: mode === DEFAULT_MODES[kind] ? undefined : mode, mtimeNs: wallClockNs() };
}

/** A further name of a file. Each name has a blob of its own, and the inode itself stands for the first. */
export class Link {
  /** Its blob lacks the file's last commit. */
  outdated = false;

  constructor(
    public parent: FolderInode,
    public name: string,
    readonly stored: Stored,
    public confirmedAt: number,
  ) {}

  get path(): string {
    return childPath(this.parent.path, this.name);
  }
}

export type Name = FileInode | Link;
const NO_LINKS: readonly Link[] = [];

export class FileInode extends Node implements Owner {
  readonly kind: FileEntry['kind'];
  readonly writable: boolean;
  readonly appendable: boolean;
  readonly bytes: FileBytes;
  unchangeable: FileEntry['unchangeable'];
  /** Somebody is likely to add to it. */
  grows: boolean;
  /** A kernel may hold its pages. */
  wasRead = false;
  /** The request that confirms its version, or that looks for a longer one. */
  confirming: Promise<void> | undefined;
  following: Promise<void> | undefined;
  /** The store has a version that its readers cannot move on to. */
  diverged = false;
  /** It has moved on to another writer's version. The kernel's pages from here on, and its size, may be the older one's. */
  outdatedFrom: number | undefined;
  #links = NO_LINKS;

  constructor(parent: FolderInode, entry: Omit<FileEntry, 'etag' | 'size'>, stored: Stored) {
    super(parent.shared, parent.mount, parent, entry.name, entry);
    this.kind = entry.kind;
    this.writable = entry.writable;
    this.appendable = entry.appendable ?? false;
    this.unchangeable = entry.unchangeable;
    this.grows = entry.grows ?? false;
    this.bytes = new FileBytes(this, stored);
  }

  static of(parent: FolderInode, entry: FileEntry): FileInode {
    return new FileInode(parent, entry, new StoredFile(entry));
  }

  get stored(): Stored {
    return this.bytes.stored;
  }

  get storedXattrs(): Xattrs | undefined {
    return this.stored.xattrs;
  }

  get size(): number {
    return this.bytes.size;
  }

  get links(): readonly Link[] {
    return this.#links;
  }

  get names(): Name[] {
    return [this, ...this.#links];
  }

  get linkCount(): number {
    return this.state === 'unlinked' ? 0 : 1 + this.#links.length;
  }

  /** Changes whenever the bytes do. */
  get version(): string {
    const { stored, dirty, failure, edits } = this.bytes;
    return (stored.queued > 0 || dirty || failure ? undefined : stored.etag) ?? `unstored-${this.id}-${edits}`;
  }

  /** This machine knows better than the store, so what the store says about its names is ignored. */
  get local(): boolean {
    return this.bytes.local || this.#links.some(({ stored }) => stored.queued > 0);
  }

  nameIn(folder: FolderInode, name: string): Name {
    for (const link of this.#links) if (link.parent === folder && link.name === name) return link;
    return this;
  }

  addLink(link: Link): void {
    this.#links = [...this.#links, link];
  }

  /** Gives up one of its names, whose folder has let go of it. False if no other name has its bytes. */
  dropName(dropped: Name): boolean {
    const next = this.#links.find((link) => (dropped === this ? !link.outdated || this.bytes.local : link === dropped));
    if (!next) return false;
    this.#links = this.#links.filter((link) => link !== next);
    if (dropped === this) {
      ({ parent: this.parent, name: this.name, confirmedAt: this.confirmedAt } = next);
      this.diverged = false;
      this.bytes.rebase(next.stored, next.outdated);
    }
    this.noteChange();
    this.expire();
    return true;
  }

  /** Takes on another writer's version. `keepsBytes`: it is proven to start with all of the present ones. */
  advance(entry: FileEntry, at: number, keepsBytes: boolean): void {
    const { size } = this.stored;
    if (!keepsBytes || entry.size !== size)
      this.outdatedFrom = Math.min(this.outdatedFrom ?? size, keepsBytes ? size : 0);
    this.grows ||= keepsBytes && entry.size > size;
    this.bytes.advance(entry, keepsBytes);
    this.setAttributes(entry);
    this.ctimeNs = ctimeOf(entry);
    this.confirmedAt = at;
    this.diverged = false;
  }

  onStored(): void {
    this.confirmedAt = this.stored.overtaken ? NEVER : this.shared.now();
    if (this.stored.overtaken) this.expire();
    // Its name has another inode by now, which does not know of the change.
    if (this.state === 'stale') this.shared.inodes.expireAll(this.mount);
  }

  onAbandoned(): void {
    for (const { parent } of this.names) parent?.entriesChanged();
    for (const { parent } of this.names) if (parent) parent.droppedAt = this.shared.now();
    this.shared.inodes.retire(this);
  }
}

/** From its mount's root down to its parent. */
export function foldersAbove({ mount, parent }: Inode): FolderInode[] {
  const above: FolderInode[] = [];
  for (let at = parent; at?.mount === mount; at = at.parent) above.push(at);
  return above.reverse();
}

export interface Unsettled {
  readonly name: string;
  /** If set, lookups wait for it. Never rejects. */
  readonly until: Promise<unknown> | undefined;
}

export class FolderInode extends Node {
  readonly kind = 'folder';
  readonly size = 0;
  readonly children = new Map<string, Inode>();
  /** `mount`: the root of a store. `scaffold`: a mount folder such as /mnt, or one between it and a mount point. */
  role: 'plain' | 'mount' | 'scaffold' = 'plain';
  implicit = false;
  /** `children` is the whole folder if a listing began at `listedAt`, and no child was dropped since. */
  listedAt = NEVER;
  droppedAt = NEVER;
  /** What its listings have shown. */
  pages: ListedPages | undefined;
  /** Names that may change with no call from the kernel to tell it so. It gets no leave to remember them. */
  unsettled: Set<Unsettled> | undefined;
  /** Counts the changes that this daemon has made to its entries. */
  revision = 0;
  /** What the store has. `mtimeNs` moves on from it at no cost in requests. */
  storedMtimeNs = this.mtimeNs;
  storedXattrs: Xattrs | undefined;
  /** Stands for it in the outbox, once a change of its attributes has been submitted. */
  stored: Stored | undefined;

  /** One link on a folder tells `find` that the count says nothing of its subfolders. */
  get linkCount(): number {
    return this.state === 'unlinked' ? 0 : 1;
  }

  get local(): boolean {
    return this.role !== 'plain' || (this.stored?.queued ?? 0) > 0;
  }

  /** What has this name, or the link by which it has. */
  named(name: string): FolderInode | Name | undefined {
    const child = this.children.get(name);
    return child?.kind === 'folder' ? child : child?.nameIn(this, name);
  }

  /** Whether a delete or a rename of ours takes the name away that an answer of this age may not show yet. */
  isLeaving(name: string, at = Infinity): boolean {
    return this.mount.outbox.removals.outdates(() => childPath(this.path, name), at);
  }

  /** Whether something below it has not reached the store, so that it exists whatever the store says. */
  get holdsLocalWork(): boolean {
    for (const child of this.children.values()) {
      if (child.local || (child.kind === 'folder' && child.holdsLocalWork)) return true;
    }
    return false;
  }

  entriesChanged(): void {
    this.revision++;
    this.noteChange();
    this.moveMtime();
  }

  /** Alone, it is for changes that a listing shows. Those leave ctime, or `tar` would blame its own listing for a change. */
  moveMtime(): void {
    const now = wallClockNs();
    const sameTick = this.mtimeNs >= now && this.mtimeNs < now + SECOND_NS;
    this.mtimeNs = sameTick ? this.mtimeNs + 1000n : now;
    this.expire();
  }

  takeStored(entry: FolderEntry, at: number): void {
    const retimed = entry.mtimeNs !== this.storedMtimeNs;
    if (entry.changedMs !== undefined && (retimed || entry.mode !== this.mode)) this.ctimeNs = ctimeOf(entry);
    this.setAttributes({ ...entry, mtimeNs: retimed ? entry.mtimeNs : this.mtimeNs });
    this.storedMtimeNs = entry.mtimeNs;
    this.storedXattrs = entry.xattrs;
    this.createdMs = entry.createdMs;
    this.implicit = entry.implicit;
    this.confirmedAt = at;
  }

  /** The store has just been given these attributes for it. */
  markStored({ mtimeNs }: Attributes): void {
    this.storedMtimeNs = mtimeNs;
    this.implicit = false;
    this.confirmedAt = this.shared.now();
  }
}
