/** The flags that `mount` and `update-mount` share, and the request that they spell. */
import type { Command } from 'commander';
import type { MountRequest } from '../../daemon/protocol.js';
import { mountFlags, type RequestedFlags } from '../../mounts/definition/mount-flags.js';
import { showNotices, UsageError } from '../command.js';
import { hadoopOptions, withOptionFlags, type OptionFlags } from '../hadoop-options.js';
import { print } from '../terminal.js';

export interface TypedFlags extends OptionFlags, RequestedFlags {
  readonly metadataTtl?: string;
  readonly syncAppends?: string;
  readonly dryRun?: true;
}

export function withMountFlags(command: Command): Command {
  return withOptionFlags(command)
    .argument('<source>', "wasbs:// or abfss://CONTAINER@ACCOUNT.HOST/FOLDER, or the portal's https:// URL")
    .argument(
      '<mount-point>',
      'a folder under /mnt, /Volumes/CATALOG/SCHEMA/VOLUME or /databricks-datasets; update-mount also takes /, the DBFS root',
    )
    .option('--read-only', 'refuse every change')
    .option('--write-back', 'let close return once a file is in the local journal')
    .option('--metadata-ttl <seconds>', 'let the cache answer for names and listings this long')
    .option('--shared-locks', 'also make O_EXCL exact across machines, and ask the store at every open')
    .option('--local-locks', 'keep flock and fcntl locks on this machine')
    .option('--sync-appends <seconds>', 'store a file that is open for appending this often')
    .option('--owner <user[:group]>', 'the owner of blobs that have none')
    .option('--enforce-permissions', 'let owners and modes decide who may do what, as on a local disk')
    .option(
      '--all-containers',
      'the source is an account, such as https://ACCOUNT.blob.core.windows.net; each container is a folder',
    )
    .option('--dry-run', 'print what was understood, with secrets hidden, and contact nothing')
    .addHelpText(
      'after',
      '\nA credential can be a reference, {{secrets/SCOPE/KEY}}, which keeps it out of the shell history.',
    );
}

export async function mountRequest(source: string, mountPoint: string, flags: TypedFlags): Promise<MountRequest> {
  const metadataTtlSeconds = seconds('--metadata-ttl', flags.metadataTtl);
  const syncAppendsSeconds = seconds('--sync-appends', flags.syncAppends);
  const how = mountFlags({ ...flags, metadataTtlSeconds, syncAppendsSeconds });
  return { source, mountPoint, options: await hadoopOptions(source, flags), ...how };
}

function seconds(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\s*\d+(\.\d+)?\s*s?\s*$/.test(text)) return parseFloat(text);
  throw new UsageError(`${flag} cannot be "${text}"; give a number of seconds, such as 60.`);
}

export async function printUnderstood(request: MountRequest): Promise<void> {
  const { defineMount } = await import('../../mounts/definition/definition.js');
  const { dryRunText } = await import('../../mounts/definition/dry-run.js');
  const { definition, notices } = defineMount(request);
  showNotices({ notices });
  dryRunText(definition).trimEnd().split('\n').forEach(print);
}
