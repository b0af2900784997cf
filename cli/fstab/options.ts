/** The options of an fstab line: the flags of `dbfs mount` without their dashes, among those that every filesystem takes. */
import { Command } from 'commander';
import { closest, distance } from 'fastest-levenshtein';
import { UsageError } from '../command.js';
import { withDaemonFlags } from '../commands/daemon-settings.js';
import { withMountFlags, type TypedFlags } from '../commands/mount-request.js';

/** The kernel applies these to the folder. */
const BIND_FLAGS = /^(ro|rw|(no)?exec|(no)?(dir|rel|strict)?atime|(no)?symfollow)$/;
/** These are for mount(8), systemd or libfuse, or change nothing here. Devices and setuid never work. */
const IGNORED =
  /^(defaults|(no)?(auto|dev|suid|users?|owner|group|lazytime|iversion)|nofail|-netdev|async|nonempty|silent|loud|seclabel|x-.*|(comment|user|fsname|subtype|user-id|group-id|uhelper)=.*)$/s;
const ALIASES: Partial<Record<string, string>> = { 'default-permissions': 'enforce-permissions' };

export interface LineOptions {
  readonly flags: TypedFlags;
  readonly bindFlags: string[];
  readonly readOnly: boolean;
  readonly remount: boolean;
  readonly allowOther: boolean;
  readonly cluster: string | undefined;
  readonly notices: string[];
}

/** mount(8) has decoded the octal escapes. With `sloppy`, an unknown option is a notice. */
export function parseOptions(text: string, sloppy = false): LineOptions {
  const mount = withMountFlags(new Command());
  const [words, bindFlags, notices]: [string[], string[], string[]] = [[], [], []];
  const own = new Map<string, string>();
  for (const [index, { name, typed, value }] of split(text).entries()) {
    const bare = value === undefined;
    const flag = mount.options.find(({ long }) => long === `--${ALIASES[name] ?? name}`);
    if (IGNORED.test(bare ? name : `${name}=`)) continue;
    if (bare && BIND_FLAGS.test(name)) bindFlags.push(name);
    else if (bare ? ['remount', 'allow-other'].includes(name) : ['cluster', 'uid', 'gid'].includes(name))
      own.set(name, value ?? '');
    else if (flag?.required && bare) throw new UsageError(`The option ${name} needs a value, as in ${name}=VALUE.`);
    else if (flag?.required) words.push(`${flag.long}=${value}`);
    else if (flag) words.push(...(isOn(name, value) ? [`${flag.long}`] : []));
    else if (/^(spark\.hadoop\.)?fs\./.test(name) && !bare) words.push(`--conf=${typed}=${value}`);
    else if (sloppy) notices.push(unknown(name, index, mount));
    else throw new UsageError(unknown(name, index, mount));
  }
  if (own.has('uid') || own.has('gid')) {
    words.unshift(`--owner=${own.get('uid') ?? 0}${own.has('gid') ? `:${own.get('gid')}` : ''}`);
  }
  mount.parseOptions(words);
  const flags = mount.opts<TypedFlags>();
  // mount(8) puts "rw" before the options of any line that lacks "ro".
  const readOnly = flags.readOnly === true || bindFlags.findLast((flag) => /^r[ow]$/.test(flag)) === 'ro';
  return {
    flags,
    bindFlags: [readOnly ? 'ro' : 'rw', ...bindFlags.filter((flag) => !/^r[ow]$/.test(flag))],
    readOnly,
    remount: own.has('remount'),
    allowOther: own.has('allow-other'),
    cluster: own.get('cluster'),
    notices,
  };
}

/** As in mount(8), double quotes keep a comma in a value. */
function split(text: string): { name: string; typed: string; value: string | undefined }[] {
  if (text.split('"').length % 2 === 0) throw new UsageError('The options have a " that is never closed.');
  const options = (text.match(/(?:"[^"]*"|[^,"])+/g) ?? []).filter((option) => option.trim() !== '');
  return options.map((option) => {
    const [, key = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(option.replaceAll('"', '')) ?? [];
    const typed = key.trim();
    return { name: typed.toLowerCase().replace(/^--/, '').replaceAll('_', '-'), typed, value: value?.trim() };
  });
}

function isOn(name: string, value = 'true'): boolean {
  if (/^(0|1|true|false|yes|no|on|off)$/i.test(value)) return /^(1|true|yes|on)$/i.test(value);
  throw new UsageError(`The option ${name} is true or false, or stands alone.`);
}

/** What looks like no name is not repeated: it may be the rest of a credential that has a comma in it. */
function unknown(name: string, index: number, mount: Command): string {
  if (withDaemonFlags(new Command()).options.some(({ long }) => long === `--${name}`)) {
    return `${name} is a flag of the daemon, not of one mount; give it to "dbfs service install" or "dbfs daemon start".`;
  }
  const near = closest(name, [...mount.options.map((option) => option.name()), 'allow-other', 'nofail', 'noauto']);
  if (distance(name, near) <= 2) return `There is no option ${name}; did you mean ${near}?`;
  const shown = /^[a-z-]{1,24}$/.test(name) ? `The option ${name}` : `Option number ${index + 1}`;
  return `${shown} is unknown; the options are the flags of "dbfs mount" without their dashes, and a value with a comma goes in double quotes.`;
}
