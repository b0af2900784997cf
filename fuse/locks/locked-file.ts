/**
 * The locks on one file, and the leases that they need: one for each of its names.
 *
 * The kernel would keep locks for each inode, and a file that another machine rewrites gets a new one. So they are kept
 * here, and go with the name from one version to the next.
 */
import pLimit from 'p-limit';
import { Deferred } from '../../base/deferred.js';
import type { Lease } from '../../mounts/stores/leases.js';
import { ignore } from '../errors.js';
import type { Mount } from '../tree/mount.js';
import type { HeldLease, HeldLeases } from './held-leases.js';
import type { Lock } from './lock.js';

/** Commits the locked file, where that is still known. Never rejects. */
export type Flush = () => Promise<void>;

interface Registry {
  readonly mount: Mount;
  /** Undefined where the store has none. */
  leases(): HeldLeases | undefined;
  /** Writes down that these locks are held, for the process that comes next. */
  record(file: LockedFile, held: readonly Lock[]): void;
}

export class LockedFile {
  /** The ids of the inodes through which it has been reached. */
  readonly inodes = new Set<number>();
  readonly waiting = new Set<Lock>();
  readonly #registry: Registry;
  readonly #inTurn = pLimit(1);
  #paths: readonly string[];
  #held: readonly Lock[];
  #leases: readonly HeldLease[];
  #changed = new Deferred();

  constructor(
    readonly id: number,
    registry: Registry,
    paths: readonly string[],
    held: readonly Lock[] = [],
    leases: readonly HeldLease[] = [],
  ) {
    this.#registry = registry;
    this.#paths = paths;
    this.#held = held;
    this.#leases = leases;
  }

  /** Empty once it has been removed. */
  get paths(): readonly string[] {
    return this.#paths;
  }

  get held(): readonly Lock[] {
    return this.#held;
  }

  get leases(): readonly HeldLease[] {
    return this.#leases;
  }

  /** Resolves when its locks next change. */
  get changed(): Promise<void> {
    return this.#changed.promise;
  }

  /** Makes `next()` the locks that are held. False if it gives none, if another machine is in the way, or if nobody waits. */
  change(
    next: () => readonly Lock[] | undefined,
    flush: Flush,
    holders: (number | undefined)[] = [],
    caller?: { readonly aborted?: boolean },
  ): Promise<boolean> {
    return this.#inTurn(async () => {
      const held = next();
      if (!held || !(await this.#alignLeases(held, flush))) return false;
      // Its file may be closed already, and then nothing would ever give the lock up.
      if (caller?.aborted) return this.#alignLeases(this.#held, flush).then(() => false);
      for (const lease of this.#leases) for (const holder of holders) lease.holders.add(holder);
      this.#registry.record(this, (this.#held = held));
      this.#changed.resolve();
      this.#changed = new Deferred();
      return true;
    });
  }

  /** Locks that are given up are gone from this machine whatever the store says. A lease that cannot follow is lost. */
  async shrink(next: () => readonly Lock[], flush: Flush): Promise<void> {
    // The kernel tells of a close only once, so a crash from here on must not bring the lock back.
    if (this.#leases.length > 0) this.#registry.record(this, next());
    if (await this.change(next, flush).catch(ignore)) return;
    for (const lease of this.#leases) this.#registry.leases()?.lose(lease);
    await this.change(next, flush).catch(ignore);
  }

  /** Its leases follow at the next change. */
  moveTo(paths: readonly string[]): void {
    this.#paths = paths;
    this.#registry.record(this, this.#held);
  }

  /** False if another machine is in the way. */
  async #alignLeases(held: readonly Lock[], flush: Flush): Promise<boolean> {
    const { mount } = this.#registry;
    const type = mount.leasesLocks && this.#paths.length > 0 ? leaseTypeFor(held) : undefined;
    const before = this.#leases;
    const leases = type || before.length > 0 ? this.#registry.leases() : undefined;
    if (!leases || (type && before.some(({ lost }) => lost))) return true;
    const kept = before.filter(({ lease }) => lease.type === type && this.#paths.includes(lease.path));
    if (type !== 'exclusive' && before.some((each) => !each.lost && !kept.includes(each))) {
      await this.#storeAll(flush, leases);
    }
    const taken: HeldLease[] = [];
    try {
      for (const path of this.#paths.filter((each) => !kept.some(({ lease }) => lease.path === each)).sort()) {
        const own = before.find(({ lease }) => lease.path === path);
        const lease = type && (await leases.take(path, type, own));
        if (lease === 'busy') return false;
        if (lease && lease !== 'refused') taken.push(lease);
      }
      for (const holder of before.flatMap(({ holders }) => [...holders]))
        for (const each of taken) each.holders.add(holder);
      this.#leases = [...kept, ...taken];
      return true;
    } finally {
      const surplus = [...before, ...taken].filter((each) => !this.#leases.includes(each));
      await Promise.all(surplus.map((each) => leases.release(each)));
    }
  }

  /** The next holder must see what this one wrote: to the locked file, and to any that it has closed. */
  async #storeAll(flush: Flush, leases: HeldLeases): Promise<void> {
    const { mount } = this.#registry;
    await flush();
    await mount.finished('closes');
    await mount.outbox.settled('').catch(() => this.#leases.forEach((each) => leases.lose(each)));
  }
}

function leaseTypeFor(held: readonly Lock[]): Lease['type'] | undefined {
  const whole = held.filter((lock) => lock.whole);
  if (whole.length === 0) return undefined;
  return whole.some(({ type }) => type === 'exclusive') ? 'exclusive' : 'shared';
}
