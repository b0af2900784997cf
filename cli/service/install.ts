/** `dbfs service install` and `uninstall`. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../base/thrown.js';
import { readUpdatedbConf, UPDATEDB_CONF, withoutPruning, withPruning } from '../../daemon/doctor/updatedb.js';
import { isRootUser, locateCluster } from '../../daemon/home.js';
import { askKeeper } from '../../daemon/process/keeper-socket.js';
import { preparePlaces } from '../../daemon/process/places.js';
import { showNotices } from '../command.js';
import { readSettings, type DaemonFlags } from '../commands/daemon-settings.js';
import { print } from '../terminal.js';
import { isSystemdRunning, systemctl } from './systemctl.js';
import { commandWords, placeVariables, unitFolder, unitName, unitText, WRITTEN_BY, type Scope } from './unit.js';

/** mount(8) prefers this to mount.fuse, which needs dbfs and Node on a bare PATH. */
const MOUNT_HELPER = '/sbin/mount.fuse.dbfs';

export async function installService(scope: Scope, flags: DaemonFlags): Promise<void> {
  assertMay(scope);
  const [name, text] = [unitName(), unitText(scope, flags)];
  // What the daemon would refuse at the next boot is refused now.
  preparePlaces(readSettings(flags));
  await systemctl(scope, ['--version']);
  const file = join(unitFolder(scope), name);
  const notices: string[] = [];
  if (existsSync(file) && !isOurs(file)) {
    writeFileSync(`${file}.old`, readFileSync(file));
    notices.push(`The unit that was there is now ${file}.old.`);
  }
  mkdirSync(unitFolder(scope), { recursive: true });
  writeFileSync(file, text, { mode: 0o644, flush: true });
  await systemctl(scope, ['enable', name]);
  print(`${file} is written and enabled.`);
  if (scope === 'system') notices.push(...prepareMachine());
  else notices.push('It runs while you are logged in; after "loginctl enable-linger" it runs from boot on.');

  const start = `"systemctl ${scope === 'user' ? '--user ' : ''}start ${name}"`;
  if (!isSystemdRunning(scope)) notices.push('systemd is not running, so nothing was started.');
  else if (await askKeeper(locateCluster(), { type: 'describe' })) {
    notices.push(
      `The daemon that is running goes on as it was. To take these flags now, run "dbfs daemon stop" and ${start}.`,
    );
  } else {
    await systemctl(scope, ['start', name]);
    print('The daemon has started.');
  }
  showNotices({ notices });
}

export async function uninstallService(scope: Scope): Promise<void> {
  assertMay(scope);
  const [name, folder] = [unitName(), unitFolder(scope)];
  const file = join(folder, name);
  if (!existsSync(file)) return print(`There is no ${file}, so there is nothing to undo.`);
  const isRunning = isSystemdRunning(scope);
  // Without its unit, a daemon would not be given the time to finish its uploads.
  await systemctl(scope, ['disable', ...(isRunning ? ['--now'] : []), name]);
  rmSync(file, { force: true });
  if (isRunning) await systemctl(scope, ['daemon-reload']);
  if (scope === 'system' && !readdirSync(folder).some((other) => /^dbfs(@.+)?\.service$/.test(other))) {
    if (isOurs(MOUNT_HELPER)) rmSync(MOUNT_HELPER);
    editUpdatedbConf(withoutPruning);
  }
  print(
    `${name} is ${isRunning ? 'stopped and ' : ''}removed. Mounts and secrets stay in ${locateCluster().home.dir}.`,
  );
}

function assertMay(scope: Scope): void {
  if (scope === 'system' && !isRootUser()) {
    throw new Error("The machine's service needs root; use sudo, or add --user for a service of your own.");
  }
}

function isOurs(file: string): boolean {
  return existsSync(file) && readFileSync(file, 'utf8').includes(WRITTEN_BY);
}

/** Resolves to notices. The service works without either part, as where /usr is read-only. */
function prepareMachine(): string[] {
  const word = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
  const variables = Object.entries(placeVariables()).map(
    ([name, value]) => `[ -n "$${name}" ] || export ${name}=${word(value)}`,
  );
  const script = ['#!/bin/sh', WRITTEN_BY, ...variables, `exec ${commandWords().map(word).join(' ')} "$@"`, ''];
  const steps = {
    [MOUNT_HELPER]: () => writeFileSync(MOUNT_HELPER, script.join('\n'), { mode: 0o755 }),
    [UPDATEDB_CONF]: () => editUpdatedbConf(withPruning),
  };
  return Object.entries(steps).flatMap(([file, write]) => {
    try {
      write();
      return [];
    } catch (error) {
      return `${file} could not be written (${messageOf(error)}).`;
    }
  });
}

function editUpdatedbConf(edit: (conf: string) => string): void {
  const conf = readUpdatedbConf();
  if (conf === undefined || edit(conf) === conf) return;
  if (edit(conf) === '') rmSync(UPDATEDB_CONF);
  else writeFileSync(UPDATEDB_CONF, edit(conf), { flush: true });
}
