import type { Entra } from '../entra.js';
import type { Namespace } from './item.js';

export type Role = 'reader' | 'contributor' | 'owner';

export interface Container {
  readonly etag: string;
  readonly modified: number;
  readonly names: Namespace;
  /** Uncommitted blocks, by blob name and block id. */
  readonly staged: Map<string, Map<string, Buffer>>;
  /** With versioning, the blob type that each name has had. */
  readonly types: Map<string, string>;
  readonly publicAccess: string | undefined;
  /** The encryption scope of a write that names none. */
  readonly scope: string | undefined;
}

/** What Azure may do at any time but seldom does. A test can change these while the stand-in runs. */
export interface Quirks {
  /** The most entries on a page of a listing. */
  pageSize: number;
  /** Every page of a listing is preceded by an empty one that has a marker. */
  emptyPages: boolean;
  /** How many times the rename or recursive delete of a folder answers with a continuation before it takes effect. */
  continuations: number;
  /** Whether a delimited listing of a hierarchical account has the metadata of folders. */
  folderMetadata: boolean;
  /** A flat account with soft delete answers the namespace probe with 409, not 400. */
  softDelete: boolean;
  /** Which Blob writes a file that was written through DFS refuses. Users report `blocks`, and Azure's pages say `none`. */
  dfsFileRefuses: 'none' | 'blocks' | 'all';
  /** The most bytes of a Put Blob. */
  largestPutBlob: number;
  /** The API that the firewall refuses, as when only the other one has a private endpoint. */
  firewalled: 'blob' | 'dfs' | undefined;
  /** An expiration policy: a SAS must have a start, and last no longer than this. */
  longestSasMs: number | undefined;
  /** The newest API version that is known, as on Azure Stack. */
  newestVersion: string | undefined;
  /** Every container has an immutability policy: blobs can be made, and never changed or deleted. */
  immutable: boolean;
  /** Writes name a version, and all versions of a name have one blob type. The old versions are not kept. */
  versioning: boolean;
}

export interface Account {
  readonly name: string;
  readonly hierarchical: boolean;
  readonly containers: Map<string, Container>;
  readonly quirks: Quirks;
  /** By a principal's object id. */
  readonly roles: Map<string, Role>;
  readonly entra: Entra | undefined;
  key: Buffer;
}
