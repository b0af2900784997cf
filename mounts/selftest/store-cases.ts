/** Promises that every kind of store keeps. The contract suite runs them too. */
import { randomBytes } from 'node:crypto';
import { allEnded } from '../../base/all-ended.js';
import type { Store } from '../stores/store.js';
import {
  ATTRIBUTES,
  type Cases,
  entriesOf,
  fileAt,
  holds,
  lists,
  readPart,
  refused,
  same,
  sameFiles,
  write,
} from './case.js';

/** An empty folder, as two machines see it. */
export interface TwoClients {
  readonly store: Store;
  readonly other: Store;
}

/** A file of this size goes into blocks once it is appended to, which spares a slow link a large one. */
export const BLOCKWISE = 600 << 10;

const ODD_NAMES = [
  'a#b (7)',
  '100%2',
  'a%412',
  'a%2Fb',
  'q?x=1',
  'a+b&c',
  'данные 數據',
  ' lead',
  'trail ',
  `<"'>;=`,
  '😀',
  '.hidden',
  '007',
];

export const STORE_CASES: Cases<TwoClients> = {
  'mode, mtime and symlinks are stored, and stat and listings agree': async ({ store, other }) => {
    const file = await write(store, 'd/file', 'hello', { mode: 0o4751 });
    const link = await write(store, 'd/link', '../target', { kind: 'symlink' });
    same('the mode and mtime', [file.mode, file.mtimeNs], [0o4751, ATTRIBUTES.mtimeNs]);
    const listed = (await entriesOf(other, 'd')).sort((a, b) => a.name.localeCompare(b.name));
    sameFiles(listed, [file, link]);
    const etag = await store.setFileAttributes('d/file', file.etag, { mode: 0o600, mtimeNs: 7n }, 'chmod');
    sameFiles([await other.stat('d/file', 'file')], [{ ...file, etag, mode: 0o600, mtimeNs: 7n }]);
    await refused(
      'chmod of an old version',
      store.setFileAttributes('d/file', file.etag, ATTRIBUTES, 'late'),
      'ESTALE',
    );
  },

  'a commit never replaces the version of another writer': async ({ store, other }) => {
    const first = await write(other, 'f', 'first');
    await refused('creating a file that exists', write(store, 'f', 'mine'), 'EEXIST');
    await fileAt(store, 'f');
    const second = await write(other, 'f', 'second', { replaces: first.etag });
    await refused('replacing an old version', write(store, 'f', 'mine', { replaces: first.etag }), 'ESTALE');
    await refused('deleting an old version', store.removeFile('f', first.etag), 'ESTALE');
    await holds(store, 'f', 'second');
    await other.removeFile('f', second.etag);
    await refused('replacing a deleted file', write(store, 'f', 'mine', { replaces: second.etag }), 'ESTALE');
    await lists(store, '', []);
  },

  'exactly one of many writers replaces a version': async ({ store, other }) => {
    const { etag } = await write(store, 'f', 'old');
    const winners: string[] = [];
    await allEnded(
      ['0', '1', '2', '3', '4', '5'].map(async (text, n) => {
        const writing = write(n % 2 ? store : other, 'f', text, { replaces: etag });
        await refused('a late commit', writing, 'ESTALE').catch(() => writing.then(() => winners.push(text)));
      }),
    );
    same('the number of winners', winners.length, 1);
    await holds(store, 'f', winners.join());
  },

  'a file in several blocks is stored whole': async ({ store, other }) => {
    const data = randomBytes((4 << 20) + 7);
    const { etag } = await write(store, 'f', data);
    const offset = data.length - 1000;
    same('the end of the file', await readPart(other, 'f', etag, offset, 1000), data.subarray(offset));
    await holds(other, 'f', data);
  },

  'a reader never gets the bytes of another version': async ({ store, other }) => {
    const { etag } = await write(store, 'f', '0123456789');
    same('a range', String(await readPart(store, 'f', etag, 3, 4)), '3456');
    const newer = await write(other, 'f', 'abcdefghij', { replaces: etag });
    await refused('reading a replaced version', readPart(store, 'f', etag, 3, 4), 'ESTALE');
    await other.removeFile('f', newer.etag);
    await refused('reading a deleted version', readPart(store, 'f', newer.etag, 3, 4), 'ESTALE');
  },

  'a change whose reply was lost is recognised when it is repeated': async ({ store, other }) => {
    const made = await write(store, 'f', 'one', { id: 'make' });
    sameFiles([await write(other, 'f', 'one', { id: 'make' })], [made]);
    const move = { id: 'move', etag: made.etag, replaces: undefined };
    const etag = await store.moveFile('f', 'g', move);
    same('the repeated rename', await other.moveFile('f', 'g', move), etag);
    await lists(other, '', ['g']);
  },

  'a file is renamed only if both names are as expected': async ({ store, other }) => {
    const [a, b] = [await write(store, 'a', 'A', { mode: 0o600 }), await write(store, 'b', 'B')];
    const move = (from: string, etag: string, replaces?: string): Promise<string> =>
      store.moveFile(from, 'b', { id: 'm', etag, replaces });
    await refused('a rename onto a name that is taken', move('a', a.etag), 'EEXIST');
    await refused('a rename onto another version', move('a', a.etag, a.etag), 'ESTALE');
    const newer = await write(other, 'a', 'newer', { replaces: a.etag, mode: 0o600 });
    await refused('a rename of an old version', move('a', a.etag, b.etag), 'ESTALE');
    await refused('a rename of nothing', move('none', a.etag, b.etag), 'ENOENT');
    await allEnded([holds(other, 'a', 'newer'), holds(other, 'b', 'B')]);
    const etag = await move('a', newer.etag, b.etag);
    sameFiles(await entriesOf(other, ''), [{ ...newer, name: 'b', etag }]);
    await holds(other, 'b', 'newer');
  },

  'a folder is renamed with all that is in it, and never over the file of another writer': async ({ store, other }) => {
    await store.makeFolder('a/empty', ATTRIBUTES);
    await allEnded(['a/f', 'a.csv', 'taken/f'].map((path) => write(store, path, path)));
    await refused('a rename onto a full folder', store.moveFolder('a', 'taken', { id: 'n' }), 'EEXIST', 'ENOTEMPTY');
    await allEnded([holds(other, 'a/f', 'a/f'), holds(other, 'taken/f', 'taken/f')]);
    await store.moveFolder('a', 'new/z', { id: 'm' });
    await allEnded([lists(other, '', ['a.csv', 'new/', 'taken/']), lists(other, 'new/z', ['empty/', 'f'])]);
  },

  'a folder takes a mode and an mtime, and is removed only when empty': async ({ store, other }) => {
    await store.makeFolder('d', { mode: 0o750, mtimeNs: 9n });
    const { etag } = await write(store, 'd/f', '');
    await store.setFolderAttributes('d', { mode: 0o711, mtimeNs: 3n });
    for (const found of [await other.stat('d'), ...(await entriesOf(other, ''))]) {
      same('the folder', [found?.kind, found?.mode, found?.mtimeNs], ['folder', 0o711, 3n]);
    }
    await refused('mkdir over a file', store.makeFolder('d/f', ATTRIBUTES), 'EEXIST');
    await refused('removing a full folder', store.removeFolder('d'), 'ENOTEMPTY');
    same('a name below a file', await other.stat('d/f/below'), undefined);
    await store.removeFile('d/f', etag);
    await store.removeFolder('d');
    await lists(other, '', []);
  },

  'odd names stay as they are, for files and for folders': async ({ store, other }) => {
    await allEnded(
      ODD_NAMES.map(async (odd, n) => {
        const { etag } = await write(store, `${odd}/${n}`, odd);
        await store.moveFile(`${odd}/${n}`, `${odd}/${odd}`, { id: odd, etag, replaces: undefined });
        await store.moveFolder(odd, `to ${odd}`, { id: odd });
        await allEnded([lists(other, `to ${odd}`, [odd]), holds(other, `to ${odd}/${odd}`, odd)]);
      }),
    );
    await lists(
      other,
      '',
      ODD_NAMES.map((odd) => `to ${odd}/`),
    );
  },
};
