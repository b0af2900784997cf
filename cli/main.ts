/** The `dbfs` command. Whatever is slow to load is imported by the action that needs it. */
import { Command, CommanderError } from 'commander';
import { locateCluster } from '../daemon/home.js';
import { version } from '../daemon/version.js';
import { codeOf, messageOf } from '../base/thrown.js';
import { examples, UsageError } from './command.js';
import { registerCsiCommand } from './commands/csi.js';
import { registerDaemonCommands } from './commands/daemon.js';
import { registerDoctorCommand } from './commands/doctor.js';
import { registerMountsFileCommands } from './commands/mounts-file.js';
import { registerMountCommands } from './commands/mounts.js';
import { registerRunCommand } from './commands/run.js';
import { registerSecretCommands } from './commands/secrets.js';
import { registerSelftestCommand } from './commands/selftest.js';
import { registerServiceCommands } from './commands/service.js';
import { registerStatsCommand } from './commands/stats.js';
import { registerTraceCommands } from './commands/trace.js';
import { registerUploadCommands } from './commands/uploads.js';
import { registerCompletion } from './completion.js';
import { registerFileCommands } from './files/commands.js';
import { registerSparkConf } from './commands/spark-conf.js';
import { warn } from './terminal.js';
import { usageSentence } from './usage.js';

const program: Command = new Command('dbfs')
  .description('The Databricks File System for any Linux machine: Azure storage as folders under /mnt.')
  .version(version())
  .option('--cluster <name>', 'which of this machine\'s daemons to run or talk to (DBFS_CLUSTER, default: "default")')
  .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
  .configureOutput({ outputError: (text) => warn(usageSentence(program, text)) })
  .exitOverride()
  .hook('preAction', (root) => {
    const { cluster } = root.opts<{ cluster?: string }>();
    if (cluster !== undefined) process.env.DBFS_CLUSTER = cluster;
    assertClusterName();
  })
  .addHelpText(
    'after',
    examples(
      'dbfs daemon start',
      'dbfs secrets create-scope lake && dbfs secrets put-secret lake key',
      "dbfs mount wasbs://data@ACCOUNT.blob.core.windows.net /mnt/data --account-key '{{secrets/lake/key}}'",
    ),
  );

registerDaemonCommands(program);
registerServiceCommands(program);
registerMountCommands(program);
registerFileCommands(program);
registerSecretCommands(program);
registerUploadCommands(program);
registerMountsFileCommands(program);
registerDoctorCommand(program);
registerSelftestCommand(program);
registerStatsCommand(program);
registerTraceCommands(program);
registerCsiCommand(program);
registerSparkConf(program);
registerRunCommand(program);
registerCompletion(program);

function assertClusterName(): void {
  try {
    locateCluster();
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

/** The API words these refusals exactly as Databricks does, for notebooks match on them. A person also needs the fix. */
function withFix(message: string): string {
  const fixes: [RegExp, string][] = [
    [/^Directory already mounted: .*$/, 'use "dbfs update-mount", or another mount point'],
    [/^Directory not mounted: .*$/, '"dbfs mounts" lists the mount points'],
    [/^Secret does not exist with scope: \S+ and key: \S+$/, '"dbfs secrets list-secrets" shows the keys of a scope'],
  ];
  const fix = fixes.find(([refusal]) => refusal.test(message))?.[1];
  return fix ? `${message}; ${fix}.` : message;
}

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error: Error) => {
  if (codeOf(error) !== 'EPIPE') warn(`The output could not be written: ${error.message}.`);
  process.exit(codeOf(error) === 'EPIPE' ? 0 : 1);
});

try {
  // For a line of type fuse.dbfs, mount(8) gives a source in place of a command.
  const [first = '', , ...rest] = process.argv.slice(2);
  const isCommand = first.startsWith('-') || program.commands.some((command) => command.name() === first);
  const isMountHelper = !isCommand && (first.includes('://') || rest.includes('-o'));
  await (isMountHelper ? (await import('./fstab/mount-helper.js')).runMountHelper(program) : program.parseAsync());
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    warn(withFix(messageOf(error)));
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
}
