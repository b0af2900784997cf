import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { readSettings, tlsThreadsFor } from '../../cli/commands/daemon-settings.js';
import { printable } from '../../cli/terminal.js';
import { expectRefusal, idleDaemon } from '../daemon/fixture.js';
import { BIN, runCli } from '../support/daemon.js';

const SOURCE = 'wasbs://data@lakeaccount.blob.core.windows.net/';

afterEach(() => vi.unstubAllEnvs());

test('every command has an example in its help, and is in the reference', async () => {
  const reference = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8');
  const seen: string[] = [];
  async function check(words: string[]) {
    const { status, stdout } = await runCli([...words, '--help']);
    expect([status, stdout]).toEqual([0, expect.stringMatching(/\nExamples?:\n {2}.*dbfs /)]);
    expect(reference).toContain(['dbfs', ...words].join(' '));
    for (const [, flag] of stdout.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)) expect(reference).toContain(flag);
    seen.push(words.join(' '));
    const listed = stdout.split('\nCommands:\n')[1]?.split('\n\n')[0] ?? '';
    await Promise.all([...listed.matchAll(/^ {2}(?!help)([\w-]+)/gm)].map(([, name]) => check([...words, name!])));
  }
  await check([]);
  expect(seen).toEqual(expect.arrayContaining(['mount', 'daemon token', 'uploads save', 'secrets put-secret']));
});

test("--version prints the package's version", async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect((await runCli(['--version'])).stdout).toBe(`${version}\n`);
});

test.each([
  [['mountz'], /Unknown command 'mountz' \(did you mean/i],
  [['status'], /did you mean "dbfs daemon status"\?$/m],
  [['put-secret', 's', 'k'], /did you mean "dbfs secrets put-secret"/],
  [['daemon', 'mount'], /did you mean "dbfs mount"/],
  [['mount', SOURCE, '/mnt/a', '--memory=1G'], /'--memory'; it is a flag of the daemon/],
  [['daemon', 'start', '--sas=hunter2'], /'--sas'; it is a flag of one mount/],
  [['mount', SOURCE], /Missing required argument 'mount-point'/],
  [['mount', SOURCE, '/mnt/a', '--account-ky=hunter2'], /Unknown option '--account-ky'/],
  [['mount', SOURCE, '/mnt/a', '--conf', 'hunter2=='], /--conf number 1 is not KEY=VALUE/],
  [['mount', SOURCE, '/mnt/a', '--metadata-ttl', 'soon'], /number of seconds/],
  [['secrets', 'put-secret', 's', 'k', 'hunter2'], /Too many arguments/],
  [['daemon', 'run', '--listen', 'lan:80'], /loopback/],
  [['mounts', '--cluster', '../x'], /cannot name a cluster/],
  [['uploads', 'retry', '\x1b[2J'], /"\\u001b\[2J" is not an upload's id/],
])('wrong usage exits 2 and repeats no credential: %j', async (args, words) => {
  const ran = await idleDaemon().cli(args);
  expectRefusal(ran, words, 2);
  expect(ran.stderr).not.toContain('hunter2');
});

test('a flag beats its variable, and variables are read as people write them', () => {
  const variables = {
    ROOT: '/r\r',
    HOST_MNT: 'OFF',
    ALLOW_OTHER: 'false',
    MEMORY: '1.5 Gi',
    DISK_CACHE: '',
    LISTEN: '[::1]:80',
    DRIVER: 'x',
  };
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(`DBFS_${name}`, value);
  expect(readSettings({ driver: 'Kernel' })).toMatchObject({
    root: '/r',
    hostMnt: undefined,
    allowOther: false,
    memory: 1.5 * 2 ** 30,
    diskCache: 0,
    listen: { host: '::1', port: 80 },
    driver: 'kernel',
  });
  expect(() => readSettings({})).toThrow('DBFS_DRIVER cannot be "x"; give one of auto, kernel, fuse-native.');
  expect(() => readSettings({ driver: 'auto', memory: '256' })).toThrow(/--memory cannot be "256".*at least 32 MiB/);
});

test('TLS threads follow the cores and the memory, unless a number is given', () => {
  const counts = [
    [2, 1024],
    [3, 256],
    [64, 255],
    [64, 256],
    [4, 1024],
    [64, 65536],
  ];
  expect(counts.map(([cores, mib]) => tlsThreadsFor(cores, mib * 2 ** 20))).toEqual([0, 1, 0, 1, 2, 8]);
  expect([' 3', 'Off', '0'].map((tlsThreads) => readSettings({ tlsThreads }).tlsThreads)).toEqual([3, 0, 0]);
  for (const tlsThreads of ['9', '-1', '1.5', 'two']) {
    expect(() => readSettings({ tlsThreads })).toThrow(
      `--tls-threads cannot be "${tlsThreads}"; give a number from 0 to 8.`,
    );
  }
});

test('--dry-run needs no daemon, reads a UTF-16 options file and hides its secret', async () => {
  const daemon = idleDaemon();
  const file = join(daemon.dir, 'lake.conf');
  writeFileSync(file, '\uFEFFspark.hadoop.fs.azure.account.key aHVudGVyMg==\r\nspark.executor.cores 2\r\n', 'utf16le');
  const { status, stdout, stderr } = await daemon.cli(['mount', SOURCE, '/mnt/a/', '--conf-file', file, '--dry-run']);
  expect(status).toBe(0);
  expect(stdout).toMatch(/\/mnt\/a\n[^]*account key[^]*\[REDACTED\]/);
  expect(stdout).not.toContain('aHVudGVyMg');
  expect(stderr).toContain('spark.executor.cores');
});

test.each([
  ['mounts'],
  ['daemon', 'status'],
  ['mount', SOURCE, '/mnt/a'],
  ['ls', '/'],
  ['stats'],
  ['secrets', 'list-scopes'],
])('dbfs %s loads only small packages', (...args) => {
  const daemon = idleDaemon();
  const loaded = join(daemon.dir, 'loaded');
  const hooks = `import { appendFileSync } from 'node:fs';
      export const load = (url, context, next) => (appendFileSync(${JSON.stringify(loaded)}, url + ' '), next(url, context));`;
  writeFileSync(join(daemon.dir, 'hooks.mjs'), hooks);
  writeFileSync(
    join(daemon.dir, 'register.mjs'),
    `import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);`,
  );
  const command = ['--import', join(daemon.dir, 'register.mjs'), BIN, ...args];
  expect(() => execFileSync(process.execPath, command, { env: daemon.env, stdio: 'pipe' })).toThrow(/not running/);
  const packages = new Set(readFileSync(loaded, 'utf8').match(/(?<=node_modules\/)[^/]+/g));
  expect([...packages].filter((name) => name !== 'fastest-levenshtein')).toEqual(['commander']);
});

test('text that would steer a terminal is spelled out, and other text is left alone', () => {
  expect(printable('a\x1b]0;x\x07\n\u009b\u202e')).toBe('a\\u001b]0;x\\u0007\\n\\u009b\\u202e');
  expect(printable('данные 數據 a#b (7) 👩‍🚀')).toBe('данные 數據 a#b (7) 👩‍🚀');
});
