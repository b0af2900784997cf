/** The bodies of our own routes under /api/dbfs, shared by the daemon and its clients. */
import type { MountRequest as Definable } from '../mounts/definition/definition.js';
import type { MountFlags, RequestedFlags } from '../mounts/definition/mount-flags.js';

/** Raise it, here and in the Python and Java clients, with any change to a private route. */
export const PROTOCOL = '2';
export const PROTOCOL_HEADER = 'dbfs-protocol';

/**
 * A client that sends this header gets a `102 Processing` every second until its reply begins, which tells slow work
 * from a hung daemon. An instruction for the user, such as a device code, rides on one as PROMPT_HEADER, URI-encoded.
 */
export const PROGRESS_HEADER = 'dbfs-progress';
export const PROMPT_HEADER = 'dbfs-prompt';

export const SECRETS_ROUTE = '/api/2.0/secrets';
export const TRACE_ROUTE = '/api/dbfs/trace';
export const UPLOADS_ROUTE = '/api/dbfs/uploads';

/** Things to tell the user about a change that worked, such as a cluster that it did not reach. */
export interface Notices {
  readonly notices?: readonly string[];
}

export interface MountRequest extends RequestedFlags {
  readonly source: string;
  readonly mountPoint: string;
  readonly options?: Readonly<Record<string, string>>;
}

export interface Mounted extends Notices {
  /** With no credential in it. */
  readonly source: string;
  /** The shortest path by which programs on this machine reach the mount. */
  readonly path: string;
}

/** What mount(8) asks for. `keep` finds the folder mounted already, and changes nothing. */
export interface FstabRequest {
  readonly dir: string;
  readonly mode: 'mount' | 'keep' | 'remount';
  readonly booting: boolean;
  readonly readOnly: boolean;
  /** Its mount point is the daemon's to choose. Undefined for a remount that names no source. */
  readonly mount?: Definable | undefined;
}

export interface FstabMounted extends Notices {
  readonly mountPoint: string;
}

export type HostFault = Omit<Finding, 'subject'>;

/** JSON has no undefined. */
export type ListedFlags = {
  readonly [Name in keyof MountFlags]: undefined extends MountFlags[Name]
    ? NonNullable<MountFlags[Name]> | null
    : MountFlags[Name];
};

export interface MountListing extends ListedFlags {
  readonly mountPoint: string;
  readonly source: string;
  readonly encryptionType: string;
  /** Where the host shows the mount, if it does. */
  readonly hostPath: string | null;
  /** It comes from an fstab line, whose folder is `hostPath`. */
  readonly fstab: boolean;
  /** Why it does not, if it should. */
  readonly hostFault: HostFault | null;
  readonly health: 'ok' | 'connecting' | 'failing';
  /** Kept after the mount has recovered. `time` is ISO 8601. */
  readonly lastError: { readonly message: string; readonly time: string } | null;
}

export interface Status {
  readonly cluster: string;
  readonly pid: number;
  readonly version: string;
  readonly root: string;
  readonly home: string;
  readonly driver: string;
  readonly hostMnt: string | null;
  readonly allowOther: boolean;
  /** The TCP address as a URL. */
  readonly listen: string | null;
  readonly startedAt: string;
}

export interface UploadListing {
  readonly id: number;
  readonly path: string;
  readonly action: 'write' | 'rename' | 'delete';
  readonly size: number;
  readonly state: 'pending' | 'failed';
  readonly reason: string | null;
  readonly since: string;
}

export interface SelftestResult {
  readonly name: string;
  readonly outcome: 'ok' | 'failed' | 'skipped';
  readonly detail?: string;
  readonly azureCode?: string | undefined;
  readonly requestId?: string | undefined;
}

export interface MountStats {
  readonly mountPoint: string;
  readonly requests: number;
  /** The requests that Azure answered, by the classes of its price list. */
  readonly billed: Readonly<Record<'write' | 'list' | 'iterative-write' | 'read' | 'other' | 'free', number>>;
  readonly retries: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly openFiles: number;
  readonly pendingUploads: number;
  readonly failedUploads: number;
}

export interface OperationStats {
  readonly name: string;
  readonly count: number;
  readonly errors: number;
  readonly seconds: number;
}

export interface Stats {
  readonly uptimeSeconds: number;
  readonly residentBytes: number;
  readonly inodes: number;
  readonly openFiles: number;
  readonly cache: { readonly bytes: number; readonly hits: number; readonly misses: number };
  /** What was fetched before a reader asked, and how much of that none has read. */
  readonly ahead: { readonly fetchedBytes: number; readonly unreadBytes: number };
  readonly operations: readonly OperationStats[];
  readonly mounts: readonly MountStats[];
}

export interface TraceLine {
  /** When it ended, in milliseconds since 1970. */
  readonly time: number;
  /** Null for the daemon's own work, and for a process that it cannot see. */
  readonly pid: number | null;
  readonly program: string | null;
  readonly door: 'mount' | 'socket' | null;
  readonly call: string;
  readonly path: string;
  readonly requests: number;
  /** To and from Azure. */
  readonly bytes: number;
  readonly billed: Partial<MountStats['billed']>;
  /** The requests that were made before in this trace, with the same answer. */
  readonly repeated: { readonly lookups: number; readonly downloads: number };
  readonly ms: number;
  readonly errno: string | null;
  /** This is no call, but one request that its call's line does not count. `path` and `ms` are the request's. */
  readonly background: boolean;
}

/** How much one recording has had so far. */
export interface TracePosition {
  readonly recording: string;
  readonly lines: number;
  readonly requests: number;
}

export interface TraceBatch {
  readonly lines: readonly TraceLine[];
  readonly position: TracePosition;
}

export interface PlanStep {
  readonly action: 'create' | 'update' | 'remove' | 'keep';
  readonly kind: 'scope' | 'mount';
  readonly name: string;
}

export interface Exported extends Notices {
  readonly text: string;
  /** Something damaged is left out, and a notice names it. */
  readonly incomplete: boolean;
}

export interface Applied extends Notices {
  readonly plan: readonly PlanStep[];
}

export interface Finding {
  readonly level: 'ok' | 'warning' | 'problem';
  readonly subject: string;
  readonly message: string;
}

/** On an upload's contents: JSON of how many bytes are sent as zeros because their version is gone, and where. */
export const MISSING_HEADER = 'dbfs-missing';

export interface Missing {
  readonly bytes: number;
  /** The first few. */
  readonly ranges: readonly { readonly offset: number; readonly length: number }[];
}

export interface Stopped extends Notices {
  /** Why the stop was not a clean one, if it was not. */
  readonly failure: string | null;
}

export const MOUNTS_FILE_LIMIT = 1024 * 1024;
