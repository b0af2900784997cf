import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startDfs, type Dfs } from '../../../support/dfs/index.js';
import { ATTRIBUTES, entries, names, put, statFile, text } from '../../../support/store-calls.js';
import { openStore, sharedKey } from '../datalake/clients.js';

let dfs: Dfs;
beforeAll(async () => void (dfs = await startDfs({ hierarchical: false })));
beforeEach(() => void Object.assign(dfs.quirks, { immutable: false, versioning: false }));
afterAll(() => dfs.stop());

async function place(credential = 'key') {
  const blobs = await dfs.container();
  const sas = { kind: 'sas', query: dfs.sas({ container: blobs.containerName }) } as const;
  return { blobs, store: openStore(dfs.endpoint, blobs.containerName, credential === 'key' ? sharedKey(dfs) : sas) };
}

describe.each(['key', 'SAS'])('under an immutability policy, with a %s', (credential) => {
  test('a rename is refused before it copies, and works once the policy is gone', async () => {
    const { store } = await place(credential);
    dfs.quirks.immutable = true;
    await store.makeFolder('empty', ATTRIBUTES);
    const { etag } = await put(store, 'd/f', 'x');
    const refused = { code: 'EPERM', halfDone: false, message: expect.stringContaining('immutability policy') };
    await expect(store.moveFile('d/f', 'g', { id: 'm', etag, replaces: undefined })).rejects.toMatchObject(refused);
    for (const folder of ['d', 'empty'])
      await expect(store.moveFolder(folder, 'e', { id: 'n' })).rejects.toMatchObject(refused);
    expect(await names(store)).toEqual(['d/', 'empty/']);
    dfs.quirks.immutable = false;
    await store.moveFolder('d', 'e', { id: 'o' });
    expect(await text(store, 'e/f')).toBe('x');
  });

  test('locks stay on the machine, as soon as the policy is known', async () => {
    const { store } = await place(credential);
    dfs.quirks.immutable = true;
    const first = await store.leases.take('f', 'exclusive');
    if (typeof first === 'object') await store.leases.release(first);
    expect(await store.leases.take('g', 'shared')).toBe('refused');
    expect(await names(store)).toHaveLength(credential === 'key' ? 0 : 1);
  });
});

test.each(['versioning', 'immutable'] as const)('with %s, an append blob is not replaceable', async (quirk) => {
  const { store, blobs } = await place();
  await blobs.getAppendBlobClient('older').create();
  await store.checkReplaceable('older');
  dfs.quirks[quirk] = true;
  await blobs.getPageBlobClient('newer').create(512);
  await expect(store.checkReplaceable('newer')).rejects.toMatchObject({ code: 'EPERM' });
  await put(store, 'f', 'x');
  await expect(store.checkReplaceable('older')).rejects.toMatchObject({ code: 'EPERM' });
  await store.checkReplaceable('none');
});

test('a sealed append blob says so in stat and list', async () => {
  const { store, blobs } = await place();
  await blobs.getAppendBlobClient('log').create();
  await blobs.getAppendBlobClient('log').seal();
  expect([await store.stat('log', 'file'), ...(await entries(store))]).toMatchObject(
    Array(2).fill({ unchangeable: 'sealed' }),
  );
});

test('an archived blob can only be deleted, and a rename over it leaves both names', async () => {
  const { store, blobs } = await place();
  const [old, { etag }] = [await put(store, 'old', 'x'), await put(store, 'new', 'y')];
  await blobs.getBlobClient('old').setAccessTier('Archive');
  const refused = { azureCode: 'BlobArchived', halfDone: false };
  await expect(put(store, 'old', 'z', { replaces: old.etag })).rejects.toMatchObject(refused);
  await expect(store.moveFile('new', 'old', { id: 'm', etag, replaces: old.etag })).rejects.toMatchObject(refused);
  await store.removeFile('old', old.etag);
  expect(await names(store)).toEqual(['new']);
});

describe.each(['Hot', 'Archive'])('a folder that is marked by a plain empty blob in the tier %s', (tier) => {
  async function marked() {
    const { store, blobs } = await place();
    await blobs.getBlockBlobClient('d').upload('', 0, { tier });
    await put(store, 'd/f', 'x');
    return store;
  }

  test('stays a folder without its last file, and can be removed', async () => {
    const store = await marked();
    expect(await store.stat('d')).toMatchObject({ kind: 'folder', implicit: true });
    await store.makeFolder('d', ATTRIBUTES);
    await store.removeFile('d/f', (await statFile(store, 'd/f')).etag);
    expect(await names(store)).toEqual(['d/']);
    await store.removeFolder('d');
    expect(await names(store)).toEqual([]);
  });

  test('leaves no file behind when it is renamed', async () => {
    const store = await marked();
    await store.moveFolder('d', 'e', { id: 'm' });
    expect([await names(store), await text(store, 'e/f')]).toEqual([['e/'], 'x']);
  });

  test('takes a mode', async () => {
    const store = await marked();
    await store.setFolderAttributes('d', { mode: 0o700 });
    expect(await entries(store)).toMatchObject([{ kind: 'folder', mode: 0o700 }]);
  });
});
