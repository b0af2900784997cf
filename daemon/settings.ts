import type { Cluster } from './home.js';

export const DRIVERS = ['auto', 'kernel', 'fuse-native'] as const;
export const LOG_LEVELS = ['error', 'warn', 'info', 'debug', 'trace'] as const;

export interface ListenAddress {
  /** A loopback address, never a name. */
  readonly host: string;
  readonly port: number;
}

export function urlOf({ host, port }: ListenAddress, scheme = 'http'): string {
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** How one daemon runs. Every path is absolute. */
export interface Settings {
  readonly cluster: Cluster;
  readonly root: string;
  readonly hostMnt: string | undefined;
  readonly driver: (typeof DRIVERS)[number];
  readonly allowOther: boolean;
  readonly listen: ListenAddress | undefined;
  /** PEM files for `listen`: both, or neither. */
  readonly tlsCert: string | undefined;
  readonly tlsKey: string | undefined;
  readonly memory: number;
  /** 0 for none. Undefined for half of the disk that `cacheDir` is on. */
  readonly diskCache: number | undefined;
  readonly cacheDir: string | undefined;
  readonly tlsThreads: number;
  readonly apply: string | undefined;
  readonly logLevel: (typeof LOG_LEVELS)[number];
}
