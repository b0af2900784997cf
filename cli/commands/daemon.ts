import { Option, type Command } from 'commander';
import { messageOf } from '../../base/thrown.js';
import { ApiError } from '../../daemon/client/transport.js';
import { locateCluster } from '../../daemon/home.js';
import type { Status, Stopped } from '../../daemon/protocol.js';
import { daemon, examples, showNotices, UsageError, whileUploading } from '../command.js';
import { print, printJson, printTable } from '../terminal.js';
import { flagsIn, flagWords, launchOf, readSettings, withDaemonFlags, type DaemonFlags } from './daemon-settings.js';

export function registerDaemonCommands(program: Command): void {
  const group = program
    .command('daemon')
    .description('run, start, restart, stop or ask after the daemon')
    .addHelpText('after', examples('dbfs daemon start'));

  withDaemonFlags(group.command('run'))
    .description('run in the foreground, with the log on standard error, until SIGTERM or Ctrl-C')
    .addOption(new Option('--background').hideHelp())
    .addOption(new Option('--serve').hideHelp())
    .addHelpText('after', examples('dbfs daemon run --allow-other --apply /etc/dbfs/mounts.yaml'))
    .action(async ({ background = false, serve, ...flags }: DaemonFlags & { background?: boolean; serve?: true }) => {
      if (serve) return serveForKeeper();
      const settings = readSettings(flags);
      const { runDaemon } = await import('../../daemon/process/run.js');
      await runDaemon(settings, launchOf(flags), background);
    });

  withDaemonFlags(group.command('start'))
    .description('run in the background, and return once the filesystem can be used')
    .addHelpText(
      'after',
      examples('dbfs daemon start', 'dbfs daemon start --cluster etl --root /dbfs-etl --host-mnt off'),
    )
    .action(async (flags: DaemonFlags) => {
      const settings = readSettings(flags);
      const { startInBackground } = await import('../../daemon/process/background.js');
      const { lastFlags } = await import('../../daemon/process/last-flags.js');
      const [last, { variables }] = [lastFlags(settings.cluster), launchOf(flags)];
      await startInBackground(settings, variables);
      const missing = flagWords(
        flagsIn(Object.fromEntries(Object.entries(last).filter(([name]) => !variables[name]))),
      ).join(' ');
      if (missing) showNotices({ notices: [`The last run had ${missing}, and this one does not.`] });
      const { root, pid } = await daemon().get<Status>('/api/dbfs/status');
      print(`DBFS is at ${root} (pid ${pid}, log in ${settings.cluster.log}).`);
    });

  withDaemonFlags(group.command('restart'))
    .description('hand all open files to the code that is installed now; flags that are not given stay as they were')
    .option('--wait <seconds>', 'how long to wait for calls that cannot be handed over', parseSeconds, 300)
    .addHelpText('after', examples('dbfs daemon restart', 'dbfs daemon restart --memory 1GiB'))
    .action(async ({ wait, ...flags }: DaemonFlags & { wait: number }) => {
      await (await import('./daemon-restart.js')).restartDaemon(flags, wait);
    });

  group
    .command('stop')
    .description('finish uploads, unmount and exit')
    .addHelpText('after', examples('dbfs daemon stop'))
    .action(async () => {
      const { askKeeper } = await import('../../daemon/process/keeper-socket.js');
      if ((await askKeeper(locateCluster(), { type: 'stop-if-down' }))?.type === 'stopped') {
        const fix = 'start and stop it to finish its uploads and clear its host paths';
        throw new Error(`The daemon has stopped, but nothing was serving; ${fix}.`);
      }
      const stopped = await whileUploading(daemon().post<Stopped>('/api/dbfs/stop')).catch(explainNothingToStop);
      showNotices(stopped);
      if (stopped.failure) throw new Error(stopped.failure);
      print('The daemon has stopped.');
    });

  group
    .command('status')
    .description('exit 0 if the filesystem answers, and say how the daemon runs')
    .option('--json', 'print JSON')
    .addHelpText('after', examples('until dbfs daemon status; do sleep 1; done'))
    .action(async ({ json }: { json?: true }) => {
      const status = await daemon().get<Status>('/api/dbfs/status').catch(explainOutage);
      if (json) return printJson(status);
      printTable([
        ['Cluster', `${status.cluster} (pid ${status.pid}, dbfs ${status.version}, since ${status.startedAt})`],
        ['Root', `${status.root} (${status.driver} driver)`],
        ['Host mounts', status.hostMnt ?? 'off'],
        ['State', status.home],
        ['TCP', status.listen ?? 'off'],
      ]);
    });

  group
    .command('token')
    .description('print the bearer token for --listen')
    .option('--rotate', 'replace it first; the old one stops working at once')
    .addHelpText('after', examples('DATABRICKS_TOKEN=$(dbfs daemon token)'))
    .action(async ({ rotate }: { rotate?: true }) => {
      print((await daemon().post<{ token: string }>('/api/dbfs/token', { rotate })).token);
    });
}

/** Whatever keeps it from starting is the keeper's to report, even if it is that the code does not load. */
async function serveForKeeper(): Promise<void> {
  const keeper = await (await import('../../daemon/process/keeper-link.js')).KeeperLink.open();
  try {
    await (await import('../../daemon/process/serve.js')).serve(readSettings({}), keeper);
  } catch (error) {
    await keeper.send({ type: 'failed', cause: messageOf(error) });
    process.exit(1);
  }
}

function parseSeconds(text: string): number {
  if (/^\d{1,7}$/.test(text.trim())) return Number(text);
  throw new UsageError(`--wait cannot be "${text}"; give a whole number of seconds.`);
}

async function explainOutage(error: unknown): Promise<never> {
  if (!(error instanceof ApiError && error.errorCode === 'DAEMON_NOT_ANSWERING')) throw error;
  const { askKeeper } = await import('../../daemon/process/keeper-socket.js');
  const keeper = await askKeeper(locateCluster(), { type: 'describe' }).catch(() => undefined);
  if (keeper?.type !== 'described' || keeper.outage === null) throw error;
  throw new Error(`Nothing serves the mount, and the daemon keeps trying to. ${keeper.outage}`);
}

function explainNothingToStop(error: unknown): never {
  if (!(error instanceof ApiError && error.errorCode === 'DAEMON_NOT_RUNNING')) throw error;
  const { name, home } = locateCluster();
  throw new Error(
    `No daemon of cluster ${name} is running in ${home.dir}; if one has crashed, start and stop it to finish its uploads and clear its mounts.`,
  );
}
