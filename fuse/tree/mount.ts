import { posix } from 'node:path';
import type { Logger } from 'pino';
import type { Store } from '../../mounts/stores/store.js';
import { FsError } from '../errors.js';
import type { BlockCache, Version } from '../cache/block-cache.js';
import type { ReadVersion, StoredFile } from '../outbox/change.js';
import type { Journal } from '../outbox/journal.js';
import { Outbox } from '../outbox/outbox.js';
import { Authorship } from './authorship.js';
import type { FileLocks } from './file-locks.js';
import { ListAhead } from './list-ahead.js';
import { PathLocks } from './path-locks.js';
import { Tenures } from './tenures.js';

export interface MountSettings {
  readonly readOnly: boolean;
  readonly writeBack: boolean;
  readonly metadataTtlSeconds: number | undefined;
  readonly sharedLocks: boolean;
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

/** One store as the filesystem uses it: its settings, its locks and its queue of changes. */
export class Mount {
  readonly outbox: Outbox;
  readonly listAhead: ListAhead;
  readonly authorship = new Authorship((stored) => this.outbox.hasFailed(stored));
  /** Of its files that are locked, or that somebody is about to lock. */
  readonly fileLocks = new Set<FileLocks>();
  /** Unmounted. Files that are still open fail from now on. */
  closed = false;
  /** False for the DBFS root on this machine's own disk. */
  remote = true;
  /** Nothing that was learnt before this answers a question. */
  forgottenAt = NEVER;
  /** When the kernel was last told so too. */
  expiredAt = NEVER;
  #tenures: Tenures | undefined;
  readonly #locks = new PathLocks();
  readonly #finishing = new Map<Promise<void>, StoredFile | undefined>();

  readonly readVersion: ReadVersion = (path, etag, size, range) =>
    this.machinery.cache.read(this.version(path, etag, size), range);

  constructor(
    readonly machinery: Machinery,
    /** Its mount point: '/' for the DBFS root, and '' for a store that is not mounted. */
    readonly point: string,
    readonly store: Store,
    public settings: MountSettings,
  ) {
    this.listAhead = new ListAhead(store, machinery.now);
    this.outbox = new Outbox({
      mount: point,
      store,
      journal: machinery.journal,
      log: machinery.log,
      readBase: this.readVersion,
      onChanged: (path) => this.listAhead.changed(path),
      onSurprise: () => this.forgetMetadata(),
    });
    this.#tenures = this.tenures;
    if (settings.writeBack) machinery.journal.reserve();
  }

  /** A lease is a write, so a read-only mount's locks stay on this machine. */
  get sharesLocks(): boolean {
    return this.settings.sharedLocks && !this.settings.readOnly && this.store.leases !== undefined;
  }

  /** Undefined unless it has ever shared its locks. */
  get tenures(): Tenures | undefined {
    const { leases } = this.store;
    return leases && this.sharesLocks ? (this.#tenures ??= new Tenures(this, leases)) : this.#tenures;
  }

  locate(path: string): string {
    return posix.join('/', this.point, path);
  }

  version(path: string, etag: string, size: number): Version {
    return { store: this.store, path, etag, size, remote: this.remote };
  }

  ttl(question: Question): number {
    const seconds = this.settings.metadataTtlSeconds ?? (this.settings.writeBack ? WRITE_BACK_TTL_SECONDS : undefined);
    if (seconds !== undefined) return seconds * 1000;
    return question === 'open' && this.settings.sharedLocks ? 0 : DEFAULT_TTLS[question];
  }

  /** For how many more milliseconds something learnt at `at` answers the question. */
  remaining(question: Question, at: number): number {
    return at > this.forgottenAt ? Math.max(0, at + this.ttl(question) - this.machinery.now()) : 0;
  }

  isFresh(question: Question, at: number): boolean {
    return this.remaining(question, at) > 0;
  }

  forgetMetadata(): void {
    this.forgottenAt = this.machinery.now();
    this.listAhead.changed('');
  }

  assertOpen(): void {
    if (this.closed) throw new FsError('EIO', `${this.point} has been unmounted.`);
  }

  assertWritable(): void {
    this.assertOpen();
    if (this.settings.readOnly) throw new FsError('EROFS', `${this.point} is mounted read-only.`);
  }

  /** Work that no open file stands for, and that an unmount must wait for all the same. */
  finishing(file: StoredFile | undefined, work: Promise<void>): Promise<void> {
    this.#finishing.set(work, file);
    return work.finally(() => this.#finishing.delete(work));
  }

  /** Waits for all such work, or only for that on these files. */
  async finished(files?: readonly StoredFile[]): Promise<void> {
    const awaited = [...this.#finishing].filter(([, file]) => !files || (file && files.includes(file)));
    await Promise.allSettled(awaited.map(([work]) => work));
  }

  /** Asks the store about a path, once no change of ours is under way at it or above it. */
  asking<T>(path: () => string, work: (path: string) => T | Promise<T>): Promise<T> {
    return this.#locks.hold(
      'shared',
      () => [path()],
      async () => {
        if (this.outbox.replaying) await this.outbox.settled(path(), 'replayed');
        this.outbox.goAlong();
        return work(path());
      },
    );
  }

  /** A path for each `changing` that has not ended. */
  get changingPaths(): string[] {
    return this.#locks.changing;
  }

  /** Changes paths, alone. */
  changing<T>(paths: () => string[], work: () => Promise<T>): Promise<T> {
    return this.#locks.hold('exclusive', paths, async () => {
      const claimed = paths();
      try {
        return await work();
      } finally {
        for (const path of claimed) this.listAhead.changed(path);
      }
    });
  }
}
