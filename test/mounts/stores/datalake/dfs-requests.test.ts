import { DataLakePathClient } from '@azure/storage-file-datalake';
import { test } from 'vitest';
import * as dfs from '../../../../mounts/stores/datalake/dfs-requests.js';
import { testAccount } from '../../../support/stores.js';
import { expectSame, sdkPipeline } from '../sdk-requests.js';

test('a DFS request is what the SDK would send', async () => {
  const account = testAccount('https://account.dfs.invalid', 'fs', { kind: 'anonymous' });
  const path = new DataLakePathClient('https://account.dfs.invalid/fs/a/b', sdkPipeline);
  const [conditions, free] = [{ ifMatch: '"1"' }, { ifNoneMatch: '*' }];
  const metadata = { mode: '40755', Team: 'a,b=c' };
  await expectSame(dfs.getAccessControl(account, 'a/b', '"1"'), path.getAccessControl({ conditions }));
  await expectSame(
    dfs.setAccessControl(account, 'a/b', '"1"', { 'x-ms-acl': '', 'x-ms-owner': 'o' }),
    path.setAccessControl([], { conditions, owner: 'o' }),
  );
  await expectSame(
    dfs.createDirectory(account, 'a/b', metadata),
    path.create('directory', { metadata, conditions: free }),
  );
  await expectSame(dfs.deleteEmptyDirectory(account, 'a/b', '"1"'), path.delete(false, { conditions }));
  await expectSame(dfs.rename(account, 'a/b', 'c'), path.move('c', { destinationConditions: free }));
  await expectSame(
    dfs.rename(account, 'a/b', 'c', '"1"', '"2"'),
    path.move('c', { conditions, destinationConditions: { ifMatch: '"2"' } }),
  );
});
