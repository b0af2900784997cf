/** Which mount a storage URI goes through when it has no credential of its own, as with Databricks' external locations. */
import { posix } from 'node:path';
import { isWithin, overlap } from '../stores/paths.js';
import type { Access, MountDefinition } from './definition.js';
import { MOUNT_FOLDERS } from './mount-point.js';
import { KEYS } from './options/keys.js';

export interface Cover {
  readonly mountPoint: string;
  /** The mount's folder, and the place that was asked for, which is spelt as in DBFS. */
  readonly folder: string;
  readonly path: string;
}

const ENDPOINT_KEYS = [KEYS.endpoint, KEYS.blobEndpoint, KEYS.dfsEndpoint];

/** An endpoint that the caller names is another server, unless it is the mount's too. */
function isSameContainer(named: Access, mount: Access): boolean {
  const [a, b] = [named, mount].map(({ source }) => `${source.container}@${source.host.replace('.dfs.', '.blob.')}`);
  if (a !== b) return false;
  if (!ENDPOINT_KEYS.some((key) => key in named.options)) return true;
  return named.blobEndpoint === mount.blobEndpoint && named.dfsEndpoint === mount.dfsEndpoint;
}

/** `path` is absolute, from the container's root. The mount of the deepest folder wins, and then the first by name. */
export function coverOf(mounts: readonly MountDefinition[], named: Access, path: string): Cover | undefined {
  if (named.signIn !== 'anonymous') return undefined;
  return mounts
    .filter((mount) => isSameContainer(named, mount) && isWithin(path, `/${mount.source.folder}`))
    .map(({ mountPoint, source: { folder } }) => ({
      mountPoint,
      folder,
      path: posix.join(mountPoint, posix.relative(`/${folder}`, path)),
    }))
    .filter((cover) => cover.mountPoint !== '/' || !MOUNT_FOLDERS.some((hiding) => overlap(cover.path, hiding)))
    .sort((a, b) => b.folder.length - a.folder.length || (a.mountPoint < b.mountPoint ? -1 : 1))[0];
}
