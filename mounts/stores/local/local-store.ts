import { baseName, checkMove } from '../paths.js';
import { StoreError } from '../store-error.js';
import type { Attributes, AttributeUpdate, ByteRange, Entry, FileCopy, FileMove, Leaving, ListPage } from '../store.js';
import type { ReadOptions, Store, Upload } from '../store.js';
import { guarded } from './host-errors.js';
import { HostFolder, isReserved } from './host-folder.js';
import * as files from './local-files.js';
import * as folders from './local-folders.js';

/** The DBFS root: a directory on the host, which any number of daemons can share. It is made if it is missing. */
export class LocalStore implements Store {
  readonly id: string;
  readonly #host: HostFolder;

  constructor(dir: string) {
    this.#host = new HostFolder(dir);
    this.id = `file://${this.#host.root}`;
  }

  renamesAtomically(): Promise<boolean> {
    return Promise.resolve(true);
  }

  checkPath(path: string): void {
    this.#host.check(path);
  }

  checkWritable(): Promise<void> {
    return Promise.resolve();
  }

  checkReplaceable(): Promise<void> {
    return Promise.resolve();
  }

  stat(path: string): Promise<Entry | undefined> {
    const name = baseName(path);
    return guarded(path, () => (isReserved(name) ? undefined : folders.entryAt(this.#host.locate(path), name)));
  }

  list(folder: string): Promise<ListPage> {
    return guarded(folder, () => folders.listFolder(this.#host, folder));
  }

  read(
    path: string,
    etag: string,
    range: ByteRange,
    sink: (chunk: Buffer) => void,
    { signal }: ReadOptions = {},
  ): Promise<void> {
    return guarded(path, () =>
      files.readFile(this.#host, path, etag, range, (chunk) => {
        signal?.throwIfAborted();
        sink(chunk);
      }),
    );
  }

  /** The bytes are on this disk already, so there is nothing to gain from starting before the commit. */
  upload(path: string): Upload {
    return {
      offer: () => {},
      commit: (content, commit) => guarded(path, () => files.commitFile(this.#host, path, content, commit)),
      abort: () => {},
    };
  }

  setFileAttributes(path: string, etag: string, attributes: Attributes, id: string): Promise<string> {
    return guarded(path, () => files.setFileAttributes(this.#host, path, etag, attributes, id));
  }

  setFolderAttributes(path: string, change: AttributeUpdate): Promise<Attributes> {
    return guarded(path, () => folders.setFolderAttributes(this.#host, path, change));
  }

  makeFolder(path: string, attributes: Attributes, id?: string): Promise<void> {
    return guarded(path, () => folders.makeFolder(this.#host, path, attributes, id));
  }

  removeFile(path: string, etag: string): Promise<void> {
    return guarded(path, () => files.removeFile(this.#host, path, etag));
  }

  async removeFolder(path: string, leaving?: Leaving): Promise<void> {
    await leaving?.gone;
    if (path === '') return Promise.reject(new StoreError('EBUSY', 'The DBFS root cannot be removed.'));
    return guarded(path, () => folders.removeFolder(this.#host, path));
  }

  copyFile(from: string, to: string, copy: FileCopy): Promise<string> {
    return guarded(from, () => {
      checkMove(from, to);
      return files.copyFile(this.#host, from, to, copy);
    });
  }

  moveFile(from: string, to: string, move: FileMove): Promise<string> {
    return guarded(from, () => {
      checkMove(from, to);
      return files.moveFile(this.#host, from, to, move);
    });
  }

  moveFolder(from: string, to: string): Promise<void> {
    return guarded(from, () => {
      checkMove(from, to);
      return folders.moveFolder(this.#host, from, to);
    });
  }
}
