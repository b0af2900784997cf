/** What copying and moving need from each of their two ends: the local disk, DBFS, or a container with no mount. */
import { isWithin } from '../../mounts/stores/paths.js';
import type { FileFacts, FileProperties, Watch } from '../../mounts/stores/store.js';

export interface SiteEntry {
  readonly name: string;
  /** `other` is a device, a pipe, a socket, or a local name that is not UTF-8. `left-out` is a blob that no path leads to. */
  readonly kind: 'file' | 'folder' | 'symlink' | 'other' | 'left-out';
  readonly size: number;
  readonly mtimeMs: number;
  /** Changes with a file's bytes, and is the same under every name of the file, unless it is `relayed`. */
  readonly version: string;
  /** Seen through a FUSE or network filesystem, which hides where the file really is. */
  readonly relayed?: boolean;
  /** Of this version, where a listing has told them. */
  readonly properties?: FileProperties | undefined;
}

export type Described = SiteEntry & { readonly facts?: FileFacts | undefined };

export type Bytes = AsyncIterable<Buffer> | Iterable<Buffer>;

export interface ReadOptions {
  readonly maxBytes?: number | undefined;
  readonly withProperties?: boolean | undefined;
  /** Asks for `md5To`, of a site that can hash where the bytes are. */
  readonly withMd5?: boolean | undefined;
  /** As a walk has found it. Its properties serve for that version, and a small file is fetched with no lookup. */
  readonly listed?: SiteEntry | undefined;
  /** Each piece of `bytes` need only be valid until 3 MiB more have been taken, or the reading is closed. */
  readonly lent?: boolean | undefined;
}

/** The start of a file, which its target already has. */
export interface Head {
  readonly size: number;
  readonly bytes: Bytes;
}

/** The MD5 of the first bytes of a stream, in base64. It is known at least at each whole MiB and at the end, as they pass. */
export type Md5To = (end: number) => string | undefined;

export interface Reading {
  readonly version: string;
  /** If they were asked for, and the place has any. */
  readonly properties?: FileProperties | undefined;
  /** Of that one version, or it throws. */
  readonly bytes: Bytes;
  /** In place of `bytes`, all but their start. Only where the version is an ETag. */
  readonly after?: ((head: Head) => AsyncIterable<Buffer>) | undefined;
  readonly md5To?: Md5To | undefined;
  /** False once the file has been edited here, so that the bytes may not all be that version's. */
  readonly isIntact?: (() => boolean) | undefined;
  close(): void;
}

export interface Writing {
  readonly overwrite: boolean;
  /** How many of the path's last names were just seen to be free, so that they need not be looked for again. */
  readonly vacant?: number | undefined;
  readonly mtimeMs?: number | undefined;
  /** For a place that can hold them. It works the MD5 out itself unless one is given, which must then be the bytes'. */
  readonly properties?: FileProperties | undefined;
  readonly md5To?: Md5To | undefined;
  /** For a place that keeps what an interrupted write has got. `source` names the file and version that is written. */
  readonly resume?: { readonly source: string; readonly after: (head: Head) => Bytes } | undefined;
}

export interface Copying extends Pick<Writing, 'overwrite' | 'vacant' | 'mtimeMs'> {
  readonly listed: SiteEntry;
  readonly signal: AbortSignal | undefined;
}

/** Paths are absolute and normal. */
export interface Site {
  /** Equal for sites between which `rename` is worth trying. */
  readonly id: string;
  /** The path as users write it, with no credential. */
  show(path: string): string;
  /** Follows symlinks. */
  stat(path: string): Promise<SiteEntry | undefined>;
  /** As `stat`, with what a file's blob says of itself. Undefined for a site without blobs. */
  describe?(path: string): Promise<Described>;
  /** Does not follow the symlinks that it finds. Only `asWalked` gives properties, and entries that are `left-out`. */
  list(folder: string, asWalked?: boolean): AsyncIterable<SiteEntry>;
  /** As `list` with `asWalked`, for a whole tree in few requests: each entry with its path from the folder, parents first. */
  walk?(folder: string): AsyncIterable<readonly [string, SiteEntry]>;
  /** Asks the store, and fetches no bytes. Undefined for a site without blobs. */
  properties?(path: string): Promise<Pick<Reading, 'version' | 'properties'>>;
  read(path: string, options?: ReadOptions): Promise<Reading>;
  /** In base64. For a site that can hash a file where it is. */
  digest?(path: string, algorithm: string, signal: AbortSignal | undefined): Promise<string | undefined>;
  /** Makes parents. All or nothing, and durable once `flush` has followed. Resolves to the new version, if that is an ETag. */
  write(path: string, bytes: Bytes, writing: Writing): Promise<string | undefined>;
  /** Undefined where each change is durable by itself. */
  flush?(): Promise<void>;
  /** Has the store copy a file. Resolves to the two versions or else, with nothing done, to undefined: the bytes must be sent. */
  copy?(from: string, to: string, copying: Copying): Promise<{ from: string; to: string } | undefined>;
  mkdirs(path: string): Promise<void>;
  /** False if there was nothing to remove. */
  remove(path: string, recursive: boolean, watch?: Watch): Promise<boolean>;
  /** False, with nothing removed, if the file is no longer that version. */
  removeVersion(path: string, version: string): Promise<boolean>;
  /** False if the folder is not empty. */
  removeEmptyFolder(path: string): Promise<boolean>;
  /** False if the two paths lie in different stores. `watch` follows a folder that is moved file by file. */
  rename(from: string, to: string, overwrite: boolean, watch?: Watch): Promise<boolean>;
}

/** What a path turns out to name. Nothing need exist there. */
export interface Location {
  readonly site: Site;
  /** With every symlink resolved. */
  readonly path: string;
  /** Paths by which the place is known, such as its store's address. Two locations that share one are one. */
  readonly aliases: readonly string[];
  readonly role: 'ordinary' | 'mount-point' | 'above-mounts';
  /** The symlink itself, if the user named one. */
  readonly link: { readonly site: Site; readonly path: string } | undefined;
  /** The user ended the path with a slash. */
  readonly mustBeFolder: boolean;
}

export function roleAmong(mountPoints: readonly string[], path: string): Location['role'] {
  if (path === '/' || path === '/mnt' || path === '/Volumes') return 'above-mounts';
  if (mountPoints.some((point) => point !== path && isWithin(point, path))) return 'above-mounts';
  return mountPoints.includes(path) ? 'mount-point' : 'ordinary';
}
