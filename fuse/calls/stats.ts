import type { BlockCache } from '../cache/block-cache.js';
import type { InodeTable } from '../tree/inode-table.js';
import type { Mount } from '../tree/mount.js';
import type { Uploads } from './uploads.js';

export interface VfsStats {
  readonly inodes: number;
  readonly openFiles: number;
  readonly cacheBytes: number;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  readonly ahead: BlockCache['ahead'];
  readonly mounts: { point: string; openFiles: number; pendingUploads: number; failedUploads: number }[];
}

export function statsOf(inodes: InodeTable, cache: BlockCache, unsaved: Uploads, attached: Mount[]): VfsStats {
  const uploads = unsaved.list();
  const mounts = attached.map((mount) => {
    const { point } = mount;
    const own = uploads.filter(({ mountPoint }) => mountPoint === point);
    const failedUploads = own.filter(({ state }) => state === 'failed').length;
    return {
      point,
      openFiles: inodes.openIn(mount).length,
      pendingUploads: own.length - failedUploads,
      failedUploads,
    };
  });
  const openFiles = mounts.reduce((sum, mount) => sum + mount.openFiles, 0);
  return {
    inodes: inodes.size,
    openFiles,
    cacheBytes: cache.bytes,
    cacheHits: cache.hits,
    cacheMisses: cache.misses,
    ahead: cache.ahead,
    mounts,
  };
}
