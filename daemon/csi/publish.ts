/**
 * A published volume is a bind mount of one folder. The kernel's mount table is its only record, so the plugin keeps no
 * state, and the keeper's FUSE connection carries it through a restart or a crash of the serving process.
 */
import { constants, lstatSync, mkdirSync, mkdtempSync, realpathSync, rmdirSync } from 'node:fs';
import { open, stat, statfs, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { printable } from '../../base/printable.js';
import { codeOf, messageOf } from '../../base/thrown.js';
import { FILESYSTEM_TYPE, topMountAt, type HostMount } from '../../fuse/drivers/host-mounts.js';
import { isWithin, segments } from '../../mounts/stores/paths.js';
import type { Transport } from '../client/transport.js';
import { bindFolder, rebindFolder, unbindFolder } from '../mounts/bind.js';
import type { MountListing, Status } from '../protocol.js';
import { CsiError } from './protocol.js';
import type { Publication } from './requests.js';

const O_PATH = 0o10000000;

/** Asked again, it leaves a working volume alone, and replaces one that an ended daemon or a removed folder has left dead. */
export async function publish(daemon: Transport, publication: Publication): Promise<void> {
  const { path, target: given, flags } = publication;
  const target = canonical(given);
  if (!target) throw new CsiError('FAILED_PRECONDITION', `${printable(dirname(given))} does not exist for the plugin.`);
  const there = topMountAt(target);
  if (!there)
    return staged(daemon, publication, (from) => {
      if (!lstatSync(target, { throwIfNoEntry: false })?.isDirectory()) mkdirSync(target, 0o750);
      return bindFolder(from, target, flags);
    });
  if (isVolume(there) && !(await answers(target))) {
    return staged(daemon, publication, (from) => rebindFolder(from, target, flags)).catch((error: unknown) => {
      // After any final code, older kubelets try to remove the folder of a volume that a pod still has.
      throw new CsiError('UNAVAILABLE', messageOf(error));
    });
  }
  const isSame = there.root.replace(/\/\/deleted$/, '') === path && there.flags.includes('ro') === flags.includes('ro');
  if (isVolume(there) && isSame) return;
  throw new CsiError('ALREADY_EXISTS', `${printable(target)} already shows another folder, or with other access.`);
}

/** It needs no daemon, and removes only an empty folder. Uploads that the pod has left go on. */
export async function unpublish(given: string): Promise<void> {
  const target = canonical(given);
  if (!target) return;
  while (isVolume(topMountAt(target))) await unbindFolder(target);
  try {
    rmdirSync(target);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

const isVolume = (mount: HostMount | undefined): boolean => mount?.type === FILESYSTEM_TYPE && mount.root !== '/';

/** As the mount table spells it. Undefined if its parent is missing. */
function canonical(target: string): string | undefined {
  try {
    return join(realpathSync(dirname(target)), basename(target));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Only `statfs` always reaches the daemon, and only `stat` asks whether the folder still exists. */
function answers(target: string): Promise<boolean> {
  return Promise.all([statfs(target), stat(target)]).then(
    () => true,
    () => false,
  );
}

async function rootFor(daemon: Transport, path: string): Promise<string> {
  const [{ root }, { mounts }] = await Promise.all([
    daemon.get<Status>('/api/dbfs/status'),
    daemon.get<{ mounts: MountListing[] }>('/api/dbfs/mounts'),
  ]);
  // The DBFS root is no such mount, since all the others lie in it.
  if (!mounts.some(({ mountPoint }) => mountPoint !== '/' && isWithin(path, mountPoint))) {
    throw new CsiError('NOT_FOUND', `${printable(path)} lies in no mount of this node; "dbfs mounts" lists them.`);
  }
  if (topMountAt(root)?.type === FILESYSTEM_TYPE) return root;
  const fix = "give both containers that folder's parent at the same path, with mount propagation";
  throw new CsiError('FAILED_PRECONDITION', `The plugin does not see the daemon's filesystem at ${root}; ${fix}.`);
}

/** Stands for what was opened, whatever becomes of its name. Also in a child process. */
const pathOf = ({ fd }: FileHandle): string => `/proc/${process.pid}/fd/${fd}`;

/** One name at a time, each from the descriptor of the last, so that no symlink is followed whenever it is put there. */
async function openFolder(root: string, path: string): Promise<FileHandle> {
  const flags = O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW;
  let folder = await open(root, flags);
  let reached = '';
  for (const name of segments(path)) {
    const parent = folder;
    reached += `/${name}`;
    try {
      folder = await open(`${pathOf(parent)}/${name}`, flags);
    } catch (error) {
      throw refusal(printable(reached), codeOf(error));
    } finally {
      await parent.close();
    }
  }
  return folder;
}

function refusal(path: string, code: string | undefined): CsiError {
  if (code === 'ENOENT') return new CsiError('NOT_FOUND', `${path} does not exist; make it with "dbfs mkdirs".`);
  if (code === 'ENOTDIR') return new CsiError('INVALID_ARGUMENT', `${path} is a file or a symlink; name a folder.`);
  return new CsiError('UNAVAILABLE', `${path} cannot be opened (${code}); "dbfs doctor" and the daemon's log say why.`);
}

/**
 * A bind mount gets its flags only after it has been made, and by then its copy has reached the kubelet without them. So
 * the volume is copied from a first one that has them. That is private, lest what is mounted in one pod show in another.
 */
async function staged(
  daemon: Transport,
  { path, flags }: Publication,
  use: (from: string) => Promise<void>,
): Promise<void> {
  // Only its parent keeps other users out of a mount point.
  const parent = mkdtempSync(join(realpathSync(tmpdir()), 'dbfs-csi-'));
  const stage = join(parent, 'stage');
  try {
    mkdirSync(stage);
    const folder = await openFolder(await rootFor(daemon, path), path);
    await bindFolder(pathOf(folder), stage, [...flags, 'private']).finally(() => folder.close());
    await use(stage);
  } finally {
    await unpublish(stage);
    rmdirSync(parent);
  }
}
