import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { STORE_CASES } from '../../../mounts/selftest/store-cases.js';
import type { Store } from '../../../mounts/stores/store.js';
import {
  ATTRIBUTES,
  base,
  commitOf,
  contentOf,
  entries,
  get,
  MiB,
  names,
  noise,
  put,
  readRange,
  sha,
  statFile,
  text,
  undated,
} from '../../support/store-calls.js';
import type { Place, Stores } from '../../support/stores.js';

const failure = (code: string) => ({ name: 'StoreError', code });

/** What every kind of store promises. `folder` mounts a folder of the place and not all of it. */
export function storeContract(name: string, start: () => Promise<Pick<Stores, 'place' | 'stop'>>, folder = ''): void {
  describe(`the ${name} store`, () => {
    let stores: Awaited<ReturnType<typeof start>>;
    let place: Place;
    let store: Store;
    let other: Store;
    beforeAll(async () => void (stores = await start()));
    afterAll(() => stores.stop());
    beforeEach(async () => {
      place = await stores.place({ folder });
      ({ store, other } = place);
    });

    it.each(Object.entries(STORE_CASES))('%s', (_, run) => run({ store, other }));

    it('starts with an empty root, and keeps its id over a restart', async () => {
      expect(await store.stat('')).toMatchObject({ kind: 'folder' });
      expect(await names(store)).toEqual([]);
      expect(await names(store, 'no/such')).toEqual([]);
      expect(await store.stat('no/such')).toBeUndefined();
      expect(await store.stat('none', 'file')).toBeUndefined();
      expect(place.reopen().id).toBe(store.id);
      expect((await stores.place({ folder })).store.id).not.toBe(store.id);
    });

    it('describes a version in the same way at commit, stat and list', async () => {
      const made = await put(store, 'a/b/f.txt', 'hello', { mode: 0o4751 });
      expect(made).toMatchObject({
        kind: 'file',
        name: 'f.txt',
        size: 5,
        mode: 0o4751,
        mtimeNs: ATTRIBUTES.mtimeNs,
        writable: true,
      });
      expect(undated(await other.stat('a/b/f.txt'))).toEqual(undated(made));
      expect(undated(await other.stat('a/b/f.txt', 'file'))).toEqual(undated(made));
      expect((await entries(other, 'a/b')).map(undated)).toEqual([undated(made)]);
      expect(await other.stat('a/b', 'file')).toMatchObject({ kind: 'folder', name: 'b' });
      expect(await other.stat('a/b/f.txt/below')).toBeUndefined();
      expect(await names(other, 'a/b/f.txt')).toEqual([]);
      expect(await names(other)).toEqual(['a/']);
    });

    it('stores empty files, symlinks, a mode of 0 and a time before 1970', async () => {
      await put(store, 'empty', '', { mode: 0, mtimeNs: -1_500_000_001n });
      const link = await put(store, 'link', '/etc/passwd', { kind: 'symlink' });
      expect(await other.stat('empty')).toMatchObject({ kind: 'file', size: 0, mode: 0, mtimeNs: -1_500_000_001n });
      expect(await other.stat('link')).toMatchObject({ kind: 'symlink', mode: undefined });
      expect(await text(other, 'link')).toBe('/etc/passwd');
      await put(store, 'link', 'plain', { replaces: link.etag });
      expect(await other.stat('link')).toMatchObject({ kind: 'file' });
    });

    it('reads exact ranges of one version, and no other', async () => {
      const data = noise(2 * MiB + 7);
      const { etag } = await put(store, 'f', data);
      for (const [offset, length] of [
        [0, 1],
        [data.length - 1, 1],
        [77, MiB + 5],
        [0, data.length],
      ] as const) {
        expect(sha(await readRange(store, 'f', etag, { offset, length }))).toBe(
          sha(data.subarray(offset, offset + length)),
        );
      }
      const range = { offset: 100, length: 10 };
      await expect(readRange(store, 'f', etag, { offset: data.length - 1, length: 2 })).rejects.toMatchObject(
        failure('EIO'),
      );
      await expect(store.read('f', etag, range, () => {}, { signal: AbortSignal.abort() })).rejects.toMatchObject(
        failure('EIO'),
      );
      const shorter = await put(other, 'f', 'x', { replaces: etag });
      await expect(readRange(store, 'f', etag, range)).rejects.toMatchObject(failure('ESTALE'));
      await other.removeFile('f', shorter.etag);
      await expect(readRange(store, 'f', etag, range)).rejects.toMatchObject(failure('ESTALE'));
    });

    it.each([
      ['small', 10],
      ['large', 5 * MiB],
    ])('lets the loser of a race for a %s file fail', async (_, size) => {
      const first = await put(other, 'f', 'first');
      await expect(put(store, 'f', noise(size))).rejects.toMatchObject(failure('EEXIST'));
      const second = await put(other, 'f', 'second', { replaces: first.etag });
      await expect(put(store, 'f', noise(size), { replaces: first.etag })).rejects.toMatchObject(failure('ESTALE'));
      expect(await text(store, 'f')).toBe('second');
      await other.removeFile('f', second.etag);
      await expect(put(store, 'f', noise(size), { replaces: second.etag })).rejects.toMatchObject(failure('ESTALE'));
      expect(await store.stat('f')).toBeUndefined();
    });

    it('recognises every change that is repeated after a restart', async () => {
      const twice = async <T>(change: (client: Store) => Promise<T>): Promise<T> => {
        const result = await change(store);
        expect(undated(await change(place.reopen()))).toEqual(undated(result));
        return result;
      };
      const made = await twice((client) => put(client, 'f', 'one', { id: 'make it: ü' }));
      const grown = await twice((client) => put(client, 'f', noise(5 * MiB), { id: 'grow', replaces: made.etag }));
      const etag = await twice((client) =>
        client.setFileAttributes('f', grown.etag, { mode: 0o700, mtimeNs: 5n }, 'chmod'),
      );
      const moved = await twice((client) => client.moveFile('f', 'd/g', { id: 'move', etag, replaces: undefined }));
      expect(await other.stat('d/g')).toMatchObject({ etag: moved, mode: 0o700, mtimeNs: 5n, size: 5 * MiB });
      await twice((client) => client.moveFolder('d', 'e', { id: 'move folder' }));
      const last = await statFile(store, 'e/g');
      await twice((client) => client.removeFile('e/g', last.etag));
      await twice((client) => client.removeFolder('e'));
      expect(await names(other)).toEqual([]);
    });

    it('commits one upload many times, with offers, edits, holes and truncation', async () => {
      const data = noise(13 * MiB);
      const upload = store.upload('f');
      for (let size = MiB; size <= 10 * MiB; size += MiB) upload.offer(contentOf(data.subarray(0, size)), undefined);
      expect(await other.stat('f')).toBeUndefined();
      const edited = Buffer.from(data).fill(1, 100, 200);
      let { etag } = await upload.commit(contentOf(edited), commitOf());
      expect(sha(await get(other, 'f'))).toBe(sha(edited));

      const step = async (bytes: Buffer, ...unwritten: Parameters<typeof contentOf>[1] & object) => {
        ({ etag } = await upload.commit(contentOf(bytes, unwritten), commitOf({ replaces: etag })));
        expect(sha(await get(other, 'f'))).toBe(sha(bytes));
      };
      const patched = Buffer.from(edited).fill(2, 5 * MiB + 1, 5 * MiB + 4);
      await step(patched, base(0, 5 * MiB + 1), base(5 * MiB + 4, 8 * MiB - 4));
      const regrown = Buffer.concat([patched.subarray(0, 3 * MiB + 1)], 14 * MiB);
      await step(regrown, base(0, 3 * MiB + 1), { offset: 3 * MiB + 1, length: 11 * MiB - 1, origin: 'hole' });
      await step(regrown.subarray(0, 9), base(0, 9));
      await step(data);
    });

    it('shows nothing of an upload that is aborted or whose content fails', async () => {
      const content = contentOf(noise(9 * MiB));
      const upload = store.upload('f');
      upload.offer(content, undefined);
      upload.abort();
      const broken = {
        ...content,
        read: (range) => (range.offset < 6 * MiB ? content.read(range) : Promise.reject(new Error('disk'))),
      } satisfies typeof content;
      await expect(store.upload('f').commit(broken, commitOf())).rejects.toMatchObject(failure('EIO'));
      expect(await names(other)).toEqual([]);
      await put(store, 'f', 'small');
      expect(await text(other, 'f')).toBe('small');
    });

    it('changes attributes only of the version that it is given', async () => {
      const made = await put(store, 'f', 'target', { kind: 'symlink', mode: 0o777 });
      const etag = await store.setFileAttributes('f', made.etag, { mode: undefined, mtimeNs: 7n }, 'one');
      expect(etag).not.toBe(made.etag);
      expect(undated(await other.stat('f'))).toEqual(undated({ ...made, etag, mode: undefined, mtimeNs: 7n }));
      await expect(store.setFileAttributes('f', made.etag, ATTRIBUTES, 'two')).rejects.toMatchObject(failure('ESTALE'));
      await expect(store.setFileAttributes('none', etag, ATTRIBUTES, 'three')).rejects.toMatchObject(failure('ESTALE'));
      await expect(store.removeFile('f', made.etag)).rejects.toMatchObject(failure('ESTALE'));
      expect(await text(other, 'f')).toBe('target');
    });

    it('copies one version, and never over a name that is taken', async () => {
      const { etag } = await put(store, 'f', 'one', { mode: 0o600 });
      const copy = { id: 'copy', etag, replaces: undefined };
      const made = await store.copyFile('f', 'd/g', copy);
      expect(await store.copyFile('f', 'd/g', copy)).toBe(made);
      expect(await other.stat('d/g')).toMatchObject({ etag: made, mode: 0o600, mtimeNs: ATTRIBUTES.mtimeNs });
      await expect(other.copyFile('f', 'd/g', { ...copy, id: 'late' })).rejects.toMatchObject(failure('EEXIST'));
      await put(other, 'f', 'two', { replaces: etag });
      await expect(store.copyFile('f', 'h', { ...copy, id: 'old' })).rejects.toMatchObject(failure('ESTALE'));
      expect([await text(other, 'd/g'), await other.stat('h')]).toEqual(['one', undefined]);
    });

    it('makes folders, and leaves alone what is there', async () => {
      await store.makeFolder('a/b', { mode: 0o750, mtimeNs: 9n });
      await store.makeFolder('a/b', { mode: 0o700, mtimeNs: 1n });
      const made = { kind: 'folder', name: 'b', implicit: false, mode: 0o750, mtimeNs: 9n };
      expect(undated(await other.stat('a/b'))).toEqual(undated(made));
      await put(store, 'a/b/f', 'x');
      expect((await entries(other, 'a')).map(undated)).toEqual([undated(made)]);
      await expect(store.makeFolder('a/b/f', ATTRIBUTES)).rejects.toMatchObject(failure('EEXIST'));
      await expect(put(store, 'a/b', 'x')).rejects.toMatchObject(failure('EEXIST'));
      for (const path of ['a', 'a/b']) {
        await store.setFolderAttributes(path, { mode: 0o711, mtimeNs: 3n });
        expect(await other.stat(path)).toMatchObject({ kind: 'folder', mode: 0o711, mtimeNs: 3n });
      }
      await expect(store.setFolderAttributes('none', ATTRIBUTES)).rejects.toMatchObject(failure('ENOENT'));
      expect(await text(other, 'a/b/f')).toBe('x');
    });

    it('lets one of two machines make a folder, and knows its own again', async () => {
      const made = await Promise.allSettled([store, other].map((one, at) => one.makeFolder('d', ATTRIBUTES, `${at}`)));
      const winner = made.findIndex(({ status }) => status === 'fulfilled');
      expect(made[1 - winner]).toMatchObject({ reason: failure('EEXIST') });
      await other.setFolderAttributes('d', { mode: 0o700 });
      await place.reopen().makeFolder('d', ATTRIBUTES, `${winner}`);
      await store.makeFolder('plain', ATTRIBUTES);
      await expect(store.makeFolder('plain', ATTRIBUTES, 'late')).rejects.toMatchObject(failure('EEXIST'));
    });

    it('sets only the given attributes of a folder, on top of what others have set', async () => {
      const owner = { uid: 5, gid: 6 };
      await store.makeFolder('d', { mode: 0o755, mtimeNs: 1n });
      await other.setFolderAttributes('d', { mode: 0o700 });
      expect(await store.setFolderAttributes('d', { mtimeNs: 2n })).toEqual({ mode: 0o700, mtimeNs: 2n });
      await Promise.all([store.setFolderAttributes('d', { owner }), other.setFolderAttributes('d', { mode: 0 })]);
      expect(await other.stat('d')).toMatchObject({ mode: 0, owner, mtimeNs: 2n });
      await put(store, 'bare/f', '');
      const { mtimeNs } = (await store.stat('bare'))!;
      await store.setFolderAttributes('bare', { mode: 0o711 });
      expect(await other.stat('bare')).toMatchObject({ mode: 0o711, mtimeNs });
    });

    it.each([10, 9 * MiB])('keeps nothing of an unrelated version that %i bytes replace', async (size) => {
      const blob = place.container?.getBlockBlobClient(folder ? `${folder}/f.csv` : 'f.csv');
      const foreign = { blobHTTPHeaders: { blobContentEncoding: 'gzip' }, metadata: { by: 'x' }, tier: 'Cool' };
      await (blob ? blob.upload('old', 3, foreign) : put(other, 'f.csv', 'old'));
      const { etag } = await statFile(store, 'f.csv');
      await store.checkReplaceable('f.csv');
      const [upload, data] = [store.upload('f.csv'), noise(size)];
      upload.offer(contentOf(data), etag);
      await upload.commit(contentOf(data), commitOf({ replaces: etag, unrelated: true }));
      expect(sha(await get(other, 'f.csv'))).toBe(sha(data));
      if (!blob) return;
      const { contentType, contentEncoding, metadata, accessTier } = await blob.getProperties();
      expect([contentType, contentEncoding, metadata?.['by']]).toEqual(['text/csv', undefined, undefined]);
      expect(accessTier).toBe('Hot');
    });

    it('lets a Content-Type that it chose follow a rename or a link, and no other', async () => {
      const blob = (path: string) => place.container!.getBlockBlobClient(folder ? `${folder}/${path}` : path);
      const move = async (from: string, to: string, how: 'moveFile' | 'copyFile' = 'moveFile') => {
        const change = { id: to, etag: (await statFile(store, from)).etag, replaces: undefined };
        const etag = await store[how](from, to, change);
        expect([await place.reopen()[how](from, to, change), (await statFile(other, to)).etag]).toEqual([etag, etag]);
        return place.container && blob(to).getProperties();
      };
      await put(store, 'a.pdf.part', 'x', { mode: 0o600 });
      const [moved, linked] = [await move('a.pdf.part', 'a.pdf'), await move('a.pdf', 'a.css', 'copyFile')];
      expect(await other.stat('a.css')).toMatchObject({ mode: 0o600, mtimeNs: ATTRIBUTES.mtimeNs });
      if (!place.container) return;
      expect([moved?.contentType, linked?.contentType]).toEqual(['application/pdf', 'text/css']);
      expect(linked?.contentMD5).toHaveLength(16);
      await blob('a.css').setHTTPHeaders({ blobContentType: 'text/x-set' });
      await blob('b.csv').upload('x', 1, { blobHTTPHeaders: { blobContentType: 'text/csv' } });
      expect((await move('a.css', 'a.html'))?.contentType).toBe('text/x-set');
      expect((await move('b.csv', 'b.html'))?.contentType).toBe('text/csv');
    });

    it('says in stat and list that a blob is archived', async () => {
      expect((await put(store, 'f', 'x')).unchangeable).toBeUndefined();
      if (!place.container) return;
      await place.container.getBlobClient(folder ? `${folder}/f` : 'f').setAccessTier('Archive');
      const found = [await store.stat('f'), await store.stat('f', 'file'), ...(await entries(store))];
      expect(found).toMatchObject(Array(3).fill({ unchangeable: 'archived' }));
    });

    it('removes only folders that are empty', async () => {
      await store.makeFolder('d', ATTRIBUTES);
      await put(store, 'd.csv', 'sibling');
      const { etag } = await put(other, 'd/f', '');
      await expect(store.removeFolder('d')).rejects.toMatchObject(failure('ENOTEMPTY'));
      await expect(store.removeFolder('d.csv')).rejects.toMatchObject(failure('ENOTDIR'));
      await store.removeFile('d/f', etag);
      expect(await names(other)).toEqual(['d.csv', 'd/']);
      await store.removeFolder('d');
      expect(await names(other)).toEqual(['d.csv']);
    });

    it('moves a folder with all that is in it, and none of its neighbours', async () => {
      await store.makeFolder('a', { mode: 0o750, mtimeNs: 4n });
      await store.makeFolder('a/sub/empty', ATTRIBUTES);
      const file = await put(store, 'a/sub/f', 'F');
      for (const path of ['ab/f', 'a.csv', 'a-1/f']) await put(store, path, path);
      let { etag } = file;
      await store.moveFolder('a', 'new/z', {
        id: 'm',
        onCopied(path, oldEtag, newEtag) {
          expect([path, oldEtag]).toEqual(['sub/f', file.etag]);
          etag = newEtag;
        },
      });
      expect(await names(other)).toEqual(['a-1/', 'a.csv', 'ab/', 'new/']);
      expect(await names(other, 'new/z/sub')).toEqual(['empty/', 'f']);
      expect(await other.stat('new/z')).toMatchObject({ mode: 0o750, mtimeNs: 4n });
      expect(undated(await other.stat('new/z/sub/f'))).toEqual(undated({ ...file, etag }));
      await expect(store.moveFolder('new', 'new/z/in', { id: 'n' })).rejects.toMatchObject(failure('EINVAL'));
      await expect(store.moveFolder('none', 'free', { id: 'o' })).rejects.toMatchObject(failure('ENOENT'));
    });

    it.each(['..', '../x', 'a/../b', 'a/./b', '/a', 'a/', 'a//b', 'a\0b', 'half\ud800'])(
      'refuses the path %j',
      async (path) => {
        expect(() => store.checkPath(path)).toThrow(expect.objectContaining(failure('EINVAL')));
        await expect(async () => put(store, path, 'x')).rejects.toMatchObject(failure('EINVAL'));
        await expect(store.stat(path)).rejects.toMatchObject(failure('EINVAL'));
        await expect(store.list(path)).rejects.toMatchObject(failure('EINVAL'));
        await expect(store.removeFolder(path)).rejects.toMatchObject(failure('EINVAL'));
      },
    );

    it('takes a name of 255 bytes and no longer', async () => {
      await put(store, 'n'.repeat(255), 'x');
      expect(await names(other)).toEqual(['n'.repeat(255)]);
      for (const path of ['é'.repeat(128), Array(30).fill('n'.repeat(200)).join('/')]) {
        expect(() => store.checkPath(path)).toThrow(expect.objectContaining(failure('ENAMETOOLONG')));
      }
    });
  });
}
