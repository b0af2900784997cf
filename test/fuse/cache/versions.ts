import { setImmediate } from 'node:timers/promises';
import { BLOCK_SIZE, type Version } from '../../../fuse/cache/block-cache.js';
import type { DiskCache } from '../../../fuse/cache/disk-cache.js';
import type { Spill } from '../../../fuse/cache/spill.js';
import type { Store } from '../../../mounts/stores/store.js';
import { MiB, noise } from '../../support/store-calls.js';

export const bytes = noise(2 * MiB);

/** A version whose bytes come in uneven chunks, in turns with other requests. Beyond 2 MiB they repeat. */
export function versionOf(size: number, shift = 0, chunk = 50_001) {
  const count = { bytes: 0, requests: 0, lengths: [] as number[] };
  const read: Store['read'] = async (_path, _etag, { offset, length }, sink, { signal } = {}) => {
    count.requests++;
    count.lengths.push(length);
    for (let at = offset; at < offset + length;) {
      await setImmediate();
      signal?.throwIfAborted();
      const part = bytes.subarray((shift + at) % bytes.length).subarray(0, Math.min(chunk, offset + length - at));
      count.bytes += part.length;
      sink(part);
      at += part.length;
    }
  };
  const version: Version = { store: { id: 's', read } as Store, path: `${shift}`, etag: '1', size, remote: true };
  return { version, count, shift };
}

export async function got(tier: DiskCache | Spill, key: string) {
  const into = Buffer.alloc(BLOCK_SIZE);
  return (await tier.get(key, [into.subarray(0, 8192), into.subarray(8192)])) ? into : undefined;
}
