import { LRUCache } from 'lru-cache';
import type { Inode } from '../../fuse/tree/inode.js';

const MOST_FILES = 10_000;

/** When the store last changed it, in milliseconds. An mtime would not do, since it can be set back. */
export const changedAt = ({ ctimeNs }: Inode): number => Number(ctimeNs / 1_000_000n);

/**
 * The SDKs hold a download's ranges to one version by `Last-Modified`, which counts whole seconds. So each version that is
 * shown under a path gets a later second than the one shown before it.
 */
export class VersionDates {
  readonly #shown = new LRUCache<string, { version: string; second: number }>({ max: MOST_FILES });

  of(path: string, file: Inode): Date {
    const [last, version] = [this.#shown.get(path), file.kind === 'folder' ? '' : file.version];
    const second =
      last?.version === version ? last.second : Math.max(Math.floor(changedAt(file) / 1000), (last?.second ?? 0) + 1);
    this.#shown.set(path, { version, second });
    return new Date(second * 1000);
  }
}
