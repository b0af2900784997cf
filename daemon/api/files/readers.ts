/**
 * Ranges of one version of a file. A reader's file stays open between its requests only so that readahead can follow it:
 * each request says all that is needed to open it again, after a pause or a restart.
 */
import type { FileHandle } from '../../../fuse/calls/file-handle.js';
import { errorCode, FsError } from '../../../fuse/errors.js';
import type { Namespace } from './namespace.js';

/** Short, because an open file holds up an unmount, and is copied before it is deleted. */
const IDLE_MS = 5000;
const MOST_KEPT = 1024;
/** A file up to this size is sent whole when it is opened. */
const SMALL_FILE = 256 * 1024;

interface Reader {
  readonly handle: FileHandle;
  /** The file's count of edits when it was opened. Programs on the mount change an open file's bytes. */
  readonly edits: number;
  readonly idleTimer: NodeJS.Timeout;
  busy: number;
}

interface Pinned {
  readonly size: number;
  /** The same bytes get a new version when their queued upload ends, so each reply names the latest. */
  readonly version: string;
  readonly bytes: Buffer[];
}

interface Range {
  readonly path: string;
  /** Chosen by the client. */
  readonly reader: string;
  readonly version: string;
  readonly offset: number;
  readonly length: number;
}

const changed = (path: string): FsError =>
  new FsError('ESTALE', `${path} was changed or removed while it was being read.`);

export class Readers {
  readonly #kept = new Map<string, Reader>();

  async open(namespace: Namespace, path: string, id: string): Promise<Pinned> {
    const key = `${namespace.id} ${id}`;
    const reader = this.#keep(key, await namespace.open(path));
    const { size } = reader.handle.file;
    if (size > SMALL_FILE) return read(reader, path, 0, 0);
    return read(reader, path, 0, size).finally(() => this.#drop(key));
  }

  async read(namespace: Namespace, { path, reader: id, version, offset, length }: Range): Promise<Pinned> {
    const key = `${namespace.id} ${id}`;
    return read(this.#kept.get(key) ?? this.#keep(key, await reopen(namespace, path, version)), path, offset, length);
  }

  close(namespace: Namespace, id: string): void {
    this.#drop(`${namespace.id} ${id}`);
  }

  stop(): void {
    for (const key of this.#kept.keys()) this.#drop(key);
  }

  #keep(key: string, handle: FileHandle): Reader {
    const first = this.#kept.get(key);
    if (first) {
      void handle.release();
      return first;
    }
    if (this.#kept.size >= MOST_KEPT) {
      const idle = [...this.#kept].find(([, { busy }]) => busy === 0);
      if (idle) this.#drop(idle[0]);
    }
    const idleTimer = setTimeout(() => (reader.busy > 0 ? idleTimer.refresh() : this.#drop(key)), IDLE_MS).unref();
    const reader: Reader = { handle, edits: handle.file.bytes.edits, idleTimer, busy: 0 };
    this.#kept.set(key, reader);
    return reader;
  }

  #drop(key: string): void {
    const reader = this.#kept.get(key);
    this.#kept.delete(key);
    clearTimeout(reader?.idleTimer);
    void reader?.handle.release();
  }
}

async function reopen(namespace: Namespace, path: string, version: string): Promise<FileHandle> {
  const handle = await namespace.open(path).catch((error: unknown) => {
    // Spark can be told to pass over missing files, and would keep the rows that it had read so far.
    throw ['ENOENT', 'EISDIR'].includes(errorCode(error)) ? changed(path) : error;
  });
  if (handle.file.version === version) return handle;
  await handle.release();
  throw changed(path);
}

async function read(reader: Reader, path: string, offset: number, length: number): Promise<Pinned> {
  const { handle } = reader;
  const { file } = handle;
  reader.busy++;
  try {
    const bytes = length > 0 ? await handle.read(offset, length) : [];
    if (file.bytes.edits !== reader.edits || bytes.reduce((sum, part) => sum + part.length, 0) < length)
      throw changed(path);
    return { size: file.size, version: file.version, bytes };
  } finally {
    reader.busy--;
    reader.idleTimer.refresh();
  }
}
