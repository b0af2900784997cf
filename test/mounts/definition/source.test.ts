import { describe, expect, it } from 'vitest';
import { parseMountPoint } from '../../../mounts/definition/mount-point.js';
import { parseSource } from '../../../mounts/definition/source.js';

const BLOB = 'acct.blob.core.windows.net';
const DFS = 'acct.dfs.core.windows.net';

describe('a source', () => {
  it.each([
    [`wasbs://data@${BLOB}`, `wasbs://data@${BLOB}`, ''],
    [`wasb://$web@${BLOB}/`, `wasb://$web@${BLOB}/`, ''],
    [` ABFSS://Data@${DFS.toUpperCase()}//Raw//2024/\r\n`, `abfss://data@${DFS}/Raw/2024/`, 'Raw/2024'],
    [`abfss://data@${DFS}/100%2/a%41/a#b (7)/q?x=1`, undefined, '100%2/a%41/a#b (7)/q?x=1'],
    [`https://${BLOB}/data/my%20folder/%E6%95%B8`, `wasbs://data@${BLOB}/my folder/數`, 'my folder/數'],
    [`https://${DFS}:443/data/ends%20`, `abfss://data@${DFS}/ends /`, 'ends '],
    ['abfss://data@acct.dfs.core.chinacloudapi.cn/x', undefined, 'x'],
    ['wasbs://data@acct.blob.core.usgovcloudapi.net/x', undefined, 'x'],
    ['abfss://Sales@onelake.dfs.fabric.microsoft.com/eu.Lakehouse/Files', undefined, 'eu.Lakehouse/Files'],
    [`abfss://w@${'ab'.repeat(16)}.zab.dfs.fabric.microsoft.com/item/Files`, undefined, 'item/Files'],
  ])('%j is understood', (typed, uri, folder) => {
    expect(parseSource(typed)).toMatchObject({ source: { uri: uri ?? typed, folder }, sas: undefined });
  });

  it.each([`https://${BLOB}/data/raw`, `wasbs://data@${BLOB}/raw`])('%s gives up its SAS', (uri) => {
    const { source, sas } = parseSource(`${uri}?sp=rl&sig=c2VjcmV0`);
    expect([source.uri, sas]).toEqual([`wasbs://data@${BLOB}/raw`, 'sp=rl&sig=c2VjcmV0']);
  });

  it.each([
    ['/mnt/data', 'not a storage URI'],
    [`abfss:/data@${DFS}`, 'not a storage URI'],
    ['AccountName=acct;AccountKey=c2VjcmV0', 'not a storage URI'],
    ['s3a://bucket/x', 's3a:// cannot be mounted'],
    [`abfss://${DFS}/data`, 'no container'],
    [`https://${BLOB}/?sig=c2VjcmV0`, 'no container'],
    [`abfss://<container-name>@${DFS}`, 'placeholder <container-name>'],
    [`abfss://data@${DFS}/<directory-name>`, 'placeholder <directory-name>'],
    ['abfss://data@acct.dfs.core.windows.com', 'acct.dfs.core.windows.com is not an Azure storage address'],
    ['http://127.0.0.1:10000/devstoreaccount1/data', '--endpoint'],
    ['abfss://data@my_acct.dfs.core.windows.net', '3 to 24 letters and digits'],
    [`abfss://my_data@${DFS}`, '"my_data" cannot name a container'],
    [`abfss://data:c2VjcmV0@${DFS}`, 'cannot name a container'],
    ['abfss://My Sales@onelake.dfs.fabric.microsoft.com', 'GUID'],
    [`abfss://data@${DFS}/a/../../other`, '".."'],
    [`https://${BLOB}/data/%2e%2e/other`, '".."'],
    [`wasbs://data@${BLOB}/raw&sig=c2VjcmV0`, 'part of a SAS'],
    [`https://${BLOB}/data/100%2`, '%25'],
  ])('%j is refused', (typed, words) => {
    expect(() => parseSource(typed)).toThrow(words);
    expect(() => parseSource(typed)).not.toThrow('c2VjcmV0');
  });
});

describe('a mount point', () => {
  it.each(['/mnt/a/b', ' /mnt//a/b/ ', 'dbfs:/mnt/a/b'])('%j has one spelling', (typed) => {
    expect(parseMountPoint(typed)).toBe('/mnt/a/b');
  });

  it.each(['/Volumes/main/raw/files', '/databricks-datasets'])('%j is one', (point) => {
    expect(parseMountPoint(`dbfs:${point}/`)).toBe(point);
  });

  it.each([
    ...['/Volumes', '/Volumes/a/b', '/Volumes/a/b/c/d', '/volumes/a/b/c', '/databricks-datasets/a'].map((typed) => [
      typed,
      '/Volumes/CATALOG/SCHEMA/VOLUME',
    ]),
    ['/Volumes/a/../c', '".."'],
    ...['', '/mnt', '/mnt/', 'mnt/a', '/mntx/a', '/data'].map((typed) => [typed, 'under /mnt']),
    ['/mnt/../etc', '".."'],
    ['/mnt/a\nb', 'control characters'],
    ['/mnt/<mount-name>', 'placeholder'],
    [`/mnt/${'é'.repeat(128)}`, '255 bytes'],
  ])('%j is refused', (typed, words) => {
    expect(() => parseMountPoint(typed)).toThrow(words);
  });
});
