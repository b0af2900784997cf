/** What a store offers for locks that hold across machines. */

export const LEASE_SECONDS = 30;
/** The names in a folder that start with this are leases on its files. */
export const LEASE_PREFIX = '.dbfs-lock-';

/** One machine's lock on one name. It lapses unless it is renewed. */
export interface Lease {
  readonly path: string;
  readonly type: 'shared' | 'exclusive';
  readonly blob: string;
  readonly id: string;
}

export interface Leases {
  /**
   * `busy`: another is in the way. `own` is not, as it is about to be given up for this one.
   * `refused`: the credential or the container allows no lease.
   */
  take(path: string, type: Lease['type'], own?: Lease): Promise<Lease | 'busy' | 'refused'>;

  /** Whether somebody has an exclusive one. It writes nothing. */
  isTaken(path: string): Promise<boolean>;

  /** False if it has lapsed and somebody has made use of that. */
  renew(lease: Lease): Promise<boolean>;

  release(lease: Lease): Promise<void>;

  /** Removes what dead holders have left in a folder, and tells whether there was any. */
  sweep(folder: string): Promise<boolean>;

  /** Has `check` run before each attempt at any other change, since retries can outlast a lease. `since` is when the first began. */
  guardChanges(check: (since: number) => Promise<void> | undefined): void;
}
