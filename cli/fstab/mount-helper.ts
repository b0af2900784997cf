/** `dbfs SOURCE DIR -o OPTIONS`, as mount(8) calls it for the type fuse.dbfs. daemon/mounts/fstab-mounts.ts has the other half. */
import { realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { codeOf } from '../../base/thrown.js';
import { isRootUser } from '../../daemon/home.js';
import { bindFolder, setBindFlags, unbindFolder } from '../../daemon/mounts/bind.js';
import type { FstabMounted, FstabRequest } from '../../daemon/protocol.js';
import { FILESYSTEM_TYPE, topMountAt } from '../../fuse/drivers/host-mounts.js';
import { defineMount, isLiteralSecret } from '../../mounts/definition/definition.js';
import { daemon, showNotices, UsageError } from '../command.js';
import { mountRequest, printUnderstood } from '../commands/mount-request.js';
import { isBooting } from '../service/systemctl.js';
import { droppedFlags } from './dropped-flags.js';
import { parseOptions, type LineOptions } from './options.js';
import { ensureDaemon } from './start-daemon.js';

/** The daemon chooses the mount point. This one stands in for it while the line is checked. */
const ANY_POINT = '/mnt/fstab';

/** `program` lends its handling of wrong usage. */
export async function runMountHelper(program: Command): Promise<void> {
  await new Command('dbfs')
    .copyInheritedSettings(program)
    .argument('<source>')
    .argument('<dir>')
    .option('-o <options>', 'the options of the fstab line', (more, text: string) => `${text},${more}`, '')
    .option('-s', 'ignore unknown options')
    .option('-f', 'check the line, and mount nothing')
    .option('-n', 'ignored')
    .option('-v', 'ignored')
    .option('-t <type>', 'ignored')
    .action((source: string, dir: string, given: { o: string; s?: true; f?: true }) => {
      const { o, s, f } = { ...droppedFlags(), ...given };
      return mountLine(source, dir, parseOptions(o, s), f);
    })
    .parseAsync();
}

async function mountLine(source: string, typedDir: string, options: LineOptions, fake = false): Promise<void> {
  const { flags, bindFlags, readOnly, remount } = options;
  showNotices(options);
  if (options.cluster !== undefined) process.env.DBFS_CLUSTER = options.cluster;
  // With no line in fstab, mount(8) gives the kernel's name of the filesystem for a source.
  const hasSource = !remount || source.includes('://');
  const mount = hasSource ? await mountRequest(source, ANY_POINT, { ...flags, readOnly }) : undefined;
  if (mount && flags.dryRun) return printUnderstood(mount);
  const literals = mount && !flags.confFile ? Object.entries(defineMount(mount).definition.options) : [];
  if (literals.some(([key, value]) => isLiteralSecret(key, value))) {
    const fix = 'give a reference, {{secrets/SCOPE/KEY}}, or conf-file=FILE';
    showNotices({ notices: [`Every user can read a credential in fstab or on a command line; ${fix}.`] });
  }
  if (fake) return;
  if (!isRootUser()) {
    throw new Error(
      'Only root can mount a line of type fuse.dbfs; use sudo, add x-systemd.automount to the line, or use "dbfs mount".',
    );
  }
  const dir = folderAt(typedDir);
  if (remount && !isBound(dir)) throw new UsageError(`${dir} is not mounted, so it cannot be remounted.`);

  const { root } = await ensureDaemon(dir, options.allowOther);
  const mode = remount ? 'remount' : isBound(dir) ? 'keep' : 'mount';
  // The kernel refuses this while a file is open for writing, and then nothing has changed.
  if (remount && readOnly) await setBindFlags(dir, bindFlags);
  const request: FstabRequest = { dir, mode, readOnly, mount, booting: await isBooting() };
  const { mountPoint, notices = [] } = await daemon().post<FstabMounted>('/api/dbfs/fstab/mount', request);
  showNotices({ notices });
  let found: boolean;
  try {
    // `mount -a` cannot tell that the line is mounted, since the kernel names another source.
    if (!isBound(dir)) await bindFolder(join(root, mountPoint), dir, bindFlags);
    else if (topMountAt(dir)?.device !== topMountAt(root)?.device || topMountAt(dir)?.root !== mountPoint) {
      throw new Error(`${dir} shows a folder of another daemon, or of one that has ended; unmount it first.`);
    } else if (remount) await setBindFlags(dir, bindFlags);
  } finally {
    ({ found } = await daemon().post<{ found: boolean }>('/api/dbfs/fstab/finish', { dir }));
  }
  if (found) return;
  await unbindFolder(dir);
  throw new Error(`The mount for ${dir} was removed while it was being made; mount it again.`);
}

function isBound(dir: string): boolean {
  return topMountAt(dir)?.type === FILESYSTEM_TYPE;
}

/** As the kernel spells it. A dead mount cannot be looked at. */
function folderAt(typed: string): string {
  if (isBound(resolve(typed))) return resolve(typed);
  try {
    if (statSync(typed).isDirectory()) return realpathSync(typed);
  } catch (error) {
    throw new Error(
      `The folder ${typed} cannot be used (${codeOf(error)}); make it, or add X-mount.mkdir to the line.`,
    );
  }
  throw new Error(`${typed} is not a folder.`);
}
