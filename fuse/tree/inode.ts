/**
 * The files and folders that the filesystem knows.
 *
 * A file inode is one line of descent: its bytes change only through this mount. When another writer replaces the blob,
 * the name gets a new inode and the old one goes stale. That is what lets the kernel keep an inode's pages for ever, and
 * why two readers of different versions never share a page. It takes on another writer's version only where that is proven
 * to keep its bytes, or for the holder of a shared lock, on a mount whose reads go past the kernel's pages.
 */
import { existHere, THIS_USER, type Ids } from '../../base/users.js';
import { childPath } from '../../mounts/stores/paths.js';
import type { Attributes, Entry, FileEntry, FolderEntry, Stat } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import { StoredFile } from '../outbox/change.js';
import type { Draft } from '../staging/draft.js';
import type { FileLocks } from './file-locks.js';
import type { ListedPages, ListingCache } from './listed-pages.js';
import { NEVER, type Machinery, type Mount } from './mount.js';

export type Inode = FileInode | FolderInode;

/** The copies that a driver's kernel holds. */
export interface KernelCache {
  expireAttributes(inode: Inode): void;
  /** Its attributes too. It waits for the reads of the file that are under way. */
  expirePages(inode: Inode): Promise<void>;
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
}

/** What all inodes of one daemon share. */
export interface Shared extends Machinery {
  readonly inodes: Inodes;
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
    return { mode: this.mode, owner: this.owner, mtimeNs: this.mtimeNs };
  }

  setAttributes({ mode, owner, mtimeNs }: Attributes): void {
    this.mode = mode;
    this.owner = owner;
    this.mtimeNs = mtimeNs;
  }

  noteChange(): void {
    this.ctimeNs = wallClockNs();
  }

  assertLive(): void {
    if (this.state === 'unlinked') throw new FsError('ENOENT', `${this.location} has been removed.`);
    if (this.state === 'stale') throw new FsError('ESTALE', `${this.location} was changed by another writer.`);
  }
}

/** The attributes of something made now. The default mode is not stored. */
export function newAttributes(kind: Inode['kind'], mode: number | undefined): Attributes {
  return { mode: mode === DEFAULT_MODES[kind] ? undefined : mode, mtimeNs: wallClockNs() };
}

export class FileInode extends Node {
  readonly kind: FileEntry['kind'];
  readonly writable: boolean;
  readonly appendable: boolean;
  readonly stored: StoredFile;
  draft: Draft | undefined;
  /** A kernel may hold its pages. */
  wasRead = false;
  edits = 0;
  handles = 0;
  readers = 0;
  writers = 0;
  /** The file that followed this one in the last listing. */
  nextName: string | undefined;
  /** Set while its blob is being deleted or replaced through this mount. Never rejects. */
  removal: Promise<void> | undefined;
  confirming: Promise<void> | undefined;
  /** The thread whose `open` has just found this version, and which the kernel will send again at once. */
  foundBy: number | undefined;
  locks: FileLocks | undefined;
  /** The file whose stored version is its draft's base, and the files that have this one's. See calls/copies.ts. */
  copyOf: FileInode | undefined;
  copies: Set<FileInode> | undefined;
  /** All the names that are one file with this one. links.ts keeps it. */
  links: FileInode[] | undefined;
  /** Its last commit has not reached those names yet. */
  unspread = false;
  /** Somebody is likely to add to it. */
  grows: boolean;
  /** The store has a version that its readers cannot move on to. */
  diverged = false;
  /** Counts the times that a shared lock has moved it to other bytes. */
  generation = 0;
  /** With shared locks: the processes that have opened it for writing, and their ancestors. */
  lineage: Set<number | undefined> | undefined;
  /** Why it may never be committed: one of those had lost a lock. */
  fenced: Error | undefined;
  /** It has been written through a descriptor with O_APPEND, on a mount that commits such files as they grow. */
  isLog = false;
  /** When an append came that may be one piece of a longer call, by the wall clock. */
  midWriteAt: number | undefined;

  constructor(parent: FolderInode, entry: Omit<FileEntry, 'etag'> & { etag: string | undefined }) {
    super(parent.shared, parent.mount, parent, entry.name, entry);
    this.kind = entry.kind;
    this.writable = entry.writable;
    this.appendable = entry.appendable ?? false;
    this.grows = entry.grows ?? false;
    this.stored = new StoredFile(entry.etag, entry.size);
    this.stored.traits = entry.traits;
  }

  /** For a copy of its stored version under another name. */
  twinAt(parent: FolderInode, name: string, etag: string, size: number): FileInode {
    const { kind, writable, appendable, attributes } = this;
    return new FileInode(parent, { kind, writable, appendable, ...attributes, name, etag, size });
  }

  /** Takes on another writer's version. */
  advance(entry: FileEntry, at: number): void {
    const { etag, size, traits } = entry;
    this.grows ||= size > this.stored.size;
    Object.assign(this.stored, { etag, size, traits });
    this.setAttributes(entry);
    this.ctimeNs = ctimeOf(entry);
    this.confirmedAt = at;
    this.diverged = false;
  }

  get size(): number {
    return this.draft?.size ?? this.stored.size;
  }

  /** Changes whenever the bytes do. */
  get version(): string {
    const unstored = this.stored.queued > 0 || this.draft?.dirty || this.stored.failure;
    return (unstored ? undefined : this.stored.etag) ?? `unstored-${this.id}-${this.edits}`;
  }

  /** This machine knows better than the store, so what the store says about the name is ignored. */
  get local(): boolean {
    return this.draft !== undefined || this.stored.queued > 0;
  }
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
  /** `mount`: the root of a store. `scaffold`: /mnt, or a folder between it and a mount point. */
  role: 'plain' | 'mount' | 'scaffold' = 'plain';
  implicit = false;
  /** `children` is the whole folder if a listing began at `listedAt`, and no child was dropped since. */
  listedAt = NEVER;
  droppedAt = NEVER;
  /** What its listings have shown. */
  pages: ListedPages | undefined;
  /** Lookups that went to the store since the last listing. */
  misses = 0;
  /** Names whose delete or rename is still queued, with the number of such changes. */
  leaving: Map<string, number> | undefined;
  /** Names that may change with no call from the kernel to tell it so. It gets no leave to remember them. */
  unsettled: Set<Unsettled> | undefined;
  /** Counts the changes that this daemon has made to its entries. */
  revision = 0;
  /** What the store has. `mtimeNs` moves on from it at no cost in requests. */
  storedMtimeNs = this.mtimeNs;
  /** Stands for it in the outbox, once a change of its attributes has been queued. */
  stored: StoredFile | undefined;
  /** It was only a prefix until this daemon gave it a marker to keep it, and the marker holds nothing that a user has set. */
  keptByMarker = false;

  get local(): boolean {
    return this.role !== 'plain' || (this.stored?.queued ?? 0) > 0;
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
    if (this.kernelRefs > 0) this.shared.inodes.kernel?.expireAttributes(this);
  }

  takeStored(entry: FolderEntry, at: number): void {
    const retimed = entry.mtimeNs !== this.storedMtimeNs;
    if (entry.changedMs !== undefined && (retimed || entry.mode !== this.mode)) this.ctimeNs = ctimeOf(entry);
    this.setAttributes({ ...entry, mtimeNs: retimed ? entry.mtimeNs : this.mtimeNs });
    this.storedMtimeNs = entry.mtimeNs;
    this.implicit = entry.implicit;
    this.confirmedAt = at;
  }

  /** The store has just been given these attributes for it. */
  markStored({ mtimeNs }: Attributes): void {
    this.storedMtimeNs = mtimeNs;
    this.implicit = false;
    this.confirmedAt = this.shared.now();
  }

  *descendants(): Generator<Inode> {
    for (const child of this.children.values()) {
      yield child;
      if (child.kind === 'folder') yield* child.descendants();
    }
  }
}
