/**
 * What a keeper says to the processes that it starts, and to `dbfs daemon restart`.
 *
 * A keeper runs for months, and meets every later release in both roles. So nothing here may change its meaning:
 * add messages and fields, and raise KEEPER_PROTOCOL when newer code must know whether the keeper has them.
 */
import type { ListenAddress } from '../settings.js';
import type { DescriptorUse } from './descriptor-use.js';

/** A keeper of protocol 1 serves with code whose hand-over cannot be read. */
export const KEEPER_PROTOCOL = 2;

/** How to start a serving process: `node` with these arguments, and the daemon's flags as DBFS_* variables. */
export interface Launch {
  readonly node: string;
  readonly args: readonly string[];
  readonly variables: Readonly<Record<string, string>>;
  /** The same variables as the command's own environment had them, by which a later change there is noticed. */
  readonly environment: Readonly<Record<string, string>>;
  readonly listen: ListenAddress | null;
}

/** The first message to a serving process. Its numbers are descriptors. It logs to descriptor 1. */
export interface Inheritance {
  readonly type: 'inherit';
  readonly protocol: number;
  /** How the process before it ended, on this mount. */
  readonly after: 'nothing' | 'crash' | 'restart';
  readonly background: boolean;
  /** The settings that only a new mount can change. */
  readonly mounted: { readonly root: string; readonly allowOther: boolean; readonly driver: string };
  /** /dev/fuse. Null for fuse-native, which mounts by itself. */
  readonly device: number | null;
  /** Why the kernel driver could not mount, if it was tried. */
  readonly whyNoDevice: string | null;
  readonly socket: number;
  readonly tcp: number | null;
  /** Both ends of a socket in which idle connections wait for the next process. */
  readonly shelf: readonly [number, number];
}

/**
 * A start is loaded, restore, ready, go, serving. Before `go`, a process changes nothing that the old one depends on.
 * A restart puts hand-over and frozen before `restore`. A frozen process goes on when a byte comes on standard input.
 * A stop is stopping, stopped, released.
 */
export type ToServing =
  | Inheritance
  | { readonly type: 'restore' | 'go' | 'hand-over' | 'released' }
  | { readonly type: 'stop'; readonly cause: string };

export type ToKeeper =
  | { readonly type: 'loaded' | 'ready' | 'frozen' | 'stopping' | 'stopped' }
  | { readonly type: 'serving'; readonly notices: readonly string[] }
  /** `busy`: try again. `refused`: it cannot hand over. `failed`: it cannot start, and ends. */
  | { readonly type: 'busy' | 'refused' | 'failed'; readonly cause: string };

/** One line of JSON on the keeper's socket. It is answered by any number of `waiting` lines, and then one other. */
export type KeeperRequest =
  | { readonly type: 'describe' | 'stop-if-down' }
  | { readonly type: 'restart'; readonly launch: Launch; readonly patienceSeconds: number };

export type KeeperReply =
  /** `outage` says why nothing serves. */
  | {
      readonly type: 'described';
      readonly protocol: number;
      readonly launch: Launch;
      readonly outage: string | null;
      readonly descriptors: DescriptorUse | null;
    }
  | { readonly type: 'restarted'; readonly pid: number; readonly pauseMs: number; readonly notices: readonly string[] }
  | { readonly type: 'stopped' | 'serving' }
  | { readonly type: 'waiting' | 'refused'; readonly cause: string };
