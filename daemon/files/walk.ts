import { posix } from 'node:path';
import { each } from '../../base/each.js';
import type { Site, SiteEntry } from './site.js';

const FOLDERS_AT_ONCE = 32;

/** Gets each entry with its path from the top, a folder before what is in it. */
export type Visit = (path: string, entry: SiteEntry) => void | Promise<void>;

interface Walk {
  readonly site: Site;
  readonly top: string;
  readonly enters: (folder: string) => boolean;
  readonly signal: AbortSignal | undefined;
}

/** Lists only the folders that it enters. */
export async function walkByFolder({ site, top, enters, signal }: Walk, visit: Visit): Promise<void> {
  for (let level = ['']; level.length > 0;) {
    const folders = level;
    level = [];
    await each(folders, FOLDERS_AT_ONCE, async (folder) => {
      signal?.throwIfAborted();
      for await (const entry of site.list(posix.join(top, folder), true)) {
        signal?.throwIfAborted();
        // Not `join`: the name of a blob that is left out must stay as it is.
        const path = folder === '' ? entry.name : `${folder}/${entry.name}`;
        await visit(path, entry);
        if (entry.kind === 'folder' && enters(path)) level.push(path);
      }
    });
  }
}

/** Lists the whole tree at once where the site can, and then visits what lies in the other folders too. */
export async function walk(how: Walk, visit: Visit): Promise<void> {
  if (!how.site.walk) return walkByFolder(how, visit);
  for await (const [path, entry] of how.site.walk(how.top)) {
    how.signal?.throwIfAborted();
    await visit(path, entry);
  }
}
