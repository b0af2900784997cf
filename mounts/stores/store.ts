/**
 * The one interface between the filesystem and whatever holds the bytes.
 *
 * Invariants that every kind keeps, and that the contract suite checks:
 * - A path is relative to the mounted folder, has no leading or trailing slash, and is '' for the root.
 * - A file changes from one whole version to the next. Every change names the version that it expects to replace.
 * - A call has already retried when it rejects, and it rejects with a `StoreError`.
 * - A move that rejects has left both names as they were, unless its error is `halfDone`.
 * - A change carries an id. Repeating it with the same id, after a lost reply or a crash, succeeds if it had worked.
 */
import type { Ids } from '../../base/users.js';
import type { Leases } from './leases.js';

/** Extended attributes by their whole names, such as `user.team`. Names and values have a character for each byte. */
export type Xattrs = Readonly<Record<string, string>>;

/** Null removes one. Making the same edits again changes nothing. */
export type XattrEdits = Readonly<Record<string, string | null>>;

export interface Attributes {
  /** Permission bits. Undefined where none are stored, and the default applies. */
  readonly mode: number | undefined;
  /** Undefined where none is stored. */
  readonly owner?: Ids | undefined;
  readonly mtimeNs: bigint;
  /** Made on top of the extended attributes that the change would keep. Only a store with `properties` holds any. */
  readonly xattrEdits?: XattrEdits | undefined;
}

/** What is undefined stays as it is. */
export type AttributeUpdate = { readonly [Key in keyof Attributes]?: Attributes[Key] | undefined };

export interface Stat extends Attributes {
  /** When the store last changed it, where it tells. */
  readonly changedMs?: number | undefined;
  /** When the store made it, where it tells. */
  readonly createdMs?: number | undefined;
  readonly xattrs?: Xattrs | undefined;
}

export interface FileVersion {
  /** Spelled the same by every call that returns this version. */
  readonly etag: string;
  readonly size: number;
  /** By these, `keepsBytes` knows its bytes again. */
  readonly traits?: string | undefined;
}

export interface FileEntry extends Stat, FileVersion {
  /** A symlink's content is its target. */
  readonly kind: 'file' | 'symlink';
  readonly name: string;
  /** False for append blobs and page blobs. */
  readonly writable: boolean;
  /** An append blob, which takes commits that only add to it. */
  readonly appendable?: boolean;
  /** It has been added to, or is made for that. */
  readonly grows?: boolean;
  /**
   * `archived`: it can only be deleted. `sealed`: an append blob that takes no more.
   * The tier changes under one ETag.
   */
  readonly unchangeable?: 'archived' | 'sealed' | undefined;
}

export interface FolderEntry extends Stat {
  readonly kind: 'folder';
  readonly name: string;
  /** The folder is only a common prefix, so it vanishes with its last child unless `makeFolder` is called. */
  readonly implicit: boolean;
}

export type Entry = FileEntry | FolderEntry;

export interface ListPage {
  /** In any order, and all after the last page's by `listingKey`. No name comes twice in one listing. Empty only on the last page. */
  readonly entries: readonly Entry[];
  readonly next: (() => Promise<ListPage>) | undefined;
  /** As `next`, for any later time and any number of times. It holds next to no memory, and begins a listing of its own. */
  readonly resume?: (() => Promise<ListPage>) | undefined;
  /** Some entries may be as old as an earlier call of this listing: which one, counting from 0. Otherwise its own. */
  readonly askedIn?: number;
  /** Set if there are blobs that no entry leads to. It names them, from the folder on. */
  readonly leftOut?: () => Promise<string[]>;
  /** Set if the folder has blobs that are no entries: those left out, or a marker within it. */
  readonly hidesBlobs?: boolean;
  /** The blob that has an entry's name. For a folder that is its marker, or else a blob that it hides. */
  readonly blobOf?: (entry: Entry) => { readonly etag: string; readonly properties?: FileProperties } | undefined;
}

export interface TimedPage {
  readonly page: ListPage;
  /** When its request left. */
  readonly at: number;
}

/** The folders of a tree, listed many to a request. One call at a time. */
export interface TreePages {
  /** For a depth-first walk: a whole folder in one page, once. Undefined if it must be listed by itself. */
  take(folder: string): Promise<TimedPage | undefined>;
  /** One request, for the part of the tree where the folder lies, or for the next on the way there. `count` is of its names. */
  around(folder: string): Promise<{ folders: WholeFolder[]; count: number }>;
}

/** Parents come before their children. */
export interface WholeFolder extends TimedPage {
  /** Its path from the top of the tree. */
  readonly names: readonly string[];
}

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

export interface Span extends ByteRange {
  /** `base`: the bytes that the replaced version has at the same offsets. `hole`: zeros. */
  readonly origin: 'base' | 'hole' | 'written';
}

/** The bytes of a file at one moment. They never change. */
export interface Content {
  readonly size: number;
  /** Covers the range without gaps, in order. */
  spans(range: ByteRange): Span[];
  /** Among the contents given to one `Upload`, equal fingerprints of one range mean equal bytes. */
  fingerprint(range: ByteRange): string;
  /**
   * Fetches `base` spans itself. Callers bound their memory by asking for at most 1 MiB at a time. The result may lie in
   * `room`, which has at least that length.
   */
  read(range: ByteRange, room?: Buffer): Promise<Buffer>;
  /** Set if the store is to fetch the bytes itself, and `read` rejects. The headers that name a range hold a credential. */
  readonly source?: (range: ByteRange) => Promise<Readonly<Record<string, string>>>;
}

export interface ReadOptions {
  readonly signal?: AbortSignal | undefined;
}

/** What a blob says of itself, and a copy carries. */
export interface FileProperties {
  /** Content-Type and its like, by their names in lower case. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** Without the keys that hold `Attributes`, and our own. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  /** Only one that was chosen for this blob. */
  readonly tier?: string | undefined;
  /** In base64. The store does not check it against the bytes. */
  readonly md5?: string | undefined;
}

/** What a blob says of itself now, as users are shown it: with a Content-Type and a tier also where nobody chose one. */
export interface FileFacts extends FileProperties {
  readonly etag: string;
  readonly createdMs?: number | undefined;
}

export interface Commit extends Attributes {
  /** Each takes the place of what the replaced version has. A store that cannot hold one leaves it out. */
  readonly properties?: FileProperties | undefined;
  readonly id: string;
  readonly kind: FileEntry['kind'];
  /** The ETag to replace (else ESTALE), or undefined if the name must be free (else EEXIST). */
  readonly replaces: string | undefined;
  readonly replacedSize?: number;
  /** The content starts with all the bytes of that version. */
  readonly onlyAdds?: boolean | undefined;
  /**
   * That version is another file's: this one was renamed over it before it was ever stored. Its content headers, metadata,
   * tags, tier and ACL are not kept, and the content has no `base` spans.
   */
  readonly unrelated?: boolean | undefined;
  /** An earlier call with this id may have worked. */
  readonly repeated?: boolean;
}

/** A range that an `Upload` has sent ahead, so that a commit needs no bytes of it. */
export interface SentRange extends ByteRange {
  /** Set until the store has it. */
  readonly arriving: Promise<void> | undefined;
}

/** The ids of blocks that a store has taken and not yet committed, by what is in them. */
export type SentBlocks = ReadonlyMap<string, string>;

/** The way of one file's bytes to one path. It can commit many times, but one commit at a time. */
export interface Upload {
  /** The file is being written at its end: send the blocks that are complete. Failures only cost time at `commit`. */
  offer(content: Content, replaces: string | undefined): void;
  /**
   * For a file that is only added to, before these bytes are offered: the MD5 of all up to `end`. A block that ends there is
   * named by it, so that another upload of the same bytes finds the block and does not send it again.
   */
  mark?(end: number, md5: string): void;
  /** Makes `content` the file, keeping the content headers and foreign metadata of the version that it replaces. */
  commit(content: Content, commit: Commit): Promise<FileEntry>;
  /** The first such range from `offset` on. */
  sentFrom?(content: Content, offset: number): SentRange | undefined;
  /** Stops sending what was offered. */
  abort(): void;
  /** For `takeOver` on a new upload to the same path, in another process, which then need not send them again. */
  handOver?(): SentBlocks;
  takeOver?(sent: SentBlocks): void;
}

interface Move {
  readonly id: string;
  /** The caller repeats it after an outage, so an outage undoes nothing. */
  readonly patient?: boolean;
}

export interface FileMove extends Move {
  /** The version to move (else ESTALE, or ENOENT if there is none). */
  readonly etag: string;
  /** As in `Commit`. */
  readonly replaces: string | undefined;
}

export interface FileCopy extends FileMove {
  /** In place of the source's. */
  readonly attributes?: Attributes | undefined;
}

/** Follows work on many files. Once `signal` is aborted no more is begun, and what has been done stays. */
export interface Watch {
  readonly signal: AbortSignal;
  readonly onFile: () => void;
}

export interface FolderMove extends Move {
  /** A move that it stops rejects, and leaves each file under its old name, its new one, or both. */
  readonly watch?: Watch | undefined;
  /** Called with a file's path below the folder when it gets a new ETag, by the move or by the undoing of it. */
  readonly onCopied?: ((path: string, oldEtag: string, newEtag: string) => void) | undefined;
}

/** A folder's files whose deletes are under way. The store may look at the folder meanwhile, and leave them out of account. */
export interface Leaving {
  readonly names: ReadonlySet<string>;
  /** Rejects if one of them stays. */
  readonly gone: Promise<void>;
}

export type WriteUse = 'create' | 'replace' | 'append';

export interface Store {
  /** Names the place, with no credential in it. The same after a restart, so caches and journals are keyed by it. */
  readonly id: string;

  /** Undefined where no other machine can reach the store. */
  readonly leases?: Leases;

  /** False where a rename is a copy and a delete, which the caller must repeat if it was cut short. */
  renamesAtomically(): Promise<boolean>;

  /** Throws EINVAL or ENAMETOOLONG for a path that the store would alter or refuse. Makes no request. */
  checkPath(path: string): void;

  /**
   * Rejects with EACCES if the credential cannot do this. It makes a request only if the credential itself suggests so,
   * or if it is `doubted`, and it changes nothing.
   */
  checkWritable(path: string, use: WriteUse, doubted: boolean): Promise<void>;

  /**
   * For an append blob or a page blob, which must be deleted before a file can take its name. Rejects with EPERM, and
   * changes nothing, if the delete or the write after it would be refused.
   */
  checkReplaceable(path: string): Promise<void>;

  /** Usually one request. What is `likely` there is confirmed by the cheapest one, unless it is an implicit folder. The root always exists. */
  stat(path: string, likely?: 'file' | 'folder'): Promise<Entry | undefined>;

  /** A folder that does not exist lists as empty. */
  list(folder: string): Promise<ListPage>;

  /** Only where a request is dear. The times of the pages are by `now`. */
  listTree?(top: string, now: () => number): TreePages;

  /**
   * Hands exactly the bytes of a non-empty range within the file to `sink`, in order, as they arrive. A chunk is valid
   * only during the call to `sink`. Rejects with ESTALE if that version is gone, whether replaced or deleted.
   */
  read(
    path: string,
    etag: string,
    range: ByteRange,
    sink: (chunk: Buffer) => void,
    options?: ReadOptions,
  ): Promise<void>;

  /** Undefined where a store holds none. ESTALE or ENOENT if that version is gone. */
  properties?(path: string, etag: string): Promise<FileProperties>;
  /** Likewise. Always asks the store, since a tier changes under one ETag. */
  facts?(path: string, etag: string): Promise<FileFacts>;

  /** Whether there is proof that the version `etag` starts with all the bytes of `old`. ESTALE if it is gone. */
  keepsBytes?(path: string, old: FileVersion, etag: string): Promise<boolean>;

  /** This version is about to be appended to, so what its `upload` must ask first may be asked now. */
  expectAppend?(path: string, etag: string, size: number): void;

  /** Makes no request until it is given content. Missing parents come into being with the commit. */
  upload(path: string): Upload;

  /** Resolves to the new ETag. ESTALE if that version is gone. */
  setFileAttributes(path: string, etag: string, attributes: Attributes, id: string): Promise<string>;

  /** Stores those that are defined, on top of what the store has now. Resolves to all that the folder then has. */
  setFolderAttributes(path: string, change: AttributeUpdate): Promise<Stat>;

  /**
   * Makes missing parents too. Succeeds if the folder exists, and leaves it as it is. EEXIST if a file has the name.
   * With an id, a folder that another change has made is EEXIST too, so of two machines only one succeeds.
   */
  makeFolder(path: string, attributes: Attributes, id?: string): Promise<void>;

  /** ESTALE if the file is another version. Succeeds if there is none. It also takes a marker that `blobOf` has named. */
  removeFile(path: string, etag: string): Promise<void>;

  /** ENOTEMPTY unless the store itself finds it empty. Succeeds if there is none. */
  removeFolder(path: string, leaving?: Leaving): Promise<void>;

  /** Moves no byte through this machine. Keeps what a move keeps, and resolves to the ETag at `to`. */
  copyFile(from: string, to: string, copy: FileCopy): Promise<string>;

  /** A version, for an upload to `target` that moves no byte through this machine. Undefined if that cannot fetch it. */
  contentFor?(target: Store, path: string, version: FileVersion): Content | undefined;

  /** Keeps mode, owner, mtime, content headers and metadata. Resolves to the ETag at `to`. */
  moveFile(from: string, to: string, move: FileMove): Promise<string>;

  /** The caller has seen that `to` is free. No file that another writer has put there is overwritten. */
  moveFolder(from: string, to: string, move: FolderMove): Promise<void>;
}
