import { DataLakeFileSystemClient, StorageSharedKeyCredential } from '@azure/storage-file-datalake';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { admitsMore } from '../../../../mounts/stores/datalake/acl.js';
import type { Account as StandIn } from '../../../support/dfs/account.js';
import { startDfs, type Dfs } from '../../../support/dfs/index.js';
import { aclEntry, aclOf } from '../../../support/dfs/item.js';
import { serve } from '../../../support/dfs/server.js';
import { commitOf, contentOf, get, MiB, names, noise, put, sha, statFile, text } from '../../../support/store-calls.js';
import { acl } from '../../connect/account-rig.js';
import { openStore, sharedKey } from './clients.js';

const PRIVATE = 'user::rw-,user:analyst:r--,group::---,mask::r--,other::---';
const OPEN = 'user::rwx,user:intern:r-x,group::r-x,mask::rwx,other::---';
const REFUSED = { code: 'EACCES', message: expect.stringMatching(/keeps out someone.*"eop"/) };

let dfs: Dfs;
/** The files that the intern could read after any request, which is also what a crash could have left. */
const exposed = new Set<string>();

function noteExposed({ containers }: StandIn): void {
  for (const { names: all } of containers.values()) {
    for (const { name, item } of all.list('d/', false, '')) {
      const parts = name.split('/');
      const above = parts.slice(1).map((_, depth) => all.get(parts.slice(0, depth + 1).join('/'))!);
      const mayPass = above.every((folder) => aclEntry(folder, 'user:intern')?.includes('x'));
      if (item!.bytes.size > 0 && mayPass && aclOf(item!).includes('user:intern:r')) exposed.add(name);
    }
  }
}

beforeAll(async () => {
  dfs = await startDfs({
    hierarchical: true,
    listen: (account, counts) => (request, response) => {
      serve(account, counts)(request, response);
      request.on('end', () => noteExposed(account));
    },
  });
});
beforeEach(() => void (dfs.quirks.firewalled = undefined));
afterAll(() => dfs.stop());

async function withPrivateFile() {
  const { containerName, url } = await dfs.container();
  const files = new DataLakeFileSystemClient(url, new StorageSharedKeyCredential(dfs.account, dfs.key));
  const store = openStore(dfs.endpoint, containerName, sharedKey(dfs));
  const { etag } = await put(store, 'd/sub/f', 'old');
  await files.getFileClient('d/sub/f').setAccessControl(acl(PRIVATE), { owner: 'spark', group: 'etl' });
  const withDefaults = acl(`${OPEN},${OPEN.replace(/^|,/g, '$&default:')}`);
  for (const folder of ['d', 'd/sub']) await files.getDirectoryClient(folder).setAccessControl(withDefaults);
  exposed.clear();
  const expectPrivate = async (path: string) => {
    const kept = { acl: acl(PRIVATE), owner: 'spark', group: 'etl' };
    expect(await files.getFileClient(path).getAccessControl()).toMatchObject(kept);
    expect([...exposed]).toEqual([]);
  };
  return { store, etag, containerName, expectPrivate };
}

describe('a file that keeps out someone whom its folder lets in', () => {
  test.each([3, 9 * MiB])('is private at every moment of an edit of %i bytes', async (size) => {
    const { store, etag, expectPrivate } = await withPrivateFile();
    const [upload, data, commit] = [store.upload('d/sub/f'), noise(size), commitOf({ replaces: etag })];
    upload.offer(contentOf(data), etag);
    const made = await upload.commit(contentOf(data), commit);
    expect(upload.sentFrom?.(contentOf(data), 0)).toBeUndefined();
    expect((await put(store, 'd/sub/f', data, { ...commit, repeated: true })).etag).toBe(made.etag);
    expect([sha(await get(store, 'd/sub/f')), await names(store, 'd/sub')]).toEqual([sha(data), ['f']]);
    await expectPrivate('d/sub/f');
  });

  test('is private under a link, and when a copy replaces it', async () => {
    const { store, etag, expectPrivate } = await withPrivateFile();
    const link = { id: 'link', etag, replaces: undefined };
    const linked = await store.copyFile('d/sub/f', 'd/new/g', link);
    expect(await store.copyFile('d/sub/f', 'd/new/g', link)).toBe(linked);
    await expect(store.copyFile('d/sub/f', 'd/new/g', { ...link, id: 'late' })).rejects.toMatchObject({
      code: 'EEXIST',
    });
    const edited = await put(store, 'd/sub/f', 'new', { replaces: etag });
    await store.copyFile('d/sub/f', 'd/new/g', { id: 'spread', etag: edited.etag, replaces: linked });
    expect([await text(store, 'd/new/g'), await names(store, 'd/new')]).toEqual(['new', ['g']]);
    await expectPrivate('d/new/g');
  });

  test('gives nothing to a new file that is renamed over it', async () => {
    const { store, etag } = await withPrivateFile();
    const made = await put(store, 'd/sub/f', 'new', { replaces: etag, unrelated: true });
    expect([...exposed]).toEqual(['d/sub/f']);
    await store.removeFile('d/sub/f', made.etag);
  });

  test.each([undefined, '2021-12-02'])('is refused at open to a SAS that cannot set ACLs (%s)', async (apiVersion) => {
    const { etag, containerName, expectPrivate } = await withPrivateFile();
    const query = dfs.sas({ container: containerName });
    const store = openStore(dfs.endpoint, containerName, { kind: 'sas', query }, { hierarchical: true, apiVersion });
    await expect(store.checkWritable('d/sub/f', 'replace', false)).rejects.toMatchObject(REFUSED);
    await expect(put(store, 'd/sub/f', 'new', { replaces: etag })).rejects.toMatchObject(REFUSED);
    await expect(store.copyFile('d/sub/f', 'd/g', { id: 'l', etag, replaces: undefined })).rejects.toMatchObject(
      REFUSED,
    );
    await store.moveFile('d/sub/f', 'd/g', { id: 'm', etag, replaces: undefined });
    await expectPrivate('d/g');
  });

  test('is not renamed by copying, nor is its folder', async () => {
    const { etag, containerName } = await withPrivateFile();
    dfs.quirks.firewalled = 'dfs';
    const store = openStore(dfs.endpoint, containerName, sharedKey(dfs), { dfsOptional: true });
    await expect(store.moveFile('d/sub/f', 'd/g', { id: 'm', etag, replaces: undefined })).rejects.toMatchObject(
      REFUSED,
    );
    await expect(store.moveFolder('d/sub', 'd/moved', { id: 'n' })).rejects.toMatchObject(REFUSED);
    expect([await names(store, 'd'), (await statFile(store, 'd/sub/f')).etag]).toEqual([['sub/'], etag]);
  });
});

test.each([
  ['group::r--,other::---', 'group::r-x,other::---', false],
  ['group::r--,other::r--', 'user:a:r--,group::r--,other::---', false],
  ['user:a:r--,group::r--,other::---', 'group::r--,other::---', false],
  ['group::---,other::---', 'user:a:r--,group::r--,mask::---,other::---', false],
  ['group::---,other::---', 'user:owner:r--,group::---,other::---', false],
  ['group::---,other::---', 'group::r--,other::---', true],
  ['group::r--,other::---', 'group::r--,other::r--', true],
  ['group::r--,other::---', 'group::r--,group:b:r--,other::---', true],
  ['group::r--,mask::---,other::---', 'group::r--,other::---', true],
  ['user:a:---,group::r--,other::---', 'group::r--,other::---', true],
  ['group:b:---,group::r--,other::r--', 'group::r--,other::r--', true],
])('after %s, the ACL %s lets someone new read: %s', (old, next, expected) => {
  const access = (entries: string) => ({ acl: `user::rw-,${entries}`, group: 'g', owner: 'owner' });
  expect(admitsMore(access(old), access(next))).toBe(expected);
});

test('the same ACL under another owning group lets someone new read', () => {
  const old = { acl: 'user::rw-,group::r--,other::---', group: 'g', owner: 'o' };
  expect(admitsMore(old, { ...old, group: 'h' })).toBe(true);
});
