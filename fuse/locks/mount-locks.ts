/** The locked files of one mount: finding them, waiting for them, and whether a commit may go ahead. */
import { setTimeout as sleep } from 'node:timers/promises';
import { unusedId } from '../../base/machine-clock.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { FsError } from '../errors.js';
import type { FileInode } from '../tree/inode.js';
import type { Mount } from '../tree/mount.js';
import { HeldLeases, type HeldLease, type Lineage } from './held-leases.js';
import { conflictIn, withLock, type Lock } from './lock.js';
import { LockedFile, type Flush } from './locked-file.js';

/** Azure does not tell when a lease ends, so a waiter asks again, ever less often. */
const ASK_AGAIN_MS = { first: 25, most: 1_000 } as const;
/** As many as Linux follows. */
const DEADLOCK_STEPS = 10;

export interface Wish {
  readonly lock: Lock;
  /** The process that opened the file. */
  readonly opener: number | undefined;
  /** With this it waits for its turn until that resolves, and otherwise a lock that is taken is EAGAIN. */
  readonly interrupted: Promise<void> | undefined;
  /** It gets no lease, and only waits until no other machine has an exclusive one. */
  readonly passive: boolean;
  /** It gets no lock once it has been told EINTR. */
  readonly caller: { readonly aborted?: boolean } | undefined;
}

const pathsOf = (file: FileInode): string[] => (file.state === 'unlinked' ? [] : file.names.map(({ path }) => path));

export class MountLocks {
  /** With the number of calls that are using each. */
  readonly #files = new Map<LockedFile, number>();
  #leases: HeldLeases | undefined;
  #lastId = 0;

  constructor(
    readonly mount: Mount,
    readonly record: (file: LockedFile, held: readonly Lock[]) => void,
  ) {}

  get files(): LockedFile[] {
    return [...this.#files.keys()];
  }

  get hasLeases(): boolean {
    return this.#files.size > 0 && Boolean(this.#leases?.all.length);
  }

  /** Something is between two states, which the ledger does not show. */
  get busy(): boolean {
    return [...this.#files].some(([file, users]) => users > file.waiting.size) || this.#leases?.fencing === true;
  }

  leases(): HeldLeases | undefined {
    const { leases } = this.mount.store;
    return (this.#leases ??= leases && new HeldLeases(this.mount, leases));
  }

  /** The one question that commits ask. It rejects if one of these processes has lost a lock. */
  assertMayCommit(lineage: () => Lineage): Promise<void> | undefined {
    return this.hasLeases ? this.#leases?.assertHeld(lineage()) : undefined;
  }

  isHolder(lineage: () => Lineage): boolean {
    return this.hasLeases && this.#leases?.isHeldBy(lineage()) === true;
  }

  /** A lease belongs to a path, so a folder that holds one cannot be renamed. */
  leasedWithin(folder: string): string | undefined {
    return this.#leases?.all.find(({ lost, lease }) => !lost && isWithin(lease.path, folder))?.lease.path;
  }

  /** By its inode, or else by the name that another version of it was locked under. */
  find(file: FileInode): LockedFile | undefined {
    if (this.#files.size === 0) return undefined;
    const [files, paths] = [this.files, pathsOf(file)];
    return (
      files.find(({ inodes }) => inodes.has(file.id)) ??
      files.find((each) => each.paths.some((path) => paths.includes(path)))
    );
  }

  async using<T>(target: FileInode | LockedFile, work: (locked: LockedFile) => T | Promise<T>): Promise<T> {
    const locked = target instanceof LockedFile ? target : (this.find(target) ?? this.#make(pathsOf(target)));
    if (!(target instanceof LockedFile)) locked.inodes.add(target.id);
    this.#files.set(locked, (this.#files.get(locked) ?? 0) + 1);
    try {
      return await work(locked);
    } finally {
      const users = (this.#files.get(locked) ?? 1) - 1;
      if (users > 0 || locked.held.length > 0) this.#files.set(locked, users);
      else this.#files.delete(locked);
    }
  }

  async take(locked: LockedFile, { lock, opener, interrupted, passive, caller }: Wish, flush: Flush): Promise<void> {
    const where = this.mount.locate(locked.paths[0] ?? '');
    const next = (): Lock[] | undefined => {
      if (conflictIn(locked.held, lock)) return undefined;
      const lost = locked.leases.find((lease) => lease.lost);
      if (lock.whole && lost && this.#leases) throw this.#leases.refusal(lost);
      return withLock(locked.held, passive ? { ...lock, whole: false } : lock);
    };
    const attempt = async (): Promise<boolean> =>
      !(passive && (await this.#isTakenElsewhere(locked))) &&
      locked.change(next, flush, lock.whole && !passive ? [lock.process, opener] : [], caller);
    for (let pause: number = ASK_AGAIN_MS.first; !(await attempt()); pause = Math.min(pause * 1.5, ASK_AGAIN_MS.most)) {
      if (!interrupted) throw new FsError('EAGAIN', `${where} is locked.`);
      if (this.#wouldDeadlock(locked, lock))
        throw new FsError('EDEADLK', `The holder of ${where} waits for this process.`);
      locked.waiting.add(lock);
      const chance = conflictIn(locked.held, lock) ? locked.changed : sleep(pause * (0.5 + Math.random()));
      const gaveUp = await Promise.race([chance, interrupted.then(() => true)]);
      locked.waiting.delete(lock);
      if (gaveUp) throw new FsError('EINTR', `A signal has ended the wait for ${where}.`);
    }
  }

  drop(locked: LockedFile, matches: (lock: Lock) => boolean, flush: Flush): Promise<void> {
    return this.using(locked, () => locked.shrink(() => locked.held.filter((lock) => !matches(lock)), flush));
  }

  /** After a rename, a link or an unlink. The caller holds no path. */
  followNames(locked: LockedFile, file: FileInode, flush: Flush): Promise<void> {
    locked.moveTo(pathsOf(file));
    return this.drop(locked, () => false, flush);
  }

  followFolder(from: string, to: string): void {
    for (const locked of this.files) {
      locked.moveTo(locked.paths.map((path) => (isWithin(path, from) ? to + path.slice(from.length) : path)));
    }
  }

  /** For those of an earlier process. */
  restore(paths: string[], inodes: number[], held: Lock[], leases: HeldLease[]): void {
    const restored = leases.flatMap((lease) => this.leases()?.restore(lease) ?? []);
    const locked = this.#make(paths, held, restored);
    for (const id of inodes) locked.inodes.add(id);
    this.#files.set(locked, 0);
  }

  async close(): Promise<void> {
    for (const locked of this.files) this.record(locked, []);
    await this.#leases?.close();
  }

  #make(paths: string[], held?: Lock[], leases?: HeldLease[]): LockedFile {
    this.#lastId = Math.max(this.#lastId + 1, unusedId());
    return new LockedFile(this.#lastId, this, paths, held, leases);
  }

  async #isTakenElsewhere({ leases, paths }: LockedFile): Promise<boolean> {
    if (leases.length > 0) return false;
    return (await Promise.all(paths.map(async (path) => this.mount.store.leases?.isTaken(path)))).some(Boolean);
  }

  /** Follows who waits for whom. */
  #wouldDeadlock(locked: LockedFile, lock: Lock): boolean {
    let holder = lock.family === 'fcntl' ? conflictIn(locked.held, lock) : undefined;
    for (let steps = 0; holder && steps < DEADLOCK_STEPS; steps++) {
      const { owner } = holder;
      if (owner === lock.owner) return true;
      [holder] = this.files.flatMap(({ waiting, held }) =>
        [...waiting].flatMap(
          (wanted) => (wanted.family === 'fcntl' && wanted.owner === owner && conflictIn(held, wanted)) || [],
        ),
      );
    }
    return false;
  }
}
