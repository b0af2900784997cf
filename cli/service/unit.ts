/** The systemd unit of one daemon: docker/dbfs.service, with this installation's paths and the flags that were given. */
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { parse } from 'dotenv';
import { DEFAULT_CLUSTER, locateCluster, locateHome } from '../../daemon/home.js';
import { packageFile } from '../../daemon/version.js';
import { UsageError } from '../command.js';
import { flagsIn, flagWords, launchOf, readSettings, type DaemonFlags } from '../commands/daemon-settings.js';

export type Scope = 'system' | 'user';

const ENVIRONMENT_FILE = '/etc/dbfs/environment';
export const WRITTEN_BY = '# Written by "dbfs service install".';

export function unitName(stem = 'dbfs'): string {
  const { name } = locateCluster();
  return name === DEFAULT_CLUSTER ? `${stem}.service` : `${stem}@${name}.service`;
}

export function unitFolder(scope: Scope): string {
  return scope === 'system' ? '/etc/systemd/system' : join(userConfig(), 'systemd/user');
}

/** What the machine's unit reads from its EnvironmentFile. */
export function savedEnvironment(): Record<string, string> {
  return existsSync(ENVIRONMENT_FILE) ? parse(readFileSync(ENVIRONMENT_FILE)) : {};
}

/** Whether the machine has a unit for this home's daemon. */
export function isInstalled(): boolean {
  const file = join(unitFolder('system'), unitName());
  if (!existsSync(file)) return false;
  const [text, { dir }] = [readFileSync(file, 'utf8'), locateHome()];
  return text.includes('DBFS_HOME=')
    ? text.includes(`${quoted(`DBFS_HOME=${dir}`)} `)
    : dir === locateHome(savedEnvironment()).dir;
}

/** Node and this command by their full paths, since systemd and mount(8) have a PATH of their own. */
export function commandWords(): string[] {
  return [process.execPath, ...process.argv.slice(1, 2)];
}

/** The variables by which another process finds the same state. */
export function placeVariables(): Record<string, string> {
  const { dir, keyFile } = locateHome();
  return {
    ...(dir !== locateHome({}).dir && { DBFS_HOME: dir }),
    ...(process.env.DBFS_KEY_FILE && { DBFS_KEY_FILE: keyFile }),
  };
}

export function unitText(scope: Scope, flags: DaemonFlags): string {
  const { cluster, hostMnt } = readSettings(flags);
  const { NODE_EXTRA_CA_CERTS: trust } = process.env;
  const variables = {
    ...placeVariables(),
    DBFS_CLUSTER: cluster.name,
    ...(trust && { NODE_EXTRA_CA_CERTS: resolve(trust) }),
  };
  const [node = '', ...script] = commandWords();
  const command = (...words: string[]): string =>
    [quoted(node), ...[...script, ...words].map((word) => quoted(word).replaceAll('$', '$$$$'))].join(' ');
  const environment = Object.entries(variables).map(([name, value]) => quoted(`${name}=${value}`));
  const lines: Partial<Record<string, string | false>> = {
    ExecStart: command('daemon', 'run', ...flagWords(flagsIn(launchOf(flags).variables))),
    ExecReload: command('daemon', 'restart', '--wait', '60'),
    RequiresMountsFor: [cluster.home.dir, hostMnt ?? []].flat().map(quoted).join(' '),
    // A user's systemd knows nothing of the network, modules or mounts.
    ...(scope === 'user' && {
      ...{ Wants: false, After: false, Before: false, RequiresMountsFor: false },
      EnvironmentFile: '-%E/dbfs/environment',
      WantedBy: 'default.target',
    }),
  };
  const text = packageFile('docker/dbfs.service')
    .replace(/^((?:#.*\n)*)(\w+)=(.*)\n/gm, (_, comments: string, key: string, value: string) =>
      lines[key] === false ? '' : `${comments}${key}=${lines[key] ?? value}\n`,
    )
    .replace('[Service]\n', (heading) => `${heading}Environment=${environment.join(' ')}\n`);
  return `${WRITTEN_BY}\n${text}`;
}

/** One word of a unit's line, in which no specifier, escape or quote has a meaning. */
function quoted(word: string): string {
  if (/\p{Cc}/u.test(word)) throw new UsageError('A unit cannot hold a path with a control character; choose another.');
  const escaped = word.replace(/["\\]/g, '\\$&').replaceAll('%', '%%');
  return /^[\w@%+=:,./-]+$/.test(word) ? escaped : `"${escaped}"`;
}

function userConfig(): string {
  const { XDG_CONFIG_HOME: config } = process.env;
  return config && isAbsolute(config) ? config : join(homedir(), '.config');
}
