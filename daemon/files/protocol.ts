/**
 * The file API on the socket. Its short routes serve Hadoop's calls, and `command` runs a whole file command.
 *
 * A command's request and reply are both streams of frames. The client's first frame is the `Command`. The daemon holds
 * all the rules but never opens a host path, so it calls the client back for whatever only the client has: its disk, its
 * input and output, and its options for a storage URI. Closing the connection ends the command.
 */
import type { FileFacts } from '../../mounts/stores/store.js';

export const FILES_ROUTE = '/api/dbfs/fs';
export const COMMAND_ROUTE = `${FILES_ROUTE}/command`;
export const SPARK_CONF_ROUTE = '/api/dbfs/spark-conf';

/** The most bytes that one frame carries. */
export const CHUNK_BYTES = 1 << 20;

/** A container with no mount. It travels in bodies only, because both parts may hold credentials. */
export interface Direct {
  readonly uri: string;
  readonly options: Readonly<Record<string, string>>;
}

export interface Command {
  readonly name: 'ls' | 'stat' | 'cat' | 'put' | 'mkdirs' | 'cp' | 'mv' | 'sync' | 'rm' | 'warm';
  /** As the user wrote them. The last is the target of `cp`, `mv` or `sync`. */
  readonly paths: readonly string[];
  /** Typed at a shell, where bare paths and `rm` have other rules than in `dbutils`. */
  readonly shell?: boolean | undefined;
  readonly recursive?: boolean | undefined;
  readonly overwrite?: boolean | undefined;
  /** Each source goes into the target under its own name, even a single folder. */
  readonly into?: boolean | undefined;
  readonly checkMd5?: boolean | undefined;
  readonly force?: boolean | undefined;
  /** For `sync`: deletes what only the target has. */
  readonly prune?: boolean | undefined;
  /** Changes nothing, and writes a line to the client's output for each change that it would make. */
  readonly dryRun?: boolean | undefined;
  readonly include?: readonly string[] | undefined;
  readonly exclude?: readonly string[] | undefined;
  /** For `rm` at a shell: a path that does not exist is no error. */
  readonly missingOk?: boolean | undefined;
  /** With a local end: as in `TransferOptions`. */
  readonly stopAtFirst?: boolean | undefined;
  readonly jobs?: number | undefined;
  readonly maxBytes?: number | undefined;
}

/** How far a command has got. */
export interface Counts {
  plannedFiles: number;
  plannedBytes: number;
  bytes: number;
  stored: number;
  skipped: number;
  removed: number;
  /** Renamed in one step, with no count of their files. */
  folders: number;
}

export interface Callback {
  readonly id: number;
  readonly method: string;
  readonly args: readonly unknown[];
}

/** `progress` comes several times a second, so it is also the heartbeat. `result` or `error` comes last. */
export type DaemonMessage =
  | Callback
  | { readonly progress: Counts }
  | { readonly result: boolean }
  | { readonly error: { readonly error_code: string; readonly message: string } };

export interface DiskFailure {
  /** Such as ENOENT. */
  readonly errno: string;
  readonly reason: string;
}

/** After `cancel` the daemon begins nothing more, and the client answers on until the work under way has ended. */
export type ClientMessage =
  | { readonly id: number; readonly result?: unknown; readonly error?: DiskFailure | undefined }
  | { readonly cancel: true };

/** How the name ends of a partial file that outlasts its command. */
export const RESUMABLE = '.resume';

/** A file's version before and after a read, the bytes read, and in base64 the digest of all so far. */
export type ReadResult = readonly [before: string, after: string, length: number, digest: string | null];

/** Comes with a file's last bytes. */
export interface WriteEnd {
  readonly overwrite: boolean;
  readonly mtimeMs: number | null;
}

export interface DiskEntry {
  readonly name: string;
  /** As `stat` gives it, or 0 for a name that the client cannot decode. */
  readonly mode: number;
  readonly size: number;
  readonly mtimeMs: number;
  readonly device: number;
  /** Made of the device, the inode number, the size and the exact time. */
  readonly version: string;
}

export interface ListingRow {
  /** With its scheme. A folder's path and name end in a slash, and its size is 0. */
  readonly path: string;
  readonly name: string;
  readonly size: number;
  /** In milliseconds since 1970. */
  readonly modificationTime: number;
  /** Only from `stat`. */
  readonly facts?: FileFacts | undefined;
}
