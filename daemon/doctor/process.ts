/** The daemon's processes: whether they run the code that is installed, and have descriptors to spare. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Cluster } from '../home.js';
import type { DescriptorUse } from '../process/descriptor-use.js';
import { askKeeper } from '../process/keeper-socket.js';
import type { Finding, Status } from '../protocol.js';
import { version } from '../version.js';

/** Every request to Azure, every client and every file that is being written takes one. */
const COMFORTABLE_LIMIT = 2048;
const SHARE_USED = { warning: 0.8, problem: 0.95 } as const;
const LEAST_SPARE = 16;
const STOP_AND_START = 'when no job needs it, run "dbfs daemon stop" and start it again';

/** `status` is undefined if the daemon does not give it. */
export async function checkProcess(cluster: Cluster, status: Status | undefined): Promise<Finding[]> {
  const reply = await askKeeper(cluster, { type: 'describe' });
  const keeper = reply?.type === 'described' ? reply : undefined;
  const findings = status ? [checkVersion(status)] : [];
  if (keeper?.descriptors) findings.push(checkDescriptors(keeper.descriptors));
  if (keeper?.outage) {
    const message = `Nothing serves the mount. ${keeper.outage} It is tried again; mend that, or run "dbfs daemon stop".`;
    findings.push({ level: 'problem', subject: 'daemon', message });
  }
  return findings;
}

export function checkVersion(status: Status): Finding {
  const warning = (message: string): Finding => ({ level: 'warning', subject: 'version', message });
  const [theirs, ours] = [status.version, version()];
  const order = theirs.localeCompare(ours, 'en', { numeric: true });
  const older = `The daemon (dbfs ${theirs}) is older than this command (${ours})`;
  const fix = status.driver === 'kernel' ? 'run "dbfs daemon restart"' : STOP_AND_START;
  if (order < 0) return warning(`${older}; ${fix}.`);
  if (order > 0) return warning(`The daemon (dbfs ${theirs}) is newer than this command (${ours}); check your PATH.`);
  if (installedAt() > Date.parse(status.startedAt)) {
    return warning(`The daemon is older than this command, which was installed or built after it started; ${fix}.`);
  }
  return { level: 'ok', subject: 'version', message: `The daemon and this command are both dbfs ${ours}.` };
}

/** By ctime, since a package's files all have the same mtime. */
function installedAt(): number {
  const code = fileURLToPath(new URL('../..', import.meta.url));
  const files = readdirSync(code, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.js'));
  return Math.max(...files.map((name) => statSync(join(code, name)).ctimeMs));
}

function checkDescriptors({ open, limit }: DescriptorUse): Finding {
  const subject = 'descriptors';
  const use = `The daemon has ${open} file descriptors open, of the ${limit} that it may have`;
  const fix = 'raise its limit on open files (LimitNOFILE in its unit, or "ulimit -n" before it is started)';
  if (open >= limit * SHARE_USED.problem || limit - open < LEAST_SPARE) {
    return { level: 'problem', subject, message: `${use}, so calls fail or soon will; ${fix}.` };
  }
  const tight = open >= limit * SHARE_USED.warning || limit < COMFORTABLE_LIMIT;
  return { level: tight ? 'warning' : 'ok', subject, message: tight ? `${use}; ${fix}.` : `${use}.` };
}
