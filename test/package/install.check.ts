/** Installs the last commit outside the checkout, in each way that docs/install.md gives, with no lockfile. */
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { idleDaemon } from '../daemon/fixture.js';
import { startAzurite, type Azurite } from '../support/azurite.js';
import { isolatedEnv, removeScratch, scratchDir } from '../support/daemon.js';
import { needs } from '../support/needs.js';
import { refusingNode20, type Lockfile } from './lockfile.js';

const CHECKOUT = resolve('.');
const dir = scratchDir();
const gitUrl = `git+file://${dir}/clone`;
let azurite: Azurite;
let tarball: string;

async function run(cwd: string, [command = '', ...args]: string[], env = isolatedEnv()) {
  const { stdout, stderr } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout + stderr;
}

/** As from a user's shell: `npm run` and `npx` leave the checkout's settings and programs in the environment. */
function npm(cwd: string, ...args: string[]) {
  const own = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache|nodedir))/.test(name));
  const PATH = process.env.PATH!.replace(/[^:]*node_modules\/\.bin:/g, '');
  const env = { ...Object.fromEntries(own), PATH, npm_config_better_sqlite3_local_prebuilds: dir };
  return run(cwd, ['npm', ...args, '--no-audit', '--no-fund'], env);
}

/** better-sqlite3's install script takes this in place of compiling for 90 s each time. */
async function offerCompiledSqlite() {
  const sqlite = `${CHECKOUT}/node_modules/better-sqlite3`;
  const { version } = JSON.parse(readFileSync(`${sqlite}/package.json`, 'utf8'));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-linux-${process.arch}.tar.gz`;
  await run(sqlite, ['tar', '-czf', `${dir}/${name}`, 'build/Release/better_sqlite3.node']);
}

function installedUnder(folder: string): Lockfile {
  const manifests = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) =>
    /(^|node_modules\/)(@[^/]+\/)?[^/]+\/package\.json$/.test(path),
  );
  const entries = manifests.map((path) => [path, JSON.parse(readFileSync(`${folder}/${path}`, 'utf8'))]);
  return { packages: Object.fromEntries(entries) };
}

function expectLeanAndFitForNode20(nodeModules: string) {
  const installed = installedUnder(nodeModules);
  const names = Object.keys(installed.packages).join();
  expect(names).toContain('@azure/core-util/');
  expect(names).not.toMatch(/azurite|vitest/);
  expect(refusingNode20(installed)).toEqual([]);

  const files = readdirSync(`${nodeModules}/dbfs`, { recursive: true, encoding: 'utf8' });
  const own = files.filter((path) => !path.startsWith('node_modules'));
  expect(own.filter((path) => /(^|\/)test\/|\.test\.|azurite|tsbuildinfo|shrinkwrap|package-lock/.test(path))).toEqual(
    [],
  );
  expect(own).toEqual(expect.arrayContaining(['cli/python/pyproject.toml', 'cli/python/dbfs/py.typed', 'LICENSE']));
}

/** Mounts a new container, and writes a file to it through the kernel. Returns the environment that finds the daemon. */
async function expectToMount(command: string, packageFolder: string) {
  const { env, root } = idleDaemon();
  const dbfs = (...args: string[]) => run(dir, [command, ...args], env);
  const container = await azurite.container();
  await dbfs('daemon', 'start');
  onTestFinished(async () => void (await dbfs('daemon', 'stop')));
  const source = `wasbs://${container.containerName}@${azurite.account}.blob.core.windows.net`;
  await dbfs('mount', source, '/mnt/data', '--account-key', azurite.key, '--endpoint', azurite.endpoint);
  await run(dir, ['sh', '-c', 'echo hello > "$0/mnt/data/a.txt"', root]);
  expect(String(await container.getBlobClient('a.txt').downloadToBuffer())).toBe('hello\n');

  const python = 'from dbfs import dbutils; print(dbutils.fs.head("/mnt/data/a.txt"), end="")';
  const PYTHONPATH = `${packageFolder}/cli/python`;
  expect(await run(dir, ['python3', '-B', '-c', python], { ...env, PYTHONPATH })).toBe('hello\n');

  const [, jar = ''] = /^spark\.driver\.extraClassPath=(.*)$/m.exec(await dbfs('spark-conf')) ?? [];
  expect(readFileSync(jar).equals(readFileSync('cli/python/dbfs/dbfs.jar'))).toBe(true);
  return env;
}

const PROGRAM = `
  import { dbutils, type FileInfo } from 'dbfs';
  const files: FileInfo[] = await dbutils.fs.ls('/mnt/data');
  console.log(files.map(({ name, size }) => name + ' ' + size).join());
  // @ts-expect-error
  export const misuse = () => dbutils.fs.ls(1);
`;

describe.runIf(needs('fuse', 'git', 'tar', 'python3'))('the package', () => {
  beforeAll(async () => {
    await offerCompiledSqlite();
    await run(dir, ['git', 'clone', '--quiet', CHECKOUT, 'clone']);
    symlinkSync(`${CHECKOUT}/node_modules`, `${dir}/clone/node_modules`);
    await npm(`${dir}/clone`, 'pack', '--pack-destination', dir);
    tarball = `${dir}/${readdirSync(dir).find((name) => name.endsWith('.tgz'))}`;
    azurite = await startAzurite();
  });
  afterAll(async () => {
    await azurite?.stop();
    removeScratch(dir);
  });

  const SOURCES = { 'npm pack': () => tarball, 'a git URL': () => gitUrl };

  test.each(Object.entries(SOURCES))('from %s, it mounts, and its import type-checks and works', async (_, source) => {
    const project = scratchDir();
    onTestFinished(() => removeScratch(project));
    const allowScripts = { 'better-sqlite3': true, 'fuse-native': false, koffi: false, protobufjs: false };
    writeFileSync(`${project}/package.json`, JSON.stringify({ type: 'module', allowScripts }));
    await npm(project, 'install', '--no-package-lock', source());
    expectLeanAndFitForNode20(`${project}/node_modules`);
    const env = await expectToMount(`${project}/node_modules/.bin/dbfs`, `${project}/node_modules/dbfs`);

    writeFileSync(`${project}/main.ts`, PROGRAM);
    const flags = '--strict --module nodenext --target es2022 main.ts'.split(' ');
    await run(project, [`${CHECKOUT}/node_modules/.bin/tsc`, ...flags]);
    expect(await run(project, ['node', 'main.js'], env)).toBe('a.txt 6\n');
  });

  test('packed from a git URL and installed globally, it mounts', async () => {
    const prefix = `${dir}/global prefix`;
    mkdirSync(prefix);
    await npm(prefix, 'pack', gitUrl);
    const packed = `${prefix}/${basename(tarball)}`;
    const allow = `--allow-scripts=${packed},better-sqlite3,fuse-native,koffi,protobufjs`;
    expect(await npm(dir, 'install', '--global', '--prefix', prefix, allow, packed)).not.toContain('allowScripts');
    expectLeanAndFitForNode20(`${prefix}/lib/node_modules`);
    await expectToMount(`${prefix}/bin/dbfs`, `${prefix}/lib/node_modules/dbfs`);
  });

  test('a global install straight from a git URL, which npm would garble, is refused with the way to do it', async () => {
    const install = npm(dir, 'install', '--global', '--prefix', `${dir}/refused`, '--loglevel=error', gitUrl);
    await expect(install).rejects.toThrow('Run "npm pack URL"');
  });
});
