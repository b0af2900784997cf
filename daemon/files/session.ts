import type { CallClient } from './client-disk.js';
import type { Places } from './locate.js';
import type { Counts } from './protocol.js';

/** What one command works with. */
export interface Session {
  readonly places: Places;
  readonly call: CallClient;
  readonly counts: Counts;
  /** Aborted once the client has cancelled or gone. */
  readonly signal: AbortSignal;
}
