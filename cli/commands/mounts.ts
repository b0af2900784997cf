import type { Command } from 'commander';
import type { Mounted, MountListing, Notices } from '../../daemon/protocol.js';
import { daemon, examples, showNotices, whileUploading } from '../command.js';
import { print, printJson, printTable } from '../terminal.js';
import { mountRequest, printUnderstood, withMountFlags, type TypedFlags } from './mount-request.js';

export function registerMountCommands(program: Command): void {
  withMountFlags(program.command('mount'))
    .description('mount an Azure container, or a folder in one, on this machine')
    .addHelpText(
      'after',
      examples(
        "dbfs mount wasbs://data@ACCOUNT.blob.core.windows.net /mnt/data --account-key '{{secrets/lake/key}}'",
        'dbfs mount abfss://data@ACCOUNT.dfs.core.windows.net/raw /mnt/raw --identity cli --read-only',
      ),
    )
    .action(mountAction('mount'));

  withMountFlags(program.command('update-mount'))
    .description("replace a mount's source, credential and flags; open files stay open if the source stays")
    .addHelpText(
      'after',
      examples("dbfs update-mount wasbs://data@ACCOUNT.blob.core.windows.net /mnt/data --sas '{{secrets/lake/sas}}'"),
    )
    .action(mountAction('update'));

  program
    .command('unmount')
    .description('finish its uploads and remove a mount from this machine; the data in Azure stays')
    .argument('<mount-point>')
    .option('--force', 'also while files are open')
    .addHelpText('after', examples('dbfs unmount /mnt/data'))
    .action(async (mountPoint: string, { force }: { force?: true }) => {
      showNotices(await whileUploading(daemon().post<Notices>('/api/dbfs/mounts/unmount', { mountPoint, force })));
      print(`${mountPoint} has been unmounted.`);
    });

  program
    .command('mounts')
    .description('list the mounts, each with its health and last error')
    .option('--json', 'print JSON')
    .addHelpText('after', examples("dbfs mounts --json | jq -r '.[].mountPoint'"))
    .action(async ({ json }: { json?: true }) => {
      const { mounts } = await daemon().get<{ mounts: MountListing[] }>('/api/dbfs/mounts');
      if (json) return printJson(mounts);
      printTable([['MOUNT POINT', 'SOURCE', 'MODE', 'HEALTH'], ...mounts.map(row)]);
      for (const { mountPoint, lastError, hostFault } of mounts) {
        if (hostFault) print(hostFault.message);
        if (lastError) print(`Last error of ${mountPoint}, at ${lastError.time}: ${lastError.message}`);
      }
    });

  program
    .command('refresh-mounts')
    .description(
      "make this machine's daemons read mounts, secrets and lists of containers again, and forget cached metadata",
    )
    .addHelpText('after', examples('dbfs refresh-mounts'))
    .action(async () => {
      showNotices(await daemon().post<Notices>('/api/dbfs/mounts/refresh'));
      print('Mounts have been refreshed.');
    });
}

function mountAction(route: string): (source: string, mountPoint: string, flags: TypedFlags) => Promise<void> {
  return async (source, mountPoint, flags) => {
    const request = await mountRequest(source, mountPoint, flags);
    if (flags.dryRun) return printUnderstood(request);
    const mounted = await daemon().post<Mounted>(`/api/dbfs/mounts/${route}`, request);
    showNotices(mounted);
    print(`${mounted.source} is at ${mounted.path}`);
  };
}

function row(mount: MountListing): string[] {
  const { mountPoint, source, readOnly, writeBack, syncAppendsSeconds, owner, health } = mount;
  const mode = [
    readOnly ? 'read-only' : writeBack ? 'write-back' : 'read-write',
    mount.sharedLocks && 'shared-locks',
    mount.localLocks && 'local-locks',
    syncAppendsSeconds && `sync-appends=${syncAppendsSeconds}`,
    owner && `owner=${owner}`,
    mount.enforcePermissions && 'enforce-permissions',
    mount.allContainers && 'all-containers',
    mount.fstab && `fstab=${mount.hostPath}`,
  ];
  return [mountPoint, source, mode.filter(Boolean).join(','), health];
}
