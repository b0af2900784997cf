import { posix } from 'node:path';
import { codeOf } from '../../base/thrown.js';
import { DaemonError } from '../daemon-error.js';
import type { ListingRow } from './protocol.js';
import type { Described, SiteEntry, Location, Site } from './site.js';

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

function rowOf(site: Site, path: string, name: string, { kind, size, mtimeMs }: SiteEntry): ListingRow {
  const slash = kind === 'folder' ? '/' : '';
  const modificationTime = Math.floor(mtimeMs);
  return { path: site.show(path).replace(/\/?$/, slash), name: name + slash, size: slash ? 0 : size, modificationTime };
}

/** What `stat` shows. */
export async function described(location: Location): Promise<ListingRow> {
  const { site, path } = location;
  const entry: Described = await (site.describe?.(path) ?? existing(location));
  return { ...rowOf(site, path, posix.basename(path), entry), facts: entry.facts };
}

/** Each entry is named by its path from the folder. No symlink is entered. */
async function* below(site: Site, folder: string, from = ''): AsyncGenerator<SiteEntry, void, undefined> {
  if (site.walk) {
    for await (const [name, entry] of site.walk(folder)) if (entry.kind !== 'left-out') yield { ...entry, name };
    return;
  }
  const folders: string[] = [];
  for await (const entry of site.list(posix.join(folder, from))) {
    const name = posix.join(from, entry.name);
    if (entry.kind === 'folder') folders.push(name);
    yield { ...entry, name };
  }
  for (const name of folders) yield* below(site, folder, name);
}

/** What `ls` shows, page by page and in no order: a folder's entries, or the one file. */
export async function* listing(location: Location, recursive = false): AsyncGenerator<ListingRow[], void, undefined> {
  const { site, path: top } = location;
  const own = await existing(location);
  if (own.kind !== 'folder') return yield [rowOf(site, top, posix.basename(top), own)];
  const rows: ListingRow[] = [];
  for await (const entry of recursive ? below(site, top) : site.list(top)) {
    const path = posix.join(top, entry.name);
    rows.push(rowOf(site, path, entry.name, await followed(site, path, entry)));
    if (rows.length === PAGE_ROWS) yield rows.splice(0);
  }
  yield rows;
}
