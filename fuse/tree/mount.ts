import { posix } from 'node:path';
import type { Logger } from 'pino';
import type { FileVersion, Store } from '../../mounts/stores/store.js';
import type { BlockCache, Version } from '../cache/block-cache.js';
import { FsError } from '../errors.js';
import type { Backing } from '../file/state.js';
import type { ReadVersion } from '../outbox/change.js';
import type { Journal } from '../outbox/journal.js';
import { Outbox, type WriteLock } from '../outbox/outbox.js';
import type { StagingArea } from '../staging/staging-file.js';
import { ExclusiveNames } from './exclusive-names.js';
import { PathLocks } from './path-locks.js';

export interface MountSettings {
  readonly readOnly: boolean;
  readonly writeBack: boolean;
  readonly metadataTtlSeconds: number | undefined;
  readonly sharedLocks: boolean;
  readonly localLocks: boolean;
  readonly syncAppendsSeconds: number | undefined;
  /** Of the blobs that name none. */
  readonly owner: { readonly uid: number; readonly gid: number } | undefined;
  readonly enforcePermissions: boolean;
}

export const DEFAULT_SETTINGS: MountSettings = {
  readOnly: false,
  writeBack: false,
  metadataTtlSeconds: undefined,
  sharedLocks: false,
  localLocks: false,
  syncAppendsSeconds: undefined,
  owner: undefined,
  enforcePermissions: false,
};

/** The time of an answer that was never given. */
export const NEVER = -Infinity;

/** What all mounts of one daemon share, below the tree. */
export interface Machinery {
  readonly cache: BlockCache;
  readonly journal: Journal;
  readonly log: Logger;
  /** Monotonic, in milliseconds. */
  readonly now: () => number;
}

/** For how many milliseconds the cache may answer each question, unless the mount sets one time for all. */
const DEFAULT_TTLS = { list: 0, missing: 0, stat: 10_000, open: 1_000, edit: 0 } as const;
const WRITE_BACK_TTL_SECONDS = 60;

type Question = keyof typeof DEFAULT_TTLS;

/** One store as the filesystem uses it: its settings, how long its answers last, its path locks and its outbox. */
export class Mount implements Backing {
  readonly outbox: Outbox;
  readonly exclusiveNames = new ExclusiveNames();
  /** Unmounted. Files that are still open fail from now on. */
  closed = false;
  /** False for the DBFS root on this machine's own disk. */
  remote = true;
  /** Nothing that was learnt before this answers a question. */
  forgottenAt = NEVER;
  /** When the kernel was last told so too. */
  expiredAt = NEVER;
  /** They hear of each path at or below which something may have changed. */
  readonly watchers = new Set<(path: string) => void>();
  /** No version that was confirmed before this is opened. */
  #opensAfter = NEVER;
  #writeLock!: WriteLock;
  readonly #paths = new PathLocks();
  readonly #finishing = new Map<Promise<void>, 'closes' | 'other'>();

  readonly readVersion: ReadVersion = (path, version, range) => this.cache.read(this.version(path, version), range);

  constructor(
    readonly machinery: Machinery,
    /** Its mount point: '/' for the DBFS root, and '' for a store that is not mounted. */
    readonly point: string,
    readonly store: Store,
    public settings: MountSettings,
  ) {
    const { journal, log, now } = machinery;
    const hooks = {
      writeBack: () => this.settings.writeBack,
      readVersion: this.readVersion,
      onChanged: (path: string) => this.#changed(path),
      onSurprise: () => this.forgetMetadata(),
    };
    this.outbox = new Outbox({ mount: point, store, journal, log, now, ...hooks }, (lock) => (this.#writeLock = lock));
  }

  get cache(): BlockCache {
    return this.machinery.cache;
  }

  get staging(): StagingArea {
    return this.machinery.journal.staging;
  }

  /** Whether its locks heed those of other machines. */
  get seesLeases(): boolean {
    return !this.settings.localLocks && this.store.leases !== undefined;
  }

  /** Whether other machines see its locks too. A lease is a write. */
  get leasesLocks(): boolean {
    return this.seesLeases && !this.settings.readOnly;
  }

  /** `--shared-locks`, where that can work. */
  get sharesLocks(): boolean {
    return this.settings.sharedLocks && this.leasesLocks;
  }

  locate(path: string): string {
    return posix.join('/', this.point, path);
  }

  version(path: string, { etag, size }: FileVersion): Version {
    return { store: this.store, path, etag, size, remote: this.remote };
  }

  ttl(question: Question): number {
    const seconds = this.settings.metadataTtlSeconds ?? (this.settings.writeBack ? WRITE_BACK_TTL_SECONDS : undefined);
    if (seconds !== undefined) return seconds * 1000;
    return question === 'open' && this.settings.sharedLocks ? 0 : DEFAULT_TTLS[question];
  }

  /** For how many more milliseconds something learnt at `at` answers the question. */
  remaining(question: Question, at: number): number {
    const isForgotten =
      at <= this.forgottenAt || (at <= this.#opensAfter && (question === 'open' || question === 'edit'));
    return isForgotten ? 0 : Math.max(0, at + this.ttl(question) - this.machinery.now());
  }

  isFresh(question: Question, at: number): boolean {
    return this.remaining(question, at) > 0;
  }

  forgetMetadata(): void {
    this.forgottenAt = this.machinery.now();
    this.#changed('');
  }

  /** For whoever may have just taken a lock, and must see what the last holder wrote. */
  distrustVersions(): void {
    if (this.seesLeases) this.#opensAfter = this.machinery.now();
  }

  assertOpen(): void {
    if (this.closed) throw new FsError('EIO', `${this.point} has been unmounted.`);
  }

  assertWritable(): void {
    this.assertOpen();
    if (this.settings.readOnly) throw new FsError('EROFS', `${this.point} is mounted read-only.`);
  }

  /** Work that no open file stands for, and that an unmount must wait for. `closes`: a commit that follows a `close`. */
  finishing(kind: 'closes' | 'other', work: Promise<void>): Promise<void> {
    this.#finishing.set(work, kind);
    return work.finally(() => this.#finishing.delete(work));
  }

  /** Waits for such work as has begun. */
  async finished(which: 'closes' | 'all' = 'all'): Promise<void> {
    const awaited = [...this.#finishing].filter(([, kind]) => which === 'all' || kind === which);
    await Promise.allSettled(awaited.map(([work]) => work));
  }

  /** For asking the store about a path, once no change of ours is under way at it or above it. */
  withReadLock<T>(path: () => string, work: (path: string) => T | Promise<T>): Promise<T> {
    return this.#paths.hold(
      'shared',
      () => [path()],
      async () => {
        if (this.outbox.replaying) await this.outbox.settled(path(), 'replayed');
        return work(path());
      },
    );
  }

  /** For changing paths, alone. */
  withWriteLock<T>(paths: () => string[], work: (lock: WriteLock) => Promise<T>): Promise<T> {
    return this.#paths.hold('exclusive', paths, async () => {
      const claimed = paths();
      try {
        return await work(this.#writeLock);
      } finally {
        for (const path of claimed) this.#changed(path);
      }
    });
  }

  /** A path for each write lock that is held or waited for. */
  get writeLocked(): string[] {
    return this.#paths.changing;
  }

  #changed(path: string): void {
    for (const watcher of this.watchers) watcher(path);
  }
}
