/** `flock` and `fcntl` locks, by the rules of Linux. */

export const END_OF_FILE = 2n ** 63n - 1n;

export interface Lock {
  /** The two kinds do not see each other. */
  readonly family: 'flock' | 'fcntl';
  readonly owner: bigint;
  readonly type: 'shared' | 'exclusive' | 'none';
  readonly start: bigint;
  /** The last byte. */
  readonly end: bigint;
  /** Part of a lock that was taken on the whole file. Only such a one gets a lease. */
  readonly whole: boolean;
  readonly process: number | undefined;
  /** The id of the handle that it was taken through. */
  readonly handle: number;
}

const sameOwner = (a: Lock, b: Lock): boolean => a.family === b.family && a.owner === b.owner;
const overlaps = (a: Lock, b: Lock): boolean => a.start <= b.end && b.start <= a.end;

export function conflictIn(held: readonly Lock[], lock: Lock): Lock | undefined {
  if (lock.type === 'none') return undefined;
  return held.find(
    (other) =>
      other.family === lock.family &&
      other.owner !== lock.owner &&
      overlaps(lock, other) &&
      (lock.type === 'exclusive' || other.type === 'exclusive'),
  );
}

/** What is held once the lock has taken the place of its owner's others in its range. */
export function withLock(held: readonly Lock[], lock: Lock): Lock[] {
  let merged = lock;
  const rest = held.flatMap((other): Lock[] => {
    if (!sameOwner(lock, other)) return [other];
    if (other.type === lock.type && other.start <= lock.end + 1n && lock.start <= other.end + 1n) {
      const start = other.start < merged.start ? other.start : merged.start;
      const end = other.end > merged.end ? other.end : merged.end;
      merged = { ...merged, start, end, whole: merged.whole || other.whole };
      return [];
    }
    if (!overlaps(lock, other)) return [other];
    const sides = [
      { ...other, end: lock.start - 1n },
      { ...other, start: lock.end + 1n },
    ];
    return sides.filter(({ start, end }) => start <= end);
  });
  return lock.type === 'none' ? rest : [...rest, merged];
}
