/** `updatedb` lists every folder each night, and Azure bills each listing, unless the filesystem's type is in PRUNEFS. */
import { existsSync, readFileSync } from 'node:fs';
import { FILESYSTEM_TYPE } from '../../fuse/drivers/host-mounts.js';
import { isRootUser } from '../home.js';
import type { Finding } from '../protocol.js';

export const UPDATEDB_CONF = '/etc/updatedb.conf';
/** updatedb refuses a second PRUNEFS, so the line itself is changed, and a comment says by whom. */
const MARK = `# "dbfs service install" has put ${FILESYSTEM_TYPE} in PRUNEFS.\n`;
const PRUNEFS = /^([ \t]*PRUNEFS[ \t]*=[ \t]*")([^"\n]*)"/m;

/** Undefined where updatedb is not installed. */
export function readUpdatedbConf(): string | undefined {
  if (existsSync(UPDATEDB_CONF)) return readFileSync(UPDATEDB_CONF, 'utf8');
  return ['/usr/bin', '/usr/sbin'].some((dir) => existsSync(`${dir}/updatedb`)) ? '' : undefined;
}

function isPruned(conf: string): boolean {
  return (PRUNEFS.exec(conf)?.[2] ?? '').toLowerCase().split(/\s+/).includes(FILESYSTEM_TYPE);
}

export function withPruning(conf: string): string {
  if (isPruned(conf)) return conf;
  if (!PRUNEFS.test(conf)) return `${MARK}PRUNEFS="${FILESYSTEM_TYPE}"\n${conf}`;
  return conf.replace(PRUNEFS, `${MARK}$1$2 ${FILESYSTEM_TYPE}"`);
}

/** Takes out only what `withPruning` has put in. */
export function withoutPruning(conf: string): string {
  if (!conf.includes(MARK)) return conf;
  const others = (types: string): string =>
    types
      .split(' ')
      .filter((type) => type !== FILESYSTEM_TYPE)
      .join(' ');
  return conf
    .replace(`${MARK}PRUNEFS="${FILESYSTEM_TYPE}"\n`, '')
    .replace(MARK, '')
    .replace(PRUNEFS, (_, start: string, types: string) => `${start}${others(types)}"`);
}

/** updatedb runs as root, who gets into an ordinary user's mount only with --allow-other. */
export function checkUpdatedb(allowOther: boolean): Finding[] {
  const conf = isRootUser() || allowOther ? readUpdatedbConf() : undefined;
  if (conf === undefined) return [];
  if (isPruned(conf)) return [{ level: 'ok', subject: 'updatedb', message: 'It stays out of the mounts.' }];
  const fix = `run "sudo dbfs service install", or add ${FILESYSTEM_TYPE} to PRUNEFS in ${UPDATEDB_CONF}`;
  const message = `It lists every folder of every mount each night, and Azure bills that; ${fix}.`;
  return [{ level: 'warning', subject: 'updatedb', message }];
}
