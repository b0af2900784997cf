import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { nameOf, refusingNode20, type Lockfile } from './lockfile.js';

const read = (path: string) => readFileSync(path, 'utf8');
const manifest = JSON.parse(read('package.json'));
const lockfile: Lockfile = JSON.parse(read('package-lock.json'));
const shipped = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }).sort();

function codeIn(...folders: string[]) {
  return folders
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => `${folder}/${name}`))
    .filter((path) => /\.[cm]?[jt]s$/.test(path));
}

function packagesUsedBy(files: string[]) {
  const specifiers = files
    .map(read)
    .flatMap((code) => [
      ...ts.preProcessFile(code).importedFiles.map(({ fileName }) => fileName),
      ...[...code.matchAll(/createRequire\(import\.meta\.url\)(?:\.resolve)?\('([^']+)'/g)].map(([, name]) => name!),
    ]);
  const names = specifiers.filter((name) => !name.startsWith('.') && !isBuiltin(name));
  return [...new Set(names.map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)![0]))].sort();
}

test('the source imports exactly the dependencies', () => {
  expect(packagesUsedBy(codeIn(...JSON.parse(read('tsconfig.json')).include))).toEqual(shipped);
});

test('tests, examples and scripts use exactly the development dependencies', () => {
  const imported = packagesUsedBy([...codeIn('test', 'examples'), 'eslint.config.js', 'vitest.config.ts']);
  const declared = Object.keys(manifest.devDependencies);
  expect(imported.filter((name) => ![...declared, ...shipped].includes(name))).toEqual([]);
  const used = [
    ...imported,
    ...shipped,
    'node',
    ...Object.values(manifest.scripts).join(' ').replace('depcruise', 'dependency-cruiser').split(' '),
  ];
  expect(declared.filter((name) => !used.includes(name.replace('@types/', '')))).toEqual([]);
});

test('the lockfile matches package.json, and has no download address', () => {
  const { dependencies, devDependencies, optionalDependencies, version } = manifest;
  expect(lockfile.packages['']).toMatchObject({ dependencies, devDependencies, optionalDependencies, version });
  expect(read('package-lock.json')).not.toContain('"resolved"');
});

test('every locked package admits Node 20, but for one test client', () => {
  // No release of Databricks' SDK declares Node 20. It is not shipped, and dbfs-api.test.ts runs it there.
  expect(refusingNode20(lockfile)).toEqual(['@databricks/sdk-experimental']);
});

test('every install script is either allowed or denied', () => {
  const scripted = Object.entries(lockfile.packages).filter(([, entry]) => entry.hasInstallScript);
  expect(Object.keys(manifest.allowScripts).sort()).toEqual(scripted.map(([folder]) => nameOf(folder)).sort());
});

test('the Python package and the image carry the same version', () => {
  expect(read('cli/python/pyproject.toml')).toContain(`version = "${manifest.version}"`);
  for (const name of ['daemonset', 'csi', 'upgrade'])
    expect(read(`docker/kubernetes/${name}.yaml`)).toContain(`/dbfs:${manifest.version}\n`);
});
