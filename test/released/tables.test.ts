/** Each folder holds the database and the key that a release wrote, and what its `dbfs export` printed. All is made up. */
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exportMountsFile } from '../../daemon/mounts-file/export.js';
import { openHome, scratchFolder } from '../support/home.js';

test('the mounts, scopes and secrets of the first release open whole, and take the newer flags', async () => {
  const dir = scratchFolder();
  cpSync(new URL('tables', import.meta.url), dir, { recursive: true });
  const home = openHome(dir);
  expect(exportMountsFile(home)).toMatchObject({
    text: readFileSync(join(dir, 'export.txt'), 'utf8'),
    incomplete: false,
  });
  expect(await home.scopes.resolve('{{secrets/lake/key}}')).toBe('bWFkZSB1cA==');
  expect(home.scopes.listScopes().map(({ name }) => home.scopes.acls.list(name))).toEqual([[], []]);
  const literal = home.table.get('/mnt/literal');
  expect(literal.options['fs.azure.sas.fixed.token']).toBe('sp=rl&sig=MadeUp');

  const changed = { ...literal, sharedLocks: true, syncAppendsSeconds: 2, owner: 'a:b', enforcePermissions: true };
  home.table.update(changed);
  expect(openHome(dir).table.get('/mnt/literal')).toEqual(changed);
});

test('the flags that release 813d31d stored are kept, and its mounts take --local-locks', async () => {
  const dir = scratchFolder();
  cpSync(new URL('tables-with-flags', import.meta.url), dir, { recursive: true });
  const home = openHome(dir);
  expect(exportMountsFile(home).text).toBe(readFileSync(join(dir, 'export.txt'), 'utf8'));
  expect(await home.scopes.resolve('{{secrets/lake/key}}')).toBe('bWFkZSB1cA==');
  const mount = home.table.get('/mnt/shared');
  expect([mount.localLocks, mount.options['fs.azure.sas.fixed.token']]).toEqual([false, 'sp=rl&sig=MadeUp']);

  const changed = { ...mount, sharedLocks: false, localLocks: true };
  home.table.update(changed);
  expect(openHome(dir).table.get('/mnt/shared')).toEqual(changed);
});
