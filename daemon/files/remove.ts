import { posix } from 'node:path';
import { each } from '../../base/each.js';
import type { Watch } from '../../mounts/stores/store.js';
import { DaemonError, invalid } from '../daemon-error.js';
import { Inventory } from './inventory.js';
import type { Job } from './plan.js';
import type { Location, Site, SiteEntry } from './site.js';
import { walk } from './walk.js';

type Removal = Pick<Job, 'filter' | 'jobs' | 'counts' | 'report' | 'signal'>;

/** False if there was nothing to remove. A symlink goes itself, and a mount point is emptied but stays. */
export async function remove(location: Location, recursive: boolean, watch?: Watch): Promise<boolean> {
  const { site, path, role, link } = location;
  if (link) return link.site.remove(link.path, false, watch);
  assertHoldsNoMounts(location);
  if (recursive) return site.remove(path, true, watch);
  const entry = await site.stat(path);
  if (entry?.kind !== 'folder') return entry !== undefined && site.remove(path, false, watch);
  if (role === 'ordinary' && (await site.removeEmptyFolder(path))) return true;
  throw needsRecursion(location);
}

function assertHoldsNoMounts({ site, path, role }: Location): void {
  if (role !== 'above-mounts') return;
  throw invalid(`${site.show(path)} holds mounts, so it is never removed; name the things in it.`);
}

function needsRecursion({ site, path, role }: Location): Error {
  const state = role === 'ordinary' ? 'a folder that is not empty' : 'a mount point';
  return new DaemonError('IO_ERROR', `${site.show(path)} is ${state}; remove it recursively, with -r or recurse.`);
}

/** As `remove`, with a filter or as a dry run. */
export async function removeSelected(location: Location, recursive: boolean, removal: Removal): Promise<boolean> {
  const { filter, report, counts, signal } = removal;
  const { site, path: top } = location.link ?? location;
  if (!location.link) assertHoldsNoMounts(location);
  const own = location.link ? undefined : await site.stat(top);
  if (!own && !location.link) return false;
  if (own?.kind !== 'folder') {
    if (!filter.selects(posix.basename(top), false)) return true;
    await (report ? report(`delete ${site.show(top)}`) : remove(location, false));
    counts.removed++;
    return true;
  }
  const found = new Inventory();
  try {
    if (!recursive && location.role !== 'ordinary') throw needsRecursion(location);
    if (location.role === 'ordinary') found.add('', own);
    await walk({ site, top, enters: (path) => filter.enters(path), signal }, (path, entry) => {
      if (!recursive) throw needsRecursion(location);
      if (entry.kind !== 'left-out') found.add(path, entry);
    });
    await removeListed({ ...removal, site, top }, found, (path, { kind }) => filter.selects(path, kind === 'folder'));
    return true;
  } finally {
    found.close();
  }
}

/** Deletes only the versions that were listed, and then the chosen folders if that has left them empty. */
export async function removeListed(
  { site, top, jobs, counts, report, signal }: Removal & { readonly site: Site; readonly top: string },
  listed: Inventory,
  isChosen: (path: string, entry: SiteEntry) => boolean,
): Promise<void> {
  const staying = new Set<string>();
  const keepParents = (path: string): void => {
    for (let end = 0; end >= 0 && path !== ''; end = path.indexOf('/', end + 1)) staying.add(path.slice(0, end));
  };
  await each(listed.entries(), jobs, async ([path, entry]) => {
    signal?.throwIfAborted();
    if (!isChosen(path, entry)) return keepParents(path);
    if (entry.kind === 'folder') return;
    const file = posix.join(top, path);
    if (report) await report(`delete ${site.show(file)}`);
    else if (!(await site.removeVersion(file, entry.version)) && (await site.stat(file))) {
      throw new DaemonError('RESOURCE_CONFLICT', `${site.show(file)} has just changed, so it was kept; try again.`);
    }
    counts.removed++;
  });
  for (const level of listed.levels()) {
    await each(level, jobs, async ([path, entry]) => {
      signal?.throwIfAborted();
      if (staying.has(path) || !isChosen(path, entry)) return;
      const folder = posix.join(top, path);
      await (report ? report(`delete ${site.show(folder)}/`) : site.removeEmptyFolder(folder));
    });
  }
}
