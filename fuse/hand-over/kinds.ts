/**
 * The classes whose instances go from one process to the next, and how each is made there.
 *
 * Their public fields are the format. A new one needs nothing here if it holds plain data or these classes. One that is
 * renamed or removed makes a restart from older code fail, unless its kind has it as `retired`.
 */
import type { Kind } from '../../base/object-graph.js';
import { refusingStore } from '../../mounts/stores/refusing-store.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import type { SentBlocks, Upload } from '../../mounts/stores/store.js';
import { FileHandle } from '../calls/file-handle.js';
import { FsError, ignore } from '../errors.js';
import { StoredFile } from '../outbox/change.js';
import { Draft } from '../staging/draft.js';
import { StagingFile } from '../staging/staging-file.js';
import { FileLocks } from '../tree/file-locks.js';
import { FileInode, FolderInode, newAttributes } from '../tree/inode.js';
import { DEFAULT_SETTINGS, Mount } from '../tree/mount.js';
import { fixedFolders, fixedName } from './fixed-folders.js';

/** Where an upload goes. */
export interface Destination {
  readonly point: string;
  readonly store: string;
  readonly path: string;
}

interface HandsOver<Hidden> {
  handOver(): Hidden;
  takeOver(hidden: Hidden): void;
}

type Class<T> = abstract new (...values: never[]) => T;

export function kindOf<T extends object, Key, Hidden>(
  name: string,
  type: Class<T>,
  rest: Omit<Kind<T, Key, Hidden>, 'name' | 'is'>,
): Kind {
  return { name, is: (value) => value instanceof type, ...rest };
}

/** For a class with private fields. */
const ownHooks = {
  save: <Hidden>(value: HandsOver<Hidden>): Hidden => value.handOver(),
  load: (value: HandsOver<unknown>, hidden: unknown): void => value.takeOver(hidden),
};

/** Of a file that is still open on a mount that is gone. */
const TO_NOWHERE: Upload = {
  offer: ignore,
  abort: ignore,
  commit: () => Promise.reject(new FsError('EIO', 'It has been unmounted.')),
};

const errors = kindOf<Error, { name: string; message: string }, object>('error', Error, {
  keyOf: ({ name, message }) => ({ name, message }),
  make({ name, message }) {
    if (name === 'StoreError') return new StoreError('EIO', message);
    return name === 'FsError' ? new FsError('EIO', message) : new Error(message);
  },
  omit: 'all',
  save: (error) => Object.fromEntries(Object.entries(error).filter(([, value]) => Object(value) !== value)),
  load: (error, fields) => void Object.assign(error, fields),
});

/** `uploads` is needed only for packing. */
export function filesystemKinds(root: FolderInode, uploads?: ReadonlyMap<object, Destination>): Kind[] {
  const { shared } = root;
  const { staging } = shared.journal;
  const fixed = fixedFolders(root);
  const mountAt = (point: string): Mount | undefined =>
    [...fixed.values()].find(({ mount }) => mount.point === point)?.mount;
  const attributes = newAttributes('file', undefined);
  const entry = { ...attributes, kind: 'file', name: '', size: 0, etag: undefined, writable: true } as const;

  const mounts = kindOf<Mount, { point: string; store: string; closed: boolean; inUse: boolean }, never>(
    'mount',
    Mount,
    {
      keyOf(mount) {
        const { point, store, closed, outbox } = mount;
        const inUse = point === '/' || !outbox.idle || shared.inodes.openIn(mount).length > 0;
        return { point, store: store.id, closed, inUse };
      },
      make({ point, store, closed, inUse }) {
        const mount = mountAt(point);
        if (!closed && mount?.store.id === store) return mount;
        if (!closed && inUse) throw new Error(`${point} is in use, and would not show the same source`);
        const gone = new Mount(shared, point, refusingStore(`${point} has been unmounted.`), DEFAULT_SETTINGS);
        return Object.assign(gone, { closed: true });
      },
      omit: ['machinery', 'point', 'store', 'settings', 'closed', 'outbox', 'listAhead', 'authorship', 'readVersion'],
      retired: ['folderSetAt'],
    },
  );

  const upload: Kind<Upload, Destination & { sent: SentBlocks | undefined }> = {
    name: 'upload',
    is: (value) => uploads?.has(value) === true,
    keyOf: (value) => ({ point: '', store: '', path: '', ...uploads?.get(value), sent: value.handOver?.() }),
    make({ point, store, path, sent }) {
      const mount = mountAt(point);
      if (mount?.store.id !== store) return TO_NOWHERE;
      const made = mount.store.upload(path);
      if (sent) made.takeOver?.(sent);
      return made;
    },
    omit: 'all',
  };

  return [
    kindOf('file', FileInode, {
      make: () => new FileInode(root, entry),
      omit: ['shared', 'removal', 'confirming', 'handles', 'readers', 'writers'],
    }),
    kindOf('stored file', StoredFile, { make: () => new StoredFile(undefined, 0), omit: ['queued'] }),
    kindOf<FolderInode, string | undefined, never>('folder', FolderInode, {
      keyOf: fixedName,
      make: (name) => fixed.get(name) ?? new FolderInode(shared, root.mount, root, '', attributes),
      omit: ['shared', 'children', 'pages', 'leaving', 'unsettled'],
    }),
    kindOf('draft', Draft, {
      make: () => new Draft(new StagingFile(staging), 0),
      omit: ['keepers', 'filling'],
      ...ownHooks,
    }),
    kindOf<StagingFile, string, unknown>('staging file', StagingFile, {
      keyOf: ({ name }) => name,
      make: (name) => new StagingFile(staging, name),
      omit: ['area'],
      ...ownHooks,
    }),
    kindOf('file handle', FileHandle, {
      make: () => new FileHandle(new FileInode(root, entry), { read: false, write: false }),
      ...ownHooks,
    }),
    kindOf('locks', FileLocks, { make: () => new FileLocks(), omit: ['waiting', 'users'] }),
    mounts,
    upload,
    errors,
  ];
}
