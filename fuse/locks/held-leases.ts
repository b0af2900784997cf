/**
 * One mount's leases: renewing them, and keeping whoever has lost one from changing the store.
 *
 * A lease that has lapsed is not lost yet: Azure renews it unless somebody has taken it since. So a change first has such a
 * lease renewed. Once one is lost, its holders and what they have started are refused until they give the lock up. Changes
 * that are under way or queued then are refused too, whoever made them, since nothing there knows whose they are.
 */
import { LEASE_SECONDS, type Lease, type Leases } from '../../mounts/stores/leases.js';
import { FsError, ignore } from '../errors.js';
import { NEVER, type Mount } from '../tree/mount.js';

const RENEW_AFTER_MS = (LEASE_SECONDS * 1000) / 3;
/** The rest is for a request to arrive in. */
const TRUSTED_MS = LEASE_SECONDS * 1000 - 5_000;
const LOOK_EVERY_MS = 2_000;

/** Processes with their ancestors. Undefined stands for any. */
export type Lineage = ReadonlySet<number | undefined>;

export interface HeldLease {
  readonly lease: Lease;
  /** The processes that have locked under it. Undefined stands for any. */
  readonly holders: Set<number | undefined>;
  readonly lost: boolean;
}

interface Renewed extends HeldLease {
  lost: boolean;
  /** When the request left that last renewed it, by the monotonic clock and by the wall clock. */
  renewedAt: readonly [number, number];
  renewal?: Promise<void> | undefined;
}

const concerns = ({ holders }: HeldLease, lineage: Lineage): boolean =>
  lineage.has(undefined) || [...holders].some((holder) => holder === undefined || lineage.has(holder));

export class HeldLeases {
  readonly #mount: Mount;
  readonly #leases: Leases;
  readonly #held = new Map<HeldLease, Renewed>();
  /** Lost ones, until what was queued at their loss has failed. */
  readonly #fences = new Set<HeldLease>();
  readonly #timer: NodeJS.Timeout;
  #lastLoss: { readonly held: HeldLease; readonly at: number } | undefined;

  constructor(mount: Mount, leases: Leases) {
    this.#mount = mount;
    this.#leases = leases;
    leases.guardChanges((since) => this.#guard(since));
    this.#timer = setInterval(() => {
      for (const held of this.#olderThan(RENEW_AFTER_MS)) this.#renew(held).catch(ignore);
    }, LOOK_EVERY_MS).unref();
  }

  get all(): readonly HeldLease[] {
    return [...this.#held.keys()];
  }

  /** Changes are being refused for a loss, which only this process knows of. */
  get fencing(): boolean {
    return this.#fences.size > 0;
  }

  /** `own` is about to be given up for this one. */
  async take(path: string, type: Lease['type'], own: HeldLease | undefined): Promise<HeldLease | 'busy' | 'refused'> {
    const asked = this.#clocks();
    const lease = await this.#leases.take(path, type, own?.lease);
    return typeof lease === 'string' ? lease : this.#add({ lease, holders: new Set(), lost: false, renewedAt: asked });
  }

  /** For one that an earlier process took. It is renewed before anything is changed. */
  restore(held: HeldLease): HeldLease {
    return this.#add({ ...held, renewedAt: [NEVER, NEVER] });
  }

  /** What cannot be given back lapses. */
  async release(held: HeldLease): Promise<void> {
    if (this.#held.delete(held) && !held.lost) await this.#leases.release(held.lease).catch(ignore);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.all.map((held) => this.release(held)));
  }

  isHeldBy(lineage: Lineage): boolean {
    return this.all.some((held) => concerns(held, lineage));
  }

  /** Rejects if one of these processes has lost a lease. */
  async assertHeld(lineage: Lineage): Promise<void> {
    // One that cannot be renewed now holds up each attempt at the change.
    const lapsed = this.#olderThan(TRUSTED_MS).filter((held) => concerns(held, lineage));
    await Promise.allSettled(lapsed.map((held) => this.#renew(held)));
    const lost = this.all.find((held) => held.lost && concerns(held, lineage));
    if (lost) throw this.refusal(lost);
  }

  lose(held: HeldLease): void {
    const renewed = this.#held.get(held);
    if (!renewed || renewed.lost) return;
    renewed.lost = true;
    this.#mount.machinery.log.error({ path: this.#mount.locate(held.lease.path) }, 'A shared lock has been lost');
    this.#fences.add(held);
    this.#lastLoss = { held, at: performance.now() };
    const drained = (): Promise<void> => this.#mount.outbox.settled('').catch(drained);
    void drained().then(() => this.#fences.delete(held));
  }

  refusal({ lease }: HeldLease): FsError {
    const where = this.#mount.locate(lease.path);
    return new FsError('EIO', `The lock on ${where} has lapsed, and another machine may have taken it.`);
  }

  #add(held: Renewed): HeldLease {
    this.#held.set(held, held);
    return held;
  }

  #guard(since: number): Promise<void> | undefined {
    const lapsed = this.#olderThan(TRUSTED_MS);
    if (lapsed.length === 0 && !this.#lastLoss) return undefined;
    return Promise.all(lapsed.map((held) => this.#renew(held))).then(() => {
      const [fence] = this.#lastLoss && this.#lastLoss.at >= since ? [this.#lastLoss.held] : this.#fences;
      if (fence) throw this.refusal(fence);
    });
  }

  #renew(held: Renewed): Promise<void> {
    const ask = async (): Promise<void> => {
      const asked = this.#clocks();
      if (await this.#leases.renew(held.lease)) held.renewedAt = asked;
      else this.lose(held);
    };
    return (held.renewal ??= ask().finally(() => (held.renewal = undefined)));
  }

  #clocks(): [number, number] {
    return [this.#mount.machinery.now(), Date.now()];
  }

  /** By either clock: the monotonic one stands still while the machine sleeps, and the other can be set back. */
  #olderThan(ms: number): Renewed[] {
    const [now, wall] = this.#clocks();
    return [...this.#held.values()].filter(
      ({ lost, renewedAt }) => !lost && Math.max(now - renewedAt[0], wall - renewedAt[1]) > ms,
    );
  }
}
