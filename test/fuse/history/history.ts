/** What the programs of one episode did and saw. Times are milliseconds on the one clock of the process that records. */

/** The machine of whatever goes straight to the account, as another tool would. */
export const STORE = 'store';
/** The value of a name that does not exist. */
export const ABSENT = '(absent)';

export interface Span {
  machine: string;
  begin: number;
  end: number;
}

/** A system call, or a call of `dbutils`. */
export interface Call extends Span {
  program: string;
  text: string;
  result?: string;
  error?: string;
  /** Its workload expects the error, as for a lost race. */
  allowed?: boolean;
}

/** A `write` replaces the value of its key, and an `append` adds a record to it. Its own machine shows it from `end` on. */
export interface Change extends Span {
  kind: 'write' | 'append';
  key: string;
  value: string;
  /** Of the call that would have acknowledged it. Without one, it was acknowledged. */
  error?: string;
  /** When the program was told that the store has it. A `close` under write-back does not say so. */
  stored?: number;
  /** It may or may not come with a change to another key. */
  incidental?: boolean;
  /** It succeeds only on a free name. */
  exclusive?: boolean;
  /** Its credential does not allow it. */
  forbidden?: boolean;
  /** It was only queued, under a lock that a crash may take away. */
  queuedUnderLock?: boolean;
  /** The keys whose changes this one publishes. */
  after?: string[];
}

export interface Look extends Span {
  key: string;
  /** When the `open` began that chose its version. */
  opened: number;
  /** How long another machine's change may stay unseen. */
  lagMs: number;
  /** No other machine writes the file, so the descriptor sees each change at once. */
  follows?: boolean;
}

export interface Read extends Look {
  kind: 'read';
  value: string;
}

/** Records of a log, the first of them at `slot`. The last may be cut short. */
export interface Scan extends Look {
  kind: 'scan';
  slot: number;
  records: string[];
  reachedEnd: boolean;
}

/** From the return of the call that took a lock to the start of the call that gave it up. */
export interface Hold extends Span {
  kind: 'hold';
  key: string;
  exclusive: boolean;
}

export type Fact = Change | Read | Scan | Hold;

export interface History {
  calls: Call[];
  /** For each log, the last of its scans is the store's, of the whole file, after all else. */
  facts: Fact[];
  /** The machines whose serving process crashed during the episode. */
  crashed: string[];
  /** When every machine's queue was empty. */
  settled: number;
}

export interface Violation {
  rule: 'lost' | 'unwritten' | 'holders' | 'order' | 'error';
  text: string;
  evidence: (Fact | Call)[];
}
