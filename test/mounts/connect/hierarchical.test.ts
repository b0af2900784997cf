import { describe, expect, it } from 'vitest';
import { needs } from '../../support/needs.js';
import {
  ATTRIBUTES,
  base,
  commitOf,
  contentOf,
  get,
  MiB,
  names,
  noise,
  put,
  sha,
  statFile,
  text,
} from '../../support/store-calls.js';
import { acl, useAccounts } from './account-rig.js';

/** It lets in all whom the folder does. */
const SHARED = 'user::rw-,user:analyst:r--,group::r--,group:$superuser:r--,mask::r--,other::---';
const NOWHERE = { 'fs.azure.dfs-endpoint': 'https://127.0.0.1:1/lakeaccount' };

describe.runIf(needs('openssl'))('on a hierarchical account', () => {
  const rig = useAccounts();

  /** As Spark writes a file. */
  async function withDfsFile(data = noise(3 * MiB, 1)) {
    const place = await rig.place('lake');
    const file = place.files.getFileClient('d/part.csv');
    await file.create({ metadata: { job: 'etl' } });
    await file.append(data, 0, data.length);
    await file.flush(data.length, { pathHttpHeaders: { contentType: 'text/x-made-up' } });
    await file.setAccessControl(acl(SHARED), { owner: 'spark', group: 'etl' });
    return { ...place, file, data };
  }

  describe.each([
    ['takes no blocks', {}],
    ['takes blocks', { dfsFileRefuses: 'none' }],
    ['takes no Blob write at all', { dfsFileRefuses: 'all' }],
    ['takes no blocks, and is too large for one request', { largestPutBlob: 2 * MiB }],
  ] as const)('a file written through DFS that %s', (_, quirks) => {
    it.each(['abfss', 'wasbs'] as const)('is edited through %s, and keeps all but its bytes', async (scheme) => {
      const { account, file, data, open, warnings } = await withDfsFile();
      Object.assign(account.quirks, quirks);
      const { store } = open({ scheme });
      const upload = store.upload('d/part.csv');
      let { etag } = await statFile(store, 'd/part.csv');
      let bytes = data;
      for (const round of [2, 3]) {
        const content = contentOf(Buffer.concat([bytes, noise(2 * MiB, round)]), [base(0, bytes.length)]);
        bytes = Buffer.concat([bytes, noise(2 * MiB, round)]);
        upload.offer(content, etag);
        const made = await upload.commit(content, commitOf({ replaces: etag }));
        const { name, size, mtimeNs } = made;
        expect(await open().store.stat('d/part.csv')).toMatchObject({ name, size, mtimeNs, etag: made.etag });
        expect(sha(await get(store, 'd/part.csv'))).toBe(sha(bytes));
        expect(await file.getAccessControl()).toMatchObject({ acl: acl(SHARED), owner: 'spark', group: 'etl' });
        ({ etag } = made);
      }
      expect(await file.getProperties()).toMatchObject({ contentType: 'text/x-made-up', metadata: { job: 'etl' } });
      expect(await names(store, 'd')).toEqual(['part.csv']);
      expect(warnings.join()).not.toContain('reset');
    });

    it('stays as another writer has left it meanwhile', async () => {
      const { account, file, open } = await withDfsFile();
      Object.assign(account.quirks, quirks);
      const { store } = open();
      const { etag } = await statFile(store, 'd/part.csv');
      await file.upload(Buffer.from('theirs'));
      await expect(put(store, 'd/part.csv', noise(6 * MiB), { replaces: etag })).rejects.toMatchObject({
        code: 'ESTALE',
      });
      expect([await names(store, 'd'), await text(store, 'd/part.csv')]).toEqual([['part.csv'], 'theirs']);
    });
  });

  it('replaces a file written through DFS under no other name, unless it must', async () => {
    const { account, open } = await withDfsFile();
    const { store } = open();
    await put(store, 'd/part.csv', noise(6 * MiB), { replaces: (await statFile(store, 'd/part.csv')).etag });
    expect([account.counts.get('blob PUT'), account.counts.get('dfs PUT rename')]).toEqual([1, undefined]);
  });

  it('removes at the next try what a crash has left beside the file', async () => {
    const { account, open, sas } = await withDfsFile();
    account.quirks.dfsFileRefuses = 'all';
    const { store } = open();
    const { etag } = await statFile(store, 'd/part.csv');
    // This credential can neither rename nor clear up.
    const stuck = put(open({ credential: sas('racwle') }).store, 'd/part.csv', 'new', { replaces: etag, id: 'edit' });
    await expect(stuck).rejects.toMatchObject({ code: 'EACCES' });
    expect(await names(store, 'd')).toEqual([expect.stringMatching(/^\.dbfs-replacing-/), 'part.csv']);
    await put(store, 'd/part.csv', 'new', { replaces: etag, id: 'edit', repeated: true });
    expect([await names(store, 'd'), await text(store, 'd/part.csv')]).toEqual([['part.csv'], 'new']);
  });

  it('keeps an ACL that was set between two commits of an open file, and sets none needlessly', async () => {
    const { account, files, open } = await rig.place('lake');
    const upload = open().store.upload('f');
    let etag: string | undefined;
    const commit = async () => ({ etag } = await upload.commit(contentOf('x'), commitOf({ replaces: etag })));
    for (let round = 0; round < 3; round++) await commit();
    expect(account.counts.get('dfs PATCH setAccessControl')).toBeUndefined();
    await files.getFileClient('f').setAccessControl(acl(SHARED));
    await commit();
    expect((await files.getFileClient('f').getAccessControl()).acl).toEqual(acl(SHARED));
  });

  it('keeps the ACL of a file that a server-side copy replaces', async () => {
    const { file, open } = await withDfsFile(Buffer.from('old'));
    const { store } = open();
    const [{ etag }, old] = await Promise.all([put(store, 'f', 'new'), statFile(store, 'd/part.csv')]);
    await store.copyFile('f', 'd/part.csv', { id: 'c', etag, replaces: old.etag });
    expect([await text(store, 'd/part.csv'), (await file.getAccessControl()).acl]).toEqual(['new', acl(SHARED)]);
  });

  it('keeps the ACL for a contributor, and logs the owner that it may not restore', async () => {
    const { file, files, open, warnings } = await withDfsFile(Buffer.from('old'));
    for (const path of ['', 'd'])
      await files.getDirectoryClient(path).setAccessControl(acl('user::rwx,group::---,other::--x'));
    const app = rig.world.contributor();
    const { store } = open({ credential: rig.world.principalOptions(app.clientId, app.secret) });
    await put(store, 'd/part.csv', 'new', { replaces: (await statFile(store, 'd/part.csv')).etag });
    expect(await file.getAccessControl()).toMatchObject({ acl: acl(SHARED), group: 'etl', owner: app.clientId });
    expect(warnings).toEqual([expect.stringMatching(/"owner":"spark".*reset the owner of a file/)]);
  });

  it.each(['racwdl', 'racwdle'])(
    'stores the edit of a SAS with %s, and logs that the sharing is lost',
    async (permissions) => {
      const { open, sas, warnings } = await withDfsFile(Buffer.from('old'));
      const { store, traffic } = open({ credential: sas(permissions) });
      await put(store, 'd/part.csv', 'new', { replaces: (await statFile(store, 'd/part.csv')).etag });
      expect(traffic.lastError).toBeNull();
      expect(await text(store, 'd/part.csv')).toBe('new');
      expect(warnings).toEqual([expect.stringMatching(/user:analyst:r--.*reset the ACL and group and owner/)]);
    },
  );

  it.each([{}, NOWHERE])('changes the mode and mtime of a real folder (%j)', async (options) => {
    const { files, open } = await rig.place('lake');
    await files.getDirectoryClient('d').create();
    await open({ scheme: 'wasbs', options }).store.setFolderAttributes('d', { mode: 0o750, mtimeNs: 5n });
    expect(await open().store.stat('d')).toMatchObject({ kind: 'folder', mode: 0o750, mtimeNs: 5n });
  });

  it('renames atomically through a wasbs source, and looks names up without listing', async () => {
    const { account, open } = await rig.place('lake');
    const { store } = open({ scheme: 'wasbs' });
    const { etag } = await put(store, 'a/f', 'x');
    await store.moveFile('a/f', 'a/g', { id: 'm', etag, replaces: undefined });
    await store.moveFolder('a', 'b', { id: 'n' });
    expect([await store.stat('a'), await text(store, 'b/g')]).toEqual([undefined, 'x']);
    expect(account.counts.get('dfs PUT rename')).toBe(2);
    expect([...account.counts.keys()].filter((route) => /copy|list/.test(route))).toEqual([]);
  });

  it('finishes by copying a rename that was begun so before a crash', async () => {
    const { open } = await rig.place('lake');
    const { store } = open({ scheme: 'wasbs' });
    const [f, g] = await Promise.all(['a/f', 'g', 'a/h'].map((path) => put(store, path, path)));
    const moves = [f, g].map((file) => ({ id: file!.name, etag: file!.etag, replaces: undefined }));
    await Promise.all([store.copyFile('a/f', 'b/f', moves[0]!), store.copyFile('g', 'z', moves[1]!)]);
    await Promise.all([store.moveFolder('a', 'b', { id: 'f' }), store.moveFile('g', 'z', moves[1]!)]);
    expect([await names(store), await names(store, 'b')]).toEqual([
      ['b/', 'z'],
      ['f', 'h'],
    ]);
  });

  it('asks a flat account nothing through DFS for a wasbs source', async () => {
    const { account, open } = await rig.place('flat');
    const connection = open({ scheme: 'wasbs' });
    await connection.check();
    await connection.store.makeFolder('d', ATTRIBUTES);
    expect([...account.counts.keys()].filter((route) => route.startsWith('dfs'))).toEqual([]);
  });

  it.each(['abfss', 'wasbs'] as const)('lets a principal through folders where it has only x (%s)', async (scheme) => {
    const { files, open } = await rig.place('lake');
    const app = rig.world.entra.addApp();
    const may = (letters: string) => `user::rwx,user:${app.clientId}:${letters},group::---,mask::rwx,other::---`;
    await files.getDirectoryClient('teams/mine').create();
    await files.getFileClient('teams/secret').upload(Buffer.from('no'));
    for (const path of ['', 'teams']) await files.getDirectoryClient(path).setAccessControl(acl(may('--x')));
    await files.getDirectoryClient('teams/mine').setAccessControl(acl(may('rwx')));

    const connection = open({ scheme, credential: rig.world.principalOptions(app.clientId, app.secret) });
    const { store, traffic } = connection;
    expect(await store.stat('teams')).toMatchObject({ kind: 'folder', name: 'teams' });
    await put(store, 'teams/mine/f', 'x');
    expect([await names(store, 'teams/mine'), await store.stat('teams/none')]).toEqual([['f'], undefined]);
    expect(await store.stat('teams/secret')).toMatchObject({ kind: 'file', size: 2 });
    expect(traffic.health).toBe('ok');
    await connection.check();
    await expect(get(store, 'teams/secret')).rejects.toMatchObject({ code: 'EACCES' });
    await expect(store.list('teams')).rejects.toMatchObject({ code: 'EACCES' });
  });

  describe('with a private endpoint for Blob alone', () => {
    it.each([{}, { 'fs.azure.account.hns.enabled': 'true' }])('abfss is refused (%j)', async (options) => {
      const { account, open } = await rig.place('lake');
      account.quirks.firewalled = 'dfs';
      await expect(open({ options }).check()).rejects.toThrow(/DFS endpoint 127\S+ cannot be used.*"dfs".*wasbs:/);
      await open({ options, readOnly: true }).check();
    });

    it('abfss is refused where the endpoint does not answer at all', async () => {
      const { open } = await rig.place('lake');
      await expect(open({ options: NOWHERE }).check()).rejects.toThrow('DFS endpoint 127.0.0.1:1 cannot be used');
    });

    it('a token, which may not ask what kind the account is, is told of the endpoint too', async () => {
      const { account, open } = await rig.place('lake');
      const app = rig.world.contributor();
      const credential = rig.world.principalOptions(app.clientId, app.secret);
      await expect(open({ credential, options: NOWHERE }).check()).rejects.toThrow(/127.0.0.1:1 cannot.*"dfs"/);
      expect(await open({ credential, options: NOWHERE, readOnly: true }).store.stat('f')).toBeUndefined();
      account.quirks.firewalled = 'dfs';
      for (const scheme of ['abfss', 'wasbs'] as const) {
        const connection = open({ scheme, credential });
        await connection.check();
        expect(connection.warnings()).toEqual([expect.stringMatching(/DFS endpoint.*"dfs".*hns.enabled to false/)]);
        await connection.store.makeFolder(scheme, ATTRIBUTES);
      }
    });

    it('wasbs works by copying, and says so', async () => {
      const { account, open } = await rig.place('lake');
      account.quirks.firewalled = 'dfs';
      const connection = open({ scheme: 'wasbs' });
      await connection.check();
      expect(connection.warnings()).toEqual([expect.stringMatching(/DFS endpoint.*rename is a copy/)]);
      await connection.store.makeFolder('a', ATTRIBUTES);
      await put(connection.store, 'a/f', 'x');
      await connection.store.moveFolder('a', 'b', { id: 'm' });
      expect([await names(connection.store), connection.traffic.lastError]).toEqual([['b/'], null]);
    });
  });

  it('names the Blob endpoint where that is the missing one', async () => {
    const { account, open } = await rig.place('lake');
    account.quirks.firewalled = 'blob';
    await expect(open().check()).rejects.toThrow('private endpoint of the sub-resource "blob"');
  });
});
