/** Each subject's own way to copy and remove trees. */
import { execFile } from 'node:child_process';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { isolatedEnv, type TestDaemon } from '../support/daemon.js';
import { CONTAINER } from './content.js';
import type { Commands } from './workload.js';

const run = promisify(execFile);
const PYTHONPATH = fileURLToPath(new URL('../../cli/python', import.meta.url));

export function dbfsCommands(daemon: TestDaemon, mountPoint: string): Commands {
  function command(verb: string, flags: string[], paths: string[], python: boolean) {
    const uris = paths.map((path) => (isAbsolute(path) ? `file:${path}` : `dbfs:${mountPoint}/${path}`));
    if (!python) return daemon.ok([verb, ...flags, ...uris]);
    const script = `import sys; from dbfs import dbutils; dbutils.fs.${verb}(*sys.argv[1:], True)`;
    return run('python3', ['-B', '-c', script, ...uris], { env: { ...daemon.env, PYTHONPATH } });
  }
  return {
    copy: (from, to, python) => command('cp', ['-q', '-r'], [from, to], python),
    remove: (path, python) => command('rm', ['-r'], [path], python),
  };
}

export function rcloneCommands(program: string, socket: string): Commands {
  const spelled = (path: string) => (isAbsolute(path) ? path : `:azureblob:${CONTAINER}/${path}`);
  const call = (...args: string[]) => run(program, ['rc', '--unix-socket', socket, ...args], { env: isolatedEnv() });
  return {
    copy: (from, to) => call('sync/copy', `srcFs=${spelled(from)}`, `dstFs=${spelled(to)}`),
    remove: (path) => call('operations/purge', `fs=:azureblob:${CONTAINER}`, `remote=${path}`),
  };
}
