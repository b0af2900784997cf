/**
 * All locks of a daemon. Each change is written to a ledger before its caller is answered, so that they outlive the serving
 * process, whether it hands over or crashes.
 */
import type { Logger } from 'pino';
import { z } from 'zod';
import { Ledger } from '../../base/ledger.js';
import { errorCode } from '../errors.js';
import type { Mount } from '../tree/mount.js';
import type { Lock } from './lock.js';
import type { LockedFile } from './locked-file.js';
import { MountLocks } from './mount-locks.js';

const bigint = z
  .string()
  .regex(/^-?\d+$/)
  .transform(BigInt);
/** Null where it is not known. */
const pid = z
  .int()
  .nullable()
  .transform((id) => id ?? undefined);
const type = z.enum(['shared', 'exclusive']);

const Row = z.strictObject({
  version: z.literal(1),
  point: z.string(),
  store: z.string(),
  paths: z.array(z.string()),
  inodes: z.array(z.int()),
  held: z.array(
    z.strictObject({
      family: z.enum(['flock', 'fcntl']),
      owner: bigint,
      type: z.enum([...type.options, 'none']),
      start: bigint,
      end: bigint,
      whole: z.boolean(),
      process: pid,
      handle: z.int(),
    }),
  ),
  leases: z.array(
    z.strictObject({
      path: z.string(),
      type,
      blob: z.string(),
      id: z.string(),
      holders: z.array(pid),
      lost: z.boolean(),
    }),
  ),
});

function rowOf(
  { point, store }: Mount,
  { paths, inodes, leases }: LockedFile,
  held: readonly Lock[],
): z.input<typeof Row> {
  return {
    version: 1,
    point,
    store: store.id,
    paths: [...paths],
    inodes: [...inodes],
    held: held.map(({ family, owner, type, start, end, whole, process, handle }) => {
      const range = { start: String(start), end: String(end) };
      return { family, owner: String(owner), type, ...range, whole, process: process ?? null, handle };
    }),
    leases: leases.map(({ lease: { path, type, blob, id }, holders, lost }) => {
      return { path, type, blob, id, holders: [...holders].map((holder) => holder ?? null), lost };
    }),
  };
}

const noFile = (): Promise<void> => Promise.resolve();

export class Locks {
  readonly #mounts = new WeakMap<Mount, MountLocks>();
  readonly #attached: () => Mount[];
  readonly #log: Logger;
  #ledger: Ledger<z.input<typeof Row>> | undefined;

  constructor(attached: () => Mount[], log: Logger) {
    this.#attached = attached;
    this.#log = log;
  }

  /** A change of locks that is under way, in words. */
  get obstacle(): string | undefined {
    const busy = this.#attached().find((mount) => this.of(mount).busy);
    return busy && `a lock in ${busy.point}`;
  }

  of(mount: Mount): MountLocks {
    const locks = this.#mounts.get(mount) ?? new MountLocks(mount, (file, held) => this.#record(mount, file, held));
    this.#mounts.set(mount, locks);
    return locks;
  }

  /** For a descriptor that was open at a crash, of which only the ids of its inode and its handle are left. */
  async dropOrphans(inode: number, matches: (lock: Lock) => boolean): Promise<void> {
    for (const locks of this.#attached().map((mount) => this.of(mount))) {
      const locked = locks.files.find(({ inodes, held }) => inodes.has(inode) && held.some(matches));
      if (locked) await locks.drop(locked, matches, noFile);
    }
  }

  /** Takes on the locks of the last process. It changes nothing, and throws if the ledger cannot be read. */
  restore(file: string): void {
    for (const { point, store, paths, inodes, held, leases } of Ledger.read(file, Row).values()) {
      const mount = this.#attached().find((each) => each.point === point && each.store.id === store);
      const restored = leases.map(({ holders, lost, ...lease }) => ({ lease, holders: new Set(holders), lost }));
      if (mount) this.of(mount).restore(paths, inodes, held, restored);
    }
  }

  /** Begins a new ledger, and gives back the leases that no lock needs any more. */
  keepIn(file: string): { remove(): void } {
    const ledger = (this.#ledger = new Ledger(file, (error) => {
      this.#log.warn({ code: errorCode(error) }, 'Locks cannot be recorded, so they would not outlive a crash');
    }));
    for (const locks of this.#attached().map((mount) => this.of(mount))) {
      for (const locked of locks.files) {
        ledger.set(locked.id, rowOf(locks.mount, locked, locked.held));
        queueMicrotask(() => void locks.drop(locked, () => false, noFile));
      }
    }
    ledger.flush();
    return ledger;
  }

  /** The ledger does not hear of a lease's loss when it happens, which the next process would find out again. */
  #record(mount: Mount, file: LockedFile, held: readonly Lock[]): void {
    const isGone = mount.closed || held.length + file.leases.length === 0;
    this.#ledger?.set(file.id, isGone ? null : rowOf(mount, file, held));
    this.#ledger?.flush();
  }
}
