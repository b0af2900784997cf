/** The checks that keep the daemon from ever touching its own mount, and its state private. */
import { chmodSync, mkdirSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FILESYSTEM_TYPE, hostMounts } from '../../fuse/drivers/host-mounts.js';
import { isWithin, overlap } from '../../mounts/stores/paths.js';
import { codeOf } from '../../base/thrown.js';
import { DaemonError, invalid } from '../daemon-error.js';
import type { Settings } from '../settings.js';

const MOST_LINKS = 40;
/** The mode of the folders on other users' way to a socket. */
export const PASSABLE = 0o711;

/** Whether a dbfs daemon, live or dead, would have to answer for this path. Symlinks in it are not followed. */
export function isOnDbfs(path: string): boolean {
  return hostMounts().some(({ type, point }) => type === FILESYSTEM_TYPE && isWithin(path, point));
}

/** Like realpath, but the path need not exist, and no dbfs mount is looked into. */
function canonical(path: string, links = 0): string {
  if (path === '/') return path;
  const parent = canonical(dirname(path), links);
  const joined = join(parent, basename(path));
  if (links > MOST_LINKS || isOnDbfs(joined)) return joined;
  try {
    return canonical(resolve(parent, readlinkSync(joined)), links + 1);
  } catch {
    return joined;
  }
}

/** Makes the cluster's folder, and returns the settings with the paths spelled as the kernel spells them. */
export function preparePlaces(settings: Settings): Settings {
  const { home, dir } = settings.cluster;
  const root = canonical(settings.root);
  const hostMnt = settings.hostMnt && canonical(settings.hostMnt);
  const own = { DBFS_HOME: home.dir, DBFS_KEY_FILE: home.keyFile, '--host-mnt': hostMnt, Node: process.execPath };
  const named = { '--tls-cert': settings.tlsCert, '--tls-key': settings.tlsKey, '--cache-dir': settings.cacheDir };
  for (const [name, path] of Object.entries({ ...own, ...named })) {
    if (path === undefined) continue;
    if (isWithin(path, settings.root) || isWithin(canonical(path), root)) {
      throw invalid(`${name} (${path}) lies inside the root ${root}, which the mount would cover; move one of them.`);
    }
    if (isOnDbfs(canonical(path))) throw invalid(`${name} (${path}) lies on a dbfs mount; choose a local folder.`);
  }
  for (const [name, path] of Object.entries({ '--root': root, '--host-mnt': hostMnt })) {
    if (path !== undefined && isWithin(path, canonical(home.dir))) {
      throw invalid(`${name} (${path}) lies inside DBFS_HOME, which holds only the daemon's state; move one of them.`);
    }
  }
  if (!isOnDbfs(root)) assertEmpty(root);
  try {
    makePrivate(home.dir);
    mkdirSync(dir, { recursive: true, mode: 0o700 });
  } catch (error) {
    if (error instanceof DaemonError) throw error;
    throw invalid(`The folder ${dir} cannot be made (${codeOf(error)}); set DBFS_HOME to a folder that you can write.`);
  }
  return { ...settings, root, hostMnt };
}

/** For a folder that is about to show a mount. `settings` are those of `preparePlaces`. */
export function assertNotCovered(
  dir: string,
  { root, hostMnt, cluster, tlsCert, tlsKey, apply, cacheDir }: Settings,
): void {
  const own = {
    '--host-mnt': hostMnt,
    DBFS_KEY_FILE: cluster.home.keyFile,
    '--tls-cert': tlsCert,
    '--tls-key': tlsKey,
    '--apply': apply,
    '--cache-dir': cacheDir,
    Node: process.execPath,
    code: fileURLToPath(import.meta.url),
  };
  const [name, path] =
    Object.entries({ '--root': root, DBFS_HOME: cluster.home.dir }).find(([, place]) =>
      overlap(canonical(place), dir),
    ) ??
    Object.entries(own).find(([, place]) => place !== undefined && isWithin(canonical(place), dir)) ??
    [];
  if (name) throw invalid(`A mount at ${dir} would be in the way of the daemon's ${name} (${path}); move one of them.`);
}

function assertEmpty(root: string): void {
  let names: string[];
  try {
    names = readdirSync(root);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return;
    throw invalid(`The root ${root} is not a folder that you can use (${codeOf(error)}); give another --root.`);
  }
  if (names.length === 0) return;
  throw invalid(
    `The root ${root} is not empty, and the mount would hide ${names[0]}; empty it, or give another --root.`,
  );
}

function makePrivate(dir: string): void {
  mkdirSync(dirname(dir), { recursive: true });
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const { uid, mode } = statSync(dir);
  const sticky = (mode & 0o1000) !== 0;
  if (uid !== process.geteuid?.() || sticky) {
    throw invalid(
      `DBFS_HOME (${dir}) is shared or another user's; choose a folder of your own, such as a new one in it.`,
    );
  }
  // Another cluster may have opened it. home-access.ts decides that, once this one runs.
  if (mode & 0o077 && (mode & 0o777) !== PASSABLE) chmodSync(dir, 0o700);
}
