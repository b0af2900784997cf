/** Finds or starts the daemon for a command that mount(8) runs, with next to no environment. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../../daemon/client/transport.js';
import { locateCluster } from '../../daemon/home.js';
import { startInBackground } from '../../daemon/process/background.js';
import { lastFlags } from '../../daemon/process/last-flags.js';
import type { Status } from '../../daemon/protocol.js';
import { daemon, showNotices } from '../command.js';
import { flagsIn, launchOf, readSettings } from '../commands/daemon-settings.js';
import { isSystemdRunning, startUninstalled, systemctl } from '../service/systemctl.js';
import { isInstalled, savedEnvironment, unitName, unitText } from '../service/unit.js';

/** Under the 90 s that systemd gives a mount. */
const START_LIMIT_MS = 60_000;
const STARTING = ['DAEMON_NOT_ANSWERING', 'INVALID_STATE', 'CONNECTION_LOST'];

export async function ensureDaemon(dir: string, allowOther: boolean): Promise<Status> {
  for (const [name, value] of Object.entries(savedEnvironment())) process.env[name] ??= value;
  let status = await statusOnceUp();
  if (!status) {
    // Of several lines that are mounted at once, one starts the daemon and the others fail to.
    const failure = await start(dir, allowOther).catch((error: Error) => error);
    status = await statusOnceUp();
    if (!status) throw failure ?? new Error('The daemon has ended right after its start; see its log.');
  }
  if (allowOther && !status.allowOther) throw notOpen();
  if (status.allowOther && !allowOther)
    showNotices({ notices: [`The daemon has --allow-other, so every user can use ${dir}.`] });
  return status;
}

/** Undefined if no daemon runs. */
async function statusOnceUp(): Promise<Status | undefined> {
  for (const deadline = performance.now() + START_LIMIT_MS; ; await sleep(200)) {
    try {
      return await daemon().get<Status>('/api/dbfs/status');
    } catch (error) {
      const code = error instanceof ApiError ? error.errorCode : '';
      if (code === 'DAEMON_NOT_RUNNING') return undefined;
      if (!STARTING.includes(code) || performance.now() > deadline) throw error;
    }
  }
}

/** systemd kills what a mount unit has started when that unit stops, so under it the daemon is always a service. */
async function start(dir: string, allowOther: boolean): Promise<undefined> {
  const hasSystemd = isSystemdRunning('system');
  if (hasSystemd && isInstalled()) return void (await systemctl('system', ['start', unitName()], START_LIMIT_MS));
  const flags = {
    ...(dir === '/mnt' && { hostMnt: 'off' }),
    ...flagsIn(lastFlags(locateCluster())),
    ...flagsIn(process.env),
  };
  const settings = readSettings(flags);
  if (allowOther && !settings.allowOther) throw notOpen();
  if (hasSystemd) await startUninstalled(unitName('dbfs-fstab'), unitText('system', flags), START_LIMIT_MS);
  else await startInBackground(settings, launchOf(flags).variables);
}

function notOpen(): Error {
  const fix =
    'run "dbfs daemon stop" if it runs, and then "dbfs service install --allow-other" or "dbfs daemon start --allow-other"';
  return new Error(`allow_other opens all mounts of a daemon to every user, so the daemon must have it too; ${fix}.`);
}
