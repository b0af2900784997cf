/** `dbfs doctor`. It runs in the command's process, and asks the daemon only for what the daemon knows better. */
import { closeSync, existsSync, openSync, statfsSync, statSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { codeOf, messageOf } from '../../base/thrown.js';
import { findDaemon } from '../client/find-daemon.js';
import type { Transport } from '../client/transport.js';
import { isRootUser, type Home } from '../home.js';
import type { Finding, MountListing, Status } from '../protocol.js';
import { formatSize } from '../size.js';
import { checkProcess, checkVersion } from './process.js';
import { checkCommand } from './command.js';
import { checkUpdatedb } from './updatedb.js';
import { checkUploads } from './uploads.js';

const MiB = 1024 * 1024;
const LEAST_FREE = 100 * MiB;
const COMFORTABLY_FREE = 1024 * MiB;

export async function diagnose(daemon: Transport): Promise<Finding[]> {
  const cluster = findDaemon();
  const { home, name } = cluster;
  let status: Status | undefined;
  const running = await attempt('daemon', async () => {
    status = await daemon.get<Status>('/api/dbfs/status');
    const { pid, root, driver } = status;
    return [
      {
        level: 'ok',
        subject: 'daemon',
        message: `The daemon "${name}" (pid ${pid}) serves ${root} with the ${driver} driver.`,
      },
    ];
  });
  const isUp = running.every(({ level }) => level === 'ok');
  if (isAnotherUsers(home)) {
    const seen = status ? [checkVersion(status), ...(await attempt('mounts', () => checkAsGuest(daemon)))] : [];
    return [...checkCommand(), ...running, ...seen];
  }
  const rest = await Promise.all([
    attempt('daemon', () => checkProcess(cluster, status)),
    attempt('state', async () =>
      isUp ? (await daemon.get<{ findings: Finding[] }>('/api/dbfs/doctor')).findings : offline(home),
    ),
    isUp ? attempt('host paths', () => checkHostPaths(daemon)) : [],
    attempt('disk', () => Promise.resolve([checkDisk(home)])),
    attempt('uploads', () => checkUploads(home)),
    attempt('updatedb', () => Promise.resolve(checkUpdatedb(status?.allowOther ?? false))),
  ]);
  return [checkFuse(), ...checkCommand(), ...running, ...rest.flat()];
}

async function attempt(subject: string, check: () => Promise<Finding[]>): Promise<Finding[]> {
  try {
    return await check();
  } catch (error) {
    return [{ level: 'problem', subject, message: messageOf(error) }];
  }
}

async function checkHostPaths(daemon: Transport): Promise<Finding[]> {
  const { mounts } = await daemon.get<{ mounts: MountListing[] }>('/api/dbfs/mounts');
  return mounts.flatMap(({ mountPoint, hostFault }) => (hostFault ? [{ subject: mountPoint, ...hostFault }] : []));
}

function isAnotherUsers(home: Home): boolean {
  try {
    return !isRootUser() && statSync(home.dir).uid !== process.geteuid?.();
  } catch (error) {
    return codeOf(error) === 'EACCES';
  }
}

/** What the user of another's daemon may know. They need no FUSE of their own. */
async function checkAsGuest(daemon: Transport): Promise<Finding[]> {
  const { mounts } = await daemon.get<{ mounts: MountListing[] }>('/api/dbfs/mounts');
  const ask = 'the daemon\'s user or root can run "dbfs doctor"';
  const verdicts = {
    ok: { level: 'ok', message: 'The daemon has seen no fault.' },
    connecting: { level: 'warning', message: `Azure has not answered yet; ${ask} for the cause.` },
    failing: { level: 'problem', message: `Its requests fail; ${ask} for the cause.` },
  } as const;
  return [
    ...mounts.map(({ mountPoint, health, hostFault }) => ({ subject: mountPoint, ...(hostFault ?? verdicts[health]) })),
    {
      level: 'ok',
      subject: 'state',
      message: `Credentials, disk space and uploads were not checked; ${ask} for those.`,
    },
  ];
}

function checkFuse(): Finding {
  const problem = (message: string): Finding => ({ level: 'problem', subject: 'FUSE', message });
  try {
    closeSync(openSync('/dev/fuse', 'r+'));
  } catch (error) {
    return codeOf(error) !== 'EACCES'
      ? problem('/dev/fuse is missing or blocked; run "sudo modprobe fuse", or give the container --device /dev/fuse.')
      : problem('This user may not open /dev/fuse; run "sudo chmod 666 /dev/fuse", which is its usual mode.');
  }
  if (isRootUser()) return { level: 'ok', subject: 'FUSE', message: '/dev/fuse opens.' };
  if (!(process.env.PATH ?? '').split(delimiter).some((dir) => existsSync(join(dir, 'fusermount3')))) {
    return problem('fusermount3 is not on the PATH; run "sudo apt-get install fuse3".');
  }
  return { level: 'ok', subject: 'FUSE', message: '/dev/fuse opens, and fusermount3 is there.' };
}

async function offline(home: Home): Promise<Finding[]> {
  if (!existsSync(home.database)) return [];
  const [{ default: pino }, { openSharedState }, { checkAccess }] = await Promise.all([
    import('pino'),
    import('../shared-state.js'),
    import('./access.js'),
  ]);
  const log = pino({ enabled: false });
  const state = openSharedState(home, log);
  return checkAccess({ ...state, log }).finally(() => state.database.close());
}

function checkDisk(home: Home): Finding {
  let dir = home.dir;
  while (!existsSync(dir)) dir = dirname(dir);
  const { bavail, bsize } = statfsSync(dir);
  const free = bavail * bsize;
  const message = `${formatSize(free)} is free for ${home.dir}`;
  if (free >= COMFORTABLY_FREE) return { level: 'ok', subject: 'disk', message: `${message}.` };
  const level = free < LEAST_FREE ? 'problem' : 'warning';
  return {
    level,
    subject: 'disk',
    message: `${message}, where files are staged while they are written; free some space.`,
  };
}
