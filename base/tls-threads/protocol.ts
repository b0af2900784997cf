/** What the event loop and a TLS thread tell each other. Connections are known by number. */
import type { Peer } from '../peer.js';

export type Order =
  | readonly ['connect', id: number, peer: Peer]
  /** Bytes in shared memory are not copied, and must stay as they are until `written`. */
  | readonly ['write', id: number, bytes: Uint8Array]
  | readonly ['destroy', id: number];

export type Report =
  /** Where in the ring its next bytes lie. */
  | ['data', id: number, start: number, end: number]
  | ['secure' | 'written' | 'end' | 'close', id: number]
  | ['error', id: number, code: string];

/** Reports in the order of their events. Once they are dealt with, `ringBytes` more of the ring are free. */
export interface Batch {
  readonly reports: readonly Report[];
  readonly ringBytes: number;
}

export interface Shared {
  /** Decrypted bytes of all the thread's connections. */
  readonly ring: Uint8Array;
  /** One number: how many bytes of the ring the thread may write next. */
  readonly free: Int32Array;
}
