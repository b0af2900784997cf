import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';

// The files are made up, so the rules that need the compiler are off.
const eslint = new ESLint({ overrideConfig: tseslint.configs.disableTypeChecked });

async function refusals(filePath: string, code: string) {
  const [result] = await eslint.lintText(code, { filePath });
  const messages = result!.messages.filter(({ ruleId, fatal }) => fatal || ruleId?.startsWith('no-restricted-'));
  return messages.filter(({ severity }) => severity === 2).map(({ message }) => message);
}

test.each([
  ['secrets/a.ts', "import '../mounts/stores/store.js';", 'earlier layers'],
  ['mounts/blob/a.ts', "import type { Vfs } from '../../fuse/vfs.js';", 'earlier layers'],
  ['fuse/a.ts', "export * from '../daemon/home.js';", 'earlier layers'],
  ['fuse/drivers/a.ts', "import '../../daemon/home.js';", 'earlier layers'],
  ['daemon/a.ts', "await import('../cli/main.js');", 'earlier layers'],
  ['cli/a.ts', "import '../test/support/needs.js';", 'earlier layers'],
  ['cli/a.cts', "void import('../examples/demo.js');", 'earlier layers'],
  ['base/a.ts', "import '../secrets/scopes.js';", 'earlier layers'],
  ['fuse/cache/a.ts', "import type { Inode } from '../tree/inode.js';", 'earlier parts'],
  ['fuse/outbox/a.ts', "import '../tree/mount.js';", 'earlier parts'],
  ['fuse/outbox/a.ts', "import '../file/state.js';", 'earlier parts'],
  ['fuse/file/a.ts', "import '../tree/inode.js';", 'earlier parts'],
  ['fuse/tree/a.ts', "import '../locks/locks.js';", 'earlier parts'],
  ['fuse/locks/a.ts', "import '../prefetch/planner.js';", 'earlier parts'],
  ['fuse/prefetch/a.ts', "import '../calls/open.js';", 'earlier parts'],
  ['fuse/tree/a.ts', "import '../calls/commit.js';", 'earlier parts'],
  ['fuse/calls/a.ts', "import type { Vfs } from '../vfs.js';", 'earlier parts'],
  ['fuse/vfs.ts', "import './drivers/driver.js';", 'earlier parts'],
  ['mounts/stores/blob/a.ts', "import '../../definition/source.js';", 'earlier parts'],
  ['fuse/a.ts', "import '@azure/storage-blob';", 'Azure SDKs'],
  ['cli/a.ts', "await import('@azure/identity');", 'Azure SDKs'],
  ['fuse/a.ts', "import 'fuse-native';", 'drivers know FUSE'],
  ['fuse/calls/a.ts', 'export let count = 0;', 'not to a module'],
  ['mounts/a.ts', 'const known = new WeakMap();', 'not to a module'],
])('the lint refuses in %s: %s', async (file, code, reason) => {
  expect(await refusals(file, code)).toEqual([expect.stringContaining(reason)]);
});

test.each([
  ['cli/a.ts', "import '../secrets/scopes.js';"],
  ['fuse/calls/a.ts', "import '../tree/inode.js';"],
  ['mounts/a.ts', "import '@azure/storage-blob';"],
  ['fuse/drivers/a.ts', "import 'fuse-native';"],
])('the lint allows in %s: %s', async (file, code) => {
  expect(await refusals(file, code)).toEqual([]);
});
