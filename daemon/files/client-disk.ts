/** A client's own disk as a site. The client makes the system calls, and what they mean is decided here. */
import { constants } from 'node:fs';
import { posix } from 'node:path';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { each } from '../../base/each.js';
import { codeOf, tolerating } from '../../base/thrown.js';
import { parseHostMounts, type HostMount } from '../../fuse/drivers/host-mounts.js';
import type { Watch } from '../../mounts/stores/store.js';
import { DaemonError } from '../daemon-error.js';
import { readChunks, sendChunks, type CallClient } from './client-chunks.js';
import { HIDDEN, partialFor, resumableFor, type ResumableNames } from './partial-names.js';
import { type DiskEntry, type DiskFailure } from './protocol.js';
import type { Bytes, Reading, ReadOptions, Site, SiteEntry, Writing } from './site.js';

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
const CALLS_AT_ONCE = 32;
const MOST_UNSYNCED = 4096;

const Entry: z.ZodType<DiskEntry> = z.object({
  name: z.string().regex(/^[^/]*$/),
  mode: z.int(),
  size: z.number(),
  mtimeMs: z.number(),
  device: z.number(),
  version: z.string(),
});
const Page = z.tuple([z.array(Entry), z.boolean()]);

const absent = tolerating('ENOENT', 'ENOTDIR');

/** The command was stopped or the store is out of reach, so nothing is wrong with the bytes that have arrived. */
function isInterruption(error: unknown): boolean {
  if (error instanceof DaemonError) return error.errorCode === 'CANCELLED';
  return codeOf(error) === 'EIO' || codeOf(error) === 'EACCES';
}

/** As mountinfo writes it. */
const majorAndMinor = (device: number): string =>
  `${(device >>> 8) & 0xfff}:${(device & 0xff) | ((device >>> 12) & 0xfff00)}`;

export class ClientDisk implements Site {
  readonly id = 'file:';
  readonly #call: CallClient;
  #mounts: Promise<HostMount[]> | undefined;
  /** The folders that files were lately written to, which are made or looked for once. */
  readonly #folders = new LRUCache<string, Promise<void>>({ max: 1000 });
  /** What earlier downloads have left in the folders that large files were lately written to. */
  readonly #resumable = new LRUCache<string, Promise<string[]>>({ max: 100 });
  /** The folders whose entries have changed since the last flush. */
  readonly #unsynced = new Set<string>();
  #flushed: Promise<void> = Promise.resolve();
  #relaying: Promise<Set<string>> | undefined;
  #lastKey = 0;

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
    for await (const page of this.#pages(folder)) yield* page;
  }

  async read(path: string, { maxBytes = Infinity, withMd5 }: ReadOptions = {}): Promise<Reading> {
    const chunks = readChunks(this.#call, this.#newKey(), path, maxBytes, withMd5 ? 'md5' : null, true);
    let chunk = (await chunks.next()).value;
    let last = chunk;
    async function* bytes(): AsyncIterable<Buffer> {
      for (; chunk; chunk = (await chunks.next()).value) yield* (last = chunk).parts;
    }
    return {
      version: chunk?.version ?? '',
      bytes: bytes(),
      md5To: withMd5 ? (end) => (end === last?.end ? last.digest : undefined) : undefined,
      close: () => void chunks.return(undefined),
    };
  }

  async digest(path: string, algorithm: string, signal: AbortSignal | undefined): Promise<string | undefined> {
    let digest: string | undefined;
    for await (const chunk of readChunks(this.#call, this.#newKey(), path, Infinity, algorithm, false)) {
      signal?.throwIfAborted();
      ({ digest } = chunk);
    }
    return digest;
  }

  async write(path: string, bytes: Bytes, { overwrite, vacant = 0, mtimeMs, resume }: Writing): Promise<undefined> {
    const [folder, replaced] = [posix.dirname(path), vacant > 0 ? undefined : await this.stat(path)];
    if (replaced && !(overwrite && replaced.kind === 'file')) {
      throw new DaemonError('RESOURCE_ALREADY_EXISTS', `${this.show(path)} already exists.`);
    }
    if (!replaced) await this.#ensureFolder(folder, vacant - 1);
    const names = resume && resumableFor(path, resume.source);
    const partial = names?.partial ?? partialFor(path);
    let head: Reading | undefined;
    try {
      const size = names && vacant < 2 ? await this.#takeOver(path, names) : 0;
      if (size > 0) head = await this.read(partial, { maxBytes: size });
      const rest = resume && head ? resume.after({ size, bytes: head.bytes }) : bytes;
      await sendChunks(this.#call, path, partial, rest, { overwrite, mtimeMs: mtimeMs ?? null });
    } catch (error) {
      await this.#call('close', [partial]).catch(() => {});
      if (names && !isInterruption(error)) await this.#call('unlink', [partial, null]).catch(() => {});
      throw error;
    } finally {
      head?.close();
    }
    await this.#changed(folder);
  }

  /** A folder is synced once for all its new entries. */
  flush(): Promise<void> {
    return (this.#flushed = this.#flushed.then(() => {
      const folders = [...this.#unsynced];
      this.#unsynced.clear();
      return each(folders, CALLS_AT_ONCE, async (folder) => void (await this.#call('sync', [folder]).catch(absent)));
    }));
  }

  /** `vacant` is as in `Writing`. */
  async mkdirs(path: string, vacant = 0): Promise<void> {
    const isFolder = async (): Promise<boolean> => (await this.stat(path))?.kind === 'folder';
    if (vacant <= 0 && (await isFolder())) return;
    if (path !== '/') await this.#ensureFolder(posix.dirname(path), vacant - 1);
    await this.#call('mkdir', [path]).catch(async (error: unknown) => {
      if (!(await isFolder())) throw error;
    });
    await this.#changed(posix.dirname(path));
  }

  async remove(path: string, recursive: boolean, watch?: Watch): Promise<boolean> {
    const entry = await this.stat(path, false);
    if (entry?.kind === 'folder' && recursive) await this.#removeTree(path, watch);
    else if (entry) await this.#call('unlink', [path, null]).then(watch?.onFile);
    return entry !== undefined;
  }

  async removeVersion(path: string, version: string): Promise<boolean> {
    return (await this.#call('unlink', [path, version]).catch(absent))?.result === true;
  }

  async removeEmptyFolder(path: string): Promise<boolean> {
    this.#folders.delete(path);
    return (await this.#call('rmdir', [path]).catch(tolerating('ENOTEMPTY'))) !== undefined;
  }

  async rename(from: string, to: string, overwrite: boolean): Promise<boolean> {
    await this.mkdirs(posix.dirname(to));
    if (!(await this.#call('rename', [from, to, overwrite]).catch(tolerating('EXDEV')))) return false;
    await this.#changed(posix.dirname(to));
    return true;
  }

  /** Resolves to how much an earlier download has left of this version. What it has left of another is deleted. */
  async #takeOver(path: string, { partial, sameTarget, sameVersion }: ResumableNames): Promise<number> {
    const folder = posix.dirname(path);
    const find = async (): Promise<string[]> => {
      const paths: string[] = [];
      for await (const page of this.#pages(folder, HIDDEN))
        paths.push(...page.map(({ name }) => posix.join(folder, name)));
      return paths;
    };
    const found = this.#resumable.get(folder) ?? find().catch(() => []);
    this.#resumable.set(folder, found);
    let size = 0;
    for (const earlier of (await found).filter((other) => other.startsWith(sameTarget))) {
      // It has another name once it is taken over.
      if (size === 0 && earlier.startsWith(sameVersion))
        size = (await this.#ask(z.int(), 'resume', path, earlier, partial).catch(absent)) ?? 0;
      await this.#call('unlink', [earlier, null]).catch(() => {});
    }
    return size;
  }

  #newKey(): string {
    return String(++this.#lastKey);
  }

  #changed(folder: string): Promise<void> | undefined {
    return this.#unsynced.add(folder).size > MOST_UNSYNCED ? this.flush() : undefined;
  }

  #ensureFolder(path: string, vacant: number): Promise<void> {
    const made = this.#folders.get(path) ?? this.mkdirs(path, vacant);
    this.#folders.set(path, made);
    return made;
  }

  /** Name by name, so that it ends with the command. The client's `rmtree` takes the names that it cannot tell us. */
  async #removeTree(folder: string, watch: Watch | undefined): Promise<void> {
    watch?.signal.throwIfAborted();
    for await (const entries of this.#pages(folder)) {
      const named = (...kinds: string[]): string[] =>
        entries.filter(({ kind }) => kinds.includes(kind)).map(({ name }) => posix.join(folder, name));
      await each(named('file', 'symlink'), CALLS_AT_ONCE, async (path) => {
        watch?.signal.throwIfAborted();
        await this.#call('unlink', [path, null]).then(watch?.onFile, absent);
      });
      for (const path of named('folder')) await this.#removeTree(path, watch);
    }
    await this.#call('rmtree', [folder]);
  }

  async *#pages(folder: string, start = ''): AsyncIterable<SiteEntry[]> {
    const key = this.#newKey();
    for (let entries, more = true; more;) {
      [entries, more] = await this.#ask(Page, 'entries', folder, key, start);
      yield await this.#describe(entries);
    }
  }

  async #describe(entries: readonly DiskEntry[]): Promise<SiteEntry[]> {
    const relaying = await (this.#relaying ??= this.mounts().then(
      (mounts) => new Set(mounts.filter(({ type }) => RELAYING.test(type)).map(({ device }) => device)),
    ));
    return entries.map(({ mode, device, ...entry }) => ({
      ...entry,
      kind: KINDS[mode & constants.S_IFMT] ?? 'other',
      relayed: relaying.has(majorAndMinor(device)),
    }));
  }

  async #ask<Result>(schema: z.ZodType<Result>, method: string, ...args: unknown[]): Promise<Result> {
    return schema.parse((await this.#call(method, args)).result);
  }
}
