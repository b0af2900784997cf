/** A file as a stream of one version, for the socket API. */
import type { FileProperties } from '../mounts/stores/store.js';
import { Loan } from './cache/block-cache.js';
import type { Caller } from './calls/caller.js';
import type { FileHandle } from './calls/file-handle.js';
import { FsError, ignore } from './errors.js';
import type { Listed } from './stored-source.js';
import type { FileInode } from './tree/inode.js';
import { NEVER } from './tree/mount.js';
import type { Vfs } from './vfs.js';

export const READ_CHUNK = 1024 * 1024;
/** Before the one that is being used. */
const CHUNKS_LENT = 3;

export interface ReadOptions {
  readonly offset?: number | undefined;
  readonly length?: number | undefined;
  /** Confirm the version with the store now, however long the mount may cache it. */
  readonly fresh?: boolean | undefined;
  readonly withProperties?: boolean | undefined;
  /** For a whole file: what a walk has found there, however long ago. */
  readonly listed?: Listed | undefined;
  /** The bytes may be the cache's own. Each piece is valid until 3 MiB more have been taken, or the reader is closed. */
  readonly lent?: boolean | undefined;
}

export interface FileReader {
  /** Of the whole file. */
  readonly size: number;
  readonly version: string;
  /** If they were asked for, and the store has any. */
  readonly properties: FileProperties | undefined;
  readonly bytes: AsyncIterable<Buffer> | Iterable<Buffer>;
  /** In place of `bytes`, all but their start. Undefined unless the version is an ETag. */
  readonly after?: ((head: { readonly size: number }) => AsyncIterable<Buffer>) | undefined;
  /** Whether the version is an ETag, and the file has not been changed here since it was opened. */
  readonly isIntact: () => boolean;
  close(): void;
}

export async function* chunks(handle: FileHandle, offset: number, end: number, loans?: Loan[]): AsyncGenerator<Buffer> {
  for (let at = offset; at < end; at += READ_CHUNK) {
    const length = Math.min(READ_CHUNK, end - at);
    if (loans && loans.push(new Loan()) > CHUNKS_LENT + 1) loans.shift()?.end();
    const parts = await handle.read(at, length, loans?.at(-1));
    if (parts.reduce((sum, part) => sum + part.length, 0) < length) {
      throw new FsError('ESTALE', `${handle.file.location} was cut short while it was read.`);
    }
    yield* parts;
  }
}

/** Bytes that the store does not have yet have no MD5, but keep the other properties of the version that they replace. */
export async function propertiesOf(file: FileInode): Promise<FileProperties | undefined> {
  const { mount, stored, version } = file;
  if (stored.queued > 0 && stored.etag !== undefined) await mount.outbox.settled(file.path);
  const { etag, path = file.path } = stored;
  const properties = etag === undefined ? undefined : await mount.store.properties?.(path, etag);
  return properties && { ...properties, md5: version === etag ? properties.md5 : undefined };
}

export async function openReader(vfs: Vfs, file: FileInode, options: ReadOptions, caller: Caller): Promise<FileReader> {
  const { offset = 0, length = Infinity, fresh, withProperties, listed, lent } = options;
  if (fresh) file.confirmedAt = NEVER;
  const properties = async (): Promise<FileProperties | undefined> =>
    (listed?.version === file.version ? listed.properties : undefined) ?? propertiesOf(file);
  // Asked beside the open, which usually finds this very version.
  const [likely, early] = [file.version, withProperties ? properties() : undefined];
  early?.catch(ignore);
  const handle = await vfs.open(file, { read: true, write: false }, false, caller);
  const [{ size, version }, loans] = [file, lent ? new Array<Loan>() : undefined];
  const from = (start: number): AsyncIterable<Buffer> => chunks(handle, start, Math.min(size, offset + length), loans);
  const isIntact = (): boolean => file.version === version && file.stored.etag === version;
  const close = (): void => {
    for (const loan of loans ?? []) loan.end();
    void handle.release();
  };
  try {
    return {
      size,
      version,
      after: isIntact() ? (head) => from(head.size) : undefined,
      properties: early && (await (version === likely ? early : properties())),
      bytes: from(offset),
      isIntact,
      close,
    };
  } catch (error) {
    close();
    throw error;
  }
}
