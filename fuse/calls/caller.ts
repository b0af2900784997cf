import type { User } from '../../base/users.js';
import type { Watch } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';

/** Whoever waits for a call. */
export interface Caller {
  /** They have given up, so the call must not begin a change. */
  readonly aborted: boolean;
  /** Undefined where a driver is not told, as is `process`. */
  readonly thread?: number | undefined;
  readonly process?: number | undefined;
  /** Undefined for the daemon's own work. */
  readonly user?: User | undefined;
  /** A file command's. It can take a folder's rename that ends half way, which a program on the mount cannot. */
  readonly watch?: Watch | undefined;
  /** It is removing the whole folder, and waits until the store has each delete. So that folder need not be kept. */
  readonly clearsFolder?: boolean;
}

export function assertWaiting(caller: Caller | undefined): void {
  if (caller?.aborted) throw new FsError('EINTR', 'The caller has given up.');
}
