import type { Logger } from 'pino';

export type DriverName = 'kernel' | 'fuse-native';

export interface TracedCall {
  readonly door: 'mount' | 'socket';
  readonly pid: number | undefined;
  readonly call: string;
  /** Within DBFS. */
  readonly path: string;
}

/** One traced call. It is charged with the requests of all that `run` starts. */
export interface Span {
  run<Result>(work: () => Result): Result;
  end(errno: string | undefined): void;
}

export interface CallTracer {
  /** `begin` is only for while this is true. */
  readonly active: boolean;
  begin(call: TracedCall): Span;
}

export interface DriverOptions {
  /** Absolute, with no symlink in it. */
  readonly root: string;
  readonly allowOther: boolean;
  readonly log: Logger;
  readonly onOperation: (name: string, seconds: number, errorCode: string | undefined) => void;
  readonly tracer?: CallTracer;
  /** For how long the store at a mount point has answered no request. */
  readonly silentMs?: (point: string) => number | undefined;
}

export interface Driver {
  readonly name: DriverName;
  /** Answers the calls that are under way, and then takes the filesystem away. */
  unmount(): Promise<void>;
  /** Resolves when it is unmounted, also by someone else. */
  readonly ended: Promise<void>;
}
