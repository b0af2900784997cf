import type { BlockCache } from '../../fuse/cache/block-cache.js';

const MIB = 1024 * 1024;
/** Node and the daemon's code, which the budget does not count. */
const BEYOND_THE_BUDGET = 128 * MIB;
const LEAST_SHARE = 1 / 8;
const STEP_SHARE = 1 / 16;
const LOOK_EVERY_MS = 100;

/** What the cache may hold while all else in the process takes `others`. It grows back only well clear of the limit. */
export function cacheCapacity(present: number, others: number, budget: number): number {
  const step = budget * STEP_SHARE;
  const room = Math.floor((budget + BEYOND_THE_BUDGET - others) / step) * step;
  return Math.max(budget * LEAST_SHARE, room < present ? room : Math.max(present, room - step));
}

/** Has the cache give way while something else is large, such as a full table of inodes. Returns what ends that. */
export function watchMemory(cache: BlockCache, budget: number): () => void {
  const look = (): void => {
    const { capacity, largest, resident } = cache;
    if (capacity === largest && resident < budget * STEP_SHARE) return;
    cache.resize(cacheCapacity(capacity, process.memoryUsage.rss() - resident, budget));
  };
  const timer = setInterval(look, LOOK_EVERY_MS).unref();
  return () => clearInterval(timer);
}
