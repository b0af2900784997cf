/** Finds out what a path names, whichever way it is spelled. */
import { posix } from 'node:path';
import { FILESYSTEM_TYPE, type HostMount } from '../../fuse/drivers/host-mounts.js';
import type { Warming } from '../../fuse/warm.js';
import { mountPointFor } from '../../mounts/definition/mount-point.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { DaemonError, invalid } from '../daemon-error.js';
import type { ClientDisk } from './client-disk.js';
import { roleAmong, type Location } from './site.js';
import { parsePath } from './parse-path.js';

/** The places that one command can reach. */
export interface Places {
  readonly disk: ClientDisk;
  inDbfs(path: string): Promise<Location>;
  atUri(uri: string): Promise<Location>;
  /** Fills the cache with what lies at these DBFS paths. */
  warm(paths: readonly string[], warming: Warming): Promise<void>;
  mountPoints(): readonly string[];
  /** The device number of the FUSE mount, by which it is known under any path and in any mount namespace. */
  device(): string | undefined;
}

/** How a path with no scheme is read, unless it lies within a mount point or leads into the filesystem. */
export type BarePaths =
  /** `cp` and `mv` at a shell. */
  | 'local'
  /** The other commands at a shell: a relative one is refused. */
  | 'absolute-dbfs'
  /** `dbutils`: as on Databricks, a relative one starts at the DBFS root. */
  | 'dbfs';

export async function locate(places: Places, text: string, bare: BarePaths): Promise<Location> {
  const { kind, path } = parsePath(text);
  if (kind === 'uri') return { ...(await places.atUri(path)), mustBeFolder: /\/(\?.*sig=.*)?$/s.test(path) };
  const local = kind === 'file' || (kind === 'bare' && (await isHostPath(places, path, bare)));
  return { ...(await (local ? onDisk(places, path) : places.inDbfs(path))), mustBeFolder: path.endsWith('/') };
}

async function isHostPath(places: Places, path: string, bare: BarePaths): Promise<boolean> {
  const [{ disk }, normal, absolute] = [places, posix.normalize(path), path.startsWith('/')];
  if (places.mountPoints().some((point) => isWithin(normal, point))) return false;
  if (bare === 'local') return assertTopExists(disk, normal).then(() => true);

  // A name that the client cannot resolve, for whatever cause, counts as lying where its folder does.
  const [mounts, real, parent, start] = await Promise.all([
    disk.mounts(),
    disk.realPath(path, true),
    disk.realPath(posix.dirname(path), true),
    absolute ? normal : disk.realPath('.'),
  ]);
  const isInside = (host: string): boolean => holderOf(mounts, host)?.type === FILESYSTEM_TYPE;
  if (isInside(real) || isInside(posix.join(parent, posix.basename(path)))) return true;
  if (!isInside(start) && (absolute || bare === 'dbfs')) return false;
  const fix = `write dbfs:${posix.resolve('/', path)} for a DBFS path or file:${real} for a local one`;
  throw invalid(`${path} leads to ${real}, which is outside DBFS; ${fix}.`);
}

/** A misspelt mount or a forgotten "dbfs:" would otherwise fill the local disk and look like success. */
async function assertTopExists(disk: ClientDisk, path: string): Promise<void> {
  const top = /^(\/mnt|\/Volumes(\/[^/]+){0,2})?\/[^/]+/.exec(path)?.[0];
  if (top === undefined || (await disk.stat(top))) return;
  const fix = `write dbfs:${path} for a DBFS path or file:${path} for a local one, and see "dbfs mounts"`;
  throw new DaemonError('RESOURCE_DOES_NOT_EXIST', `${top} is not a mount point and does not exist locally; ${fix}.`);
}

function holderOf(mounts: readonly HostMount[], path: string): HostMount | undefined {
  const holders = mounts.filter(({ point }) => isWithin(path, point));
  return holders.sort((a, b) => a.point.length - b.point.length).at(-1);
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

  const holder = holderOf(mounts, path);
  const points = mounts.map(({ point }) => point);
  if (holder?.type !== FILESYSTEM_TYPE) return { ...local, role: roleAmong(points, path) };

  const shown = posix.join(holder.root, posix.relative(holder.point, path));
  if (holder.device === places.device()) return { ...(await places.inDbfs(shown)), link };
  // Another daemon's mount points cannot be seen from here, so each folder that could be one counts as one.
  return { ...local, role: roleAmong(mountPointFor(shown) === shown ? [shown] : [], shown) };
}
