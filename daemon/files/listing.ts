import { posix } from 'node:path';
import { codeOf } from '../../base/thrown.js';
import { DaemonError } from '../daemon-error.js';
import type { ListingRow } from './protocol.js';
import type { SiteEntry, Location, Site } from './site.js';

const PAGE_ROWS = 1000;

/** Undefined if the symlink leads nowhere. A store that fails to say where it leads is a failure. */
export function linkTarget(site: Site, path: string): Promise<SiteEntry | undefined> {
  return site.stat(path).catch((error: unknown) => {
    const impossible = error instanceof Error && 'errorCode' in error && error.errorCode === 'INVALID_PARAMETER_VALUE';
    const closed = site.id === 'file:' && codeOf(error) === 'EACCES';
    if (impossible || closed || ['ELOOP', 'ENAMETOOLONG', 'EINVAL'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  });
}

/** DBFS's interfaces know no symlinks, so one is shown as what it leads to, if anything. */
export async function followed(site: Site, path: string, entry: SiteEntry): Promise<SiteEntry> {
  const target = entry.kind === 'symlink' ? await linkTarget(site, path) : undefined;
  return target ? { ...target, name: entry.name } : entry;
}

export async function existing({ site, path }: Location): Promise<SiteEntry> {
  const entry = await site.stat(path);
  if (!entry) throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${site.show(path)} does not exist.`);
  return entry;
}

/** What `ls` shows, page by page and in no order: a folder's entries, or the one file. */
export async function* listing(location: Location): AsyncGenerator<ListingRow[], void, undefined> {
  const { site } = location;
  const listed = (path: string, { kind, size, mtimeMs }: SiteEntry): ListingRow => {
    const slash = kind === 'folder' ? '/' : '';
    const name = posix.basename(path) + slash;
    return { path: site.show(path) + slash, name, size: slash ? 0 : size, modificationTime: Math.floor(mtimeMs) };
  };
  const top = await existing(location);
  if (top.kind !== 'folder') return yield [listed(location.path, top)];
  const rows: ListingRow[] = [];
  for await (const entry of site.list(location.path)) {
    const path = posix.join(location.path, entry.name);
    rows.push(listed(path, await followed(site, path, entry)));
    if (rows.length === PAGE_ROWS) yield rows.splice(0);
  }
  yield rows;
}
