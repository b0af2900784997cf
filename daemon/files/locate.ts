/** Finds out what a path names, whichever way it is spelled. */
import { posix } from 'node:path';
import { FILESYSTEM_TYPE } from '../../fuse/drivers/host-mounts.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { DaemonError } from '../daemon-error.js';
import type { ClientDisk } from './client-disk.js';
import { roleAmong, type Location } from './site.js';
import { parseSpelling } from './spelling.js';

/** The places that one command can reach. */
export interface Places {
  readonly disk: ClientDisk;
  inDbfs(path: string): Promise<Location>;
  atUri(uri: string): Promise<Location>;
  mountPoints(): readonly string[];
  /** The device number of the FUSE mount, by which it is known under any path and in any mount namespace. */
  device(): string | undefined;
}

/** `bare` says where a path with no scheme lies, unless it is within a mount point. */
export async function locate(places: Places, text: string, bare: 'dbfs' | 'file'): Promise<Location> {
  const { kind, path } = parseSpelling(text);
  if (kind === 'uri') return { ...(await places.atUri(path)), mustBeFolder: /\/(\?.*sig=.*)?$/s.test(path) };
  const local = kind === 'file' || (kind === 'bare' && bare === 'file' && (await isLocal(places, path)));
  return { ...(await (local ? onDisk(places, path) : places.inDbfs(path))), mustBeFolder: path.endsWith('/') };
}

async function isLocal(places: Places, path: string): Promise<boolean> {
  if (!path.startsWith('/')) return true;
  const normal = posix.normalize(path);
  if (places.mountPoints().some((point) => isWithin(normal, point))) return false;

  // A misspelt mount or a forgotten "dbfs:" would otherwise fill the local disk and look like success.
  const top = /^(\/mnt)?\/[^/]+/.exec(normal)?.[0];
  if (top === undefined || (await places.disk.stat(top))) return true;
  const fix = `write dbfs:${normal} for a DBFS path or file:${normal} for a local one, and see "dbfs mounts"`;
  throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${top} is not a mount point and does not exist locally; ${fix}.`);
}

/** A local path that leads into the daemon's FUSE mount is the DBFS path that it shows. */
async function onDisk(places: Places, typed: string): Promise<Location> {
  const { disk } = places;
  const [path, parent, mounts] = await Promise.all([
    disk.realPath(typed),
    disk.realPath(posix.dirname(typed)),
    disk.mounts(),
  ]);
  const own = posix.join(parent, posix.basename(typed));
  const link = (await disk.stat(own, false))?.kind === 'symlink' ? { site: disk, path: own } : undefined;
  const local = { site: disk, path, link, aliases: [`file://${path}`], mustBeFolder: false };

  const holders = mounts.filter(({ point }) => isWithin(path, point));
  const holder = holders.sort((a, b) => a.point.length - b.point.length).at(-1);
  const points = mounts.map(({ point }) => point);
  if (holder?.type !== FILESYSTEM_TYPE) return { ...local, role: roleAmong(points, path) };

  const shown = posix.join(holder.root, posix.relative(holder.point, path));
  if (holder.device === places.device()) return { ...(await places.inDbfs(shown)), link };
  // Another daemon's mount points cannot be seen from here, so each folder right under its /mnt counts as one.
  return { ...local, role: roleAmong(posix.dirname(shown) === '/mnt' ? [shown] : [], shown) };
}
