import { locateCluster } from '../../daemon/home.js';
import type { Launch } from '../../daemon/process/keeper-protocol.js';
import { askKeeper } from '../../daemon/process/keeper-socket.js';
import { daemon, showNotices } from '../command.js';
import { print, warn } from '../terminal.js';
import { flagsIn, launchOf, type DaemonFlags } from './daemon-settings.js';

const TELL_OF_WAITING_AFTER_MS = 5000;

export async function restartDaemon(flags: DaemonFlags, waitSeconds: number): Promise<void> {
  const cluster = locateCluster();
  const running = await askKeeper(cluster, { type: 'describe' });
  if (running?.type !== 'described') return explainNoAnswer();
  const launch = launchOf({ ...flagsIn(running.launch.variables), ...changedVariables(running.launch), ...flags });

  let quietUntil = performance.now() + TELL_OF_WAITING_AFTER_MS;
  const restarted = await askKeeper(cluster, { type: 'restart', launch, patienceSeconds: waitSeconds }, (cause) => {
    if (performance.now() < quietUntil) return;
    quietUntil = Infinity;
    warn(`The daemon goes on serving while it waits for ${cause}.`);
  });
  if (restarted?.type !== 'restarted') return explainNoAnswer();
  showNotices(restarted);
  const pause = running.outage === null ? `, after a pause of ${restarted.pauseMs} ms` : '';
  print(`The daemon has restarted (pid ${restarted.pid}${pause}).`);
}

/** A variable that was already set when the daemon got its flags must not overrule them now. */
function changedVariables({ environment }: Launch): DaemonFlags {
  return flagsIn(
    Object.fromEntries(Object.entries(process.env).filter(([name, text]) => text?.trim() !== environment[name])),
  );
}

/** Asking for the status throws the usual sentence if no daemon runs at all. */
async function explainNoAnswer(): Promise<never> {
  await daemon().get('/api/dbfs/status');
  throw new Error('The daemon did not answer the request to restart; run "dbfs daemon stop" and start it again.');
}
