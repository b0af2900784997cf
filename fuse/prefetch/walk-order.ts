/** The files that a depth-first walk comes to, as far as listings have shown them. It makes no request. */
import { childPath, listingKey } from '../../mounts/stores/paths.js';
import type { Entry } from '../../mounts/stores/store.js';
import type { Version } from '../cache/block-cache.js';
import type { Inode } from '../tree/inode.js';
import { listedAfter } from '../tree/listing.js';
import type { Mount } from '../tree/mount.js';
import type { ListAhead } from './list-ahead.js';

/** A tree may hold any number of folders with no file in them. */
const MOST_FOLDERS = 256;

export interface Upcoming {
  readonly path: string;
  /** Undefined if there is nothing to fetch. */
  readonly version: Version | undefined;
}

export function upcoming(mount: Mount, folder: string, file: Inode | Entry): Upcoming {
  const path = childPath(folder, file.name);
  if (file.kind !== 'file' || file.size === 0) return { path, version: undefined };
  if ('etag' in file) return { path, version: mount.version(path, file) };
  return { path, version: file.local || file.wasRead ? undefined : file.bytes.version };
}

/** It ends at the first folder that has not been listed yet. */
export function* filesAfter(start: Inode, listAhead: ListAhead): Generator<Upcoming, void> {
  const { mount } = start;
  let folders = 0;

  /** False if the walk cannot see beyond them. */
  function* filesAmong(path: string, entries: Iterable<Inode | Entry>): Generator<Upcoming, boolean> {
    for (const entry of entries) {
      if (entry.kind !== 'folder') {
        yield upcoming(mount, path, entry);
        continue;
      }
      const below = childPath(path, entry.name);
      const listed = 'pages' in entry && entry.pages ? listedAfter(entry, '') : listAhead.peek(below);
      if (!listed || ('mount' in entry && entry.mount !== mount) || ++folders > MOST_FOLDERS) return false;
      if (!(yield* filesAmong(below, listed))) return false;
    }
    return true;
  }

  for (let at = start, folder = at.parent; folder?.mount === mount; at = folder, folder = at.parent) {
    if (!folder.pages || !(yield* filesAmong(folder.path, listedAfter(folder, listingKey(at))))) return;
  }
}
