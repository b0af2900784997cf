import { describe, expect, it } from 'vitest';
import { refusal } from '../../../support/link.js';
import { ATTRIBUTES, get, put, statFile, text } from '../../../support/store-calls.js';
import { useBlobRig } from './blob-rig.js';

const rig = useBlobRig();
const REFUSED = refusal(403, 'AuthorizationPermissionMismatch');

async function contents() {
  const found: Record<string, string> = {};
  for (const name of await rig.blobNames()) {
    found[name] = (await rig.other.stat(name))?.kind === 'folder' ? '/' : (await get(rig.other, name)).toString();
  }
  return found;
}

/** Refuses each request of the move in turn. It must then be all done or all undone, and how often it was is returned. */
async function sweep(lay: () => Promise<() => Promise<unknown>>, moved: Record<string, string>) {
  const outcomes = { done: 0, undone: 0 };
  for (let nth = 1; ; nth++) {
    rig.link.reset();
    Object.assign(rig, await rig.stores.place());
    const move = await lay();
    const before = await contents();
    let seen = 0;
    // The block that tries for an immutability policy is sent beside other requests, so it has no place in the order.
    rig.link.intercept(({ url }) => (!url?.includes('comp=block&') && ++seen === nth ? REFUSED : undefined));
    const outcome = await move().then(
      () => 'done' as const,
      (error) => (expect(error).toMatchObject({ code: 'EACCES', halfDone: false }), 'undone' as const),
    );
    expect(await contents(), `request ${nth}`).toEqual(outcome === 'done' ? moved : before);
    if (seen < nth) return outcomes;
    outcomes[outcome]++;
  }
}

describe('a move on a flat account that meets a refusal', () => {
  it('is undone for a folder, whichever request it was', async () => {
    const lay = async () => {
      for (const folder of ['d', 'd/empty', 'd/s']) await rig.other.makeFolder(folder, ATTRIBUTES);
      for (const file of ['d/a', 'd/s/b']) await put(rig.other, file, file);
      return () => rig.store.moveFolder('d', 'e', { id: 'move' });
    };
    const moved = { e: '/', 'e/a': 'd/a', 'e/empty': '/', 'e/s': '/', 'e/s/b': 'd/s/b' };
    expect((await sweep(lay, moved)).undone).toBeGreaterThanOrEqual(13);
  });

  it.each([false, true])('is undone or finished for a file (replacing another: %s)', async (replacing) => {
    const lay = async () => {
      const { etag } = await put(rig.other, 'a', 'new');
      const replaces = replacing ? (await put(rig.other, 'b', 'old')).etag : undefined;
      return () => rig.store.moveFile('a', 'b', { id: 'move', etag, replaces });
    };
    const { done, undone } = await sweep(lay, { b: 'new' });
    expect([done, undone >= 3]).toEqual([replacing ? 1 : 0, true]);
  });

  it('copies nothing with a credential that may not delete', async () => {
    const [a, b] = [await put(rig.other, 'a', 'new'), await put(rig.other, 'b', 'old')];
    rig.link.strike(REFUSED, /^DELETE/, Infinity);
    const move = rig.store.moveFile('a', 'b', { id: 'move', etag: a.etag, replaces: b.etag });
    await expect(move).rejects.toMatchObject({ code: 'EACCES', halfDone: false });
    expect(await contents()).toEqual({ a: 'new', b: 'old' });
  });

  it('tells the ETags that the files have again', async () => {
    for (const file of ['d/a', 'd/b']) await put(rig.other, file, file);
    const etags = { a: (await statFile(rig.other, 'd/a')).etag, b: (await statFile(rig.other, 'd/b')).etag };
    const onCopied = (path: string, old: string, next: string) => {
      expect(etags).toHaveProperty(path, old);
      Object.assign(etags, { [path]: next });
    };
    rig.link.strike(REFUSED, /^DELETE .*\/d\/b/, Infinity);
    await expect(rig.store.moveFolder('d', 'e', { id: 'move', onCopied })).rejects.toMatchObject({ halfDone: false });
    expect(etags).toEqual({ a: (await statFile(rig.other, 'd/a')).etag, b: (await statFile(rig.other, 'd/b')).etag });
  });

  it('says what lies where if it cannot be undone', async () => {
    await put(rig.other, 'd/a', 'row');
    rig.link.strike(REFUSED, /^DELETE .*\/a\b/, Infinity);
    const failure = {
      halfDone: true,
      message: expect.stringMatching(/Each file of ".*\/d" is still there, or in ".*\/e"/),
    };
    await expect(rig.store.moveFolder('d', 'e', { id: 'move' })).rejects.toMatchObject(failure);
    expect(await text(rig.other, 'd/a')).toBe('row');
  });
});
