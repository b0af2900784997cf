/** A client's own disk as a site. The client makes the system calls, and what they mean is decided here. */
import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { posix } from 'node:path';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { each } from '../../base/each.js';
import { tolerating } from '../../base/thrown.js';
import { parseHostMounts, type HostMount } from '../../fuse/drivers/host-mounts.js';
import type { Watch } from '../../mounts/stores/store.js';
import { DaemonError } from '../daemon-error.js';
import { CHUNK_BYTES, type DiskEntry, type DiskFailure } from './protocol.js';
import type { Bytes, Reading, ReadOptions, Site, SiteEntry, Writing } from './site.js';

/** One callback to the client. Rejects with a `DiskError` if a system call has failed there. */
export type CallClient = (
  method: string,
  args: readonly unknown[],
  bytes?: Buffer,
) => Promise<{ readonly result?: unknown; readonly bytes: Buffer }>;

const ERROR_CODES: Readonly<Record<string, string>> = {
  ENOENT: 'RESOURCE_DOES_NOT_EXIST',
  EEXIST: 'RESOURCE_ALREADY_EXISTS',
  EACCES: 'PERMISSION_DENIED',
  EPERM: 'PERMISSION_DENIED',
};

export class DiskError extends DaemonError {
  readonly code: string;

  constructor(path: string, { errno, reason }: DiskFailure) {
    super(ERROR_CODES[errno] ?? 'IO_ERROR', `Cannot use file:${path}: ${reason.toLowerCase()} (${errno}).`);
    this.code = errno;
  }
}

const KINDS: Readonly<Record<number, SiteEntry['kind']>> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'folder',
  [constants.S_IFLNK]: 'symlink',
};
const RELAYING = /^(fuse|nfs|cifs|smb|9p|virtiofs)/;
const UNLINKS_AT_ONCE = 16;

const Entry: z.ZodType<DiskEntry> = z.object({
  name: z.string().regex(/^[^/]*$/),
  mode: z.int(),
  size: z.number(),
  mtimeMs: z.number(),
  device: z.number(),
  version: z.string(),
});
/** A file's version before and after a read. */
const Versions = z.tuple([z.string(), z.string()]);

const absent = tolerating('ENOENT', 'ENOTDIR');

/** As mountinfo writes it. */
const majorAndMinor = (device: number): string =>
  `${(device >>> 8) & 0xfff}:${(device & 0xff) | ((device >>> 12) & 0xfff00)}`;

export class ClientDisk implements Site {
  readonly id = 'file:';
  readonly #call: CallClient;
  #mounts: Promise<HostMount[]> | undefined;
  /** The folders that files were lately written to, which are made or looked for once. */
  readonly #folders = new LRUCache<string, Promise<void>>({ max: 1000 });
  #lastFile = 0;

  constructor(call: CallClient) {
    this.#call = call;
  }

  show(path: string): string {
    return `file:${path}`;
  }

  /** Of the client's mount namespace. */
  mounts(): Promise<HostMount[]> {
    return (this.#mounts ??= this.#ask(z.string(), 'mountinfo').then(parseHostMounts));
  }

  /**
   * Resolves the symlinks in as much of the path as exists, or if `lenient` as can be looked at. A relative path starts at
   * the client's working directory.
   */
  realPath(path: string, lenient = false): Promise<string> {
    return this.#ask(z.string(), 'realpath', path).catch(async (error: unknown) => {
      const parent = posix.dirname(path);
      if (parent === path || !(error instanceof DiskError)) throw error;
      if (!lenient) absent(error);
      return posix.join(await this.realPath(parent, lenient), posix.basename(path));
    });
  }

  async stat(path: string, follow = true): Promise<SiteEntry | undefined> {
    const entry = await this.#ask(Entry, 'stat', path, follow).catch(absent);
    return entry && (await this.#describe([entry]))[0];
  }

  async *list(folder: string): AsyncIterable<SiteEntry> {
    yield* await this.#entries(folder);
  }

  async read(path: string, { maxBytes = Infinity }: ReadOptions = {}): Promise<Reading> {
    const file = String(++this.#lastFile);
    let [left, open] = [maxBytes, true];
    const next = async (version?: string): Promise<{ version: string; bytes: Buffer }> => {
      const length = Math.min(left, CHUNK_BYTES);
      const { result, bytes } = await this.#call('read', [path, file, length]);
      const [before, after] = Versions.parse(result);
      [left, open] = [left - bytes.length, bytes.length === length];
      if (after === (version ?? before)) return { version: after, bytes };
      throw new DaemonError('RESOURCE_CONFLICT', `${this.show(path)} changed while it was read; try again.`);
    };
    /** The client reads the next chunk while this one is used. */
    let ahead: ReturnType<typeof next> | undefined;
    const closeIfOpen = (): unknown => open && this.#call('close', [file]).catch(() => {});
    const close = (): void => void Promise.allSettled([ahead]).then(closeIfOpen);
    const first = await next().catch((error: unknown) => {
      close();
      throw error;
    });
    async function* bytes(): AsyncIterable<Buffer> {
      for (let chunk: Buffer | undefined = first.bytes; chunk; chunk = (await ahead)?.bytes) {
        ahead = open && left > 0 ? next(first.version) : undefined;
        ahead?.catch(() => {});
        yield chunk;
      }
    }
    return { version: first.version, bytes: bytes(), close };
  }

  async write(path: string, bytes: Bytes, { overwrite, vacant = 0, mtimeMs }: Writing): Promise<void> {
    const [folder, replaced] = [posix.dirname(path), vacant > 0 ? undefined : await this.stat(path)];
    if (replaced && !(overwrite && replaced.kind === 'file')) {
      throw new DaemonError('RESOURCE_ALREADY_EXISTS', `${this.show(path)} already exists.`);
    }
    if (!replaced) await this.#ensureFolder(folder);
    const partial = posix.join(folder, `.dbfs-${randomBytes(6).toString('hex')}.partial`);
    // The next chunk is fetched while the client is at the call before.
    let writing = this.#call('create', [path, partial]);
    writing.catch(() => {});
    try {
      for await (const chunk of bytes) {
        await writing;
        (writing = this.#call('write', [path, partial], chunk)).catch(() => {});
      }
      await writing;
      await this.#call('commit', [path, partial, overwrite, mtimeMs ?? null]);
    } catch (error) {
      await writing.catch(() => {});
      await this.#call('close', [partial]).catch(() => {});
      throw error;
    }
  }

  async mkdirs(path: string): Promise<void> {
    const isFolder = async (): Promise<boolean> => (await this.stat(path))?.kind === 'folder';
    if (await isFolder()) return;
    if (path !== '/') await this.#ensureFolder(posix.dirname(path));
    await this.#call('mkdir', [path]).catch(async (error: unknown) => {
      if (!(await isFolder())) throw error;
    });
  }

  async remove(path: string, recursive: boolean, watch?: Watch): Promise<boolean> {
    const entry = await this.stat(path, false);
    if (entry?.kind === 'folder' && recursive) await this.#removeTree(path, watch);
    else if (entry) await this.#call('unlink', [path, null]).then(watch?.onFile);
    return entry !== undefined;
  }

  removeVersion(path: string, version: string): Promise<boolean> {
    return this.#ask(z.boolean(), 'unlink', path, version);
  }

  async removeEmptyFolder(path: string): Promise<boolean> {
    this.#folders.delete(path);
    return (await this.#call('rmdir', [path]).catch(tolerating('ENOTEMPTY'))) !== undefined;
  }

  async rename(from: string, to: string, overwrite: boolean): Promise<boolean> {
    await this.mkdirs(posix.dirname(to));
    return (await this.#call('rename', [from, to, overwrite]).catch(tolerating('EXDEV'))) !== undefined;
  }

  #ensureFolder(path: string): Promise<void> {
    const made = this.#folders.get(path) ?? this.mkdirs(path);
    this.#folders.set(path, made);
    return made;
  }

  /** Name by name, so that it ends with the command. The client's `rmtree` takes the names that it cannot tell us. */
  async #removeTree(folder: string, watch: Watch | undefined): Promise<void> {
    watch?.signal.throwIfAborted();
    const entries = await this.#entries(folder);
    const named = (...kinds: string[]): string[] =>
      entries.filter(({ kind }) => kinds.includes(kind)).map(({ name }) => posix.join(folder, name));
    await each(named('file', 'symlink'), UNLINKS_AT_ONCE, async (path) => {
      watch?.signal.throwIfAborted();
      await this.#call('unlink', [path, null]).then(watch?.onFile, absent);
    });
    for (const path of named('folder')) await this.#removeTree(path, watch);
    await this.#call('rmtree', [folder]);
  }

  async #entries(folder: string): Promise<SiteEntry[]> {
    return this.#describe(await this.#ask(z.array(Entry), 'entries', folder));
  }

  async #describe(entries: readonly DiskEntry[]): Promise<SiteEntry[]> {
    const relaying = (await this.mounts()).filter(({ type }) => RELAYING.test(type)).map(({ device }) => device);
    return entries.map(({ mode, device, ...entry }) => ({
      ...entry,
      kind: KINDS[mode & constants.S_IFMT] ?? 'other',
      relayed: relaying.includes(majorAndMinor(device)),
    }));
  }

  async #ask<Result>(schema: z.ZodType<Result>, method: string, ...args: unknown[]): Promise<Result> {
    return schema.parse((await this.#call(method, args)).result);
  }
}
