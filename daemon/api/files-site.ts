import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { errorCode, FsError } from '../../fuse/errors.js';
import type { Files } from '../../fuse/files.js';
import type { Watch } from '../../mounts/stores/store.js';
import type { Bytes, Described, SiteEntry, Location, Reading, ReadOptions, Site, Writing } from '../files/site.js';
import type { Namespace } from './files/namespace.js';

/** For `catch`: false for these errors, and any other is thrown on. */
function falseFor(...codes: string[]): (error: unknown) => false {
  return (error) => {
    if (!codes.includes(errorCode(error))) throw error;
    return false;
  };
}

/** The VFS's files as a site, inside the daemon. */
export class FilesSite implements Site {
  readonly id: string;
  readonly files: Files;
  readonly #roleOf: (path: string) => Location['role'];

  constructor(
    readonly namespace: Namespace,
    readonly prefix: string,
    roleOf: (path: string) => Location['role'],
  ) {
    this.id = namespace.id;
    this.files = namespace.files;
    this.#roleOf = roleOf;
  }

  async locate(named: string): Promise<Location> {
    const [{ path, storeId, storePath }, parent] = await Promise.all([
      this.files.locate(named),
      this.files.locate(posix.dirname(named)),
    ]);
    const own = posix.join(parent.path, posix.basename(named));
    return {
      site: this,
      path,
      link: own === path ? undefined : { site: this, path: own },
      aliases: [this.show(path), `${storeId.replace(/\/$/, '')}/${storePath}`].map((alias) =>
        alias.replace(/\/+$/, ''),
      ),
      role: this.#roleOf(path),
      mustBeFolder: false,
    };
  }

  show(path: string): string {
    return this.prefix + path;
  }

  async stat(path: string): Promise<SiteEntry | undefined> {
    return (await this.files.stat(path).catch(falseFor('ENOENT', 'ENOTDIR'))) || undefined;
  }

  describe(path: string): Promise<Described> {
    return this.namespace.describe(path);
  }

  async *list(folder: string, leftOut = false): AsyncIterable<SiteEntry> {
    const names = leftOut ? new Array<string>() : undefined;
    yield* this.files.list(folder, names);
    for (const name of names ?? []) yield { name, kind: 'left-out', size: 0, mtimeMs: 0, version: '' };
  }

  async *walk(folder: string): AsyncIterable<readonly [string, SiteEntry]> {
    for await (const batch of this.files.walk(folder)) for (const { path, ...entry } of batch) yield [path, entry];
  }

  read(path: string, { maxBytes, withProperties }: ReadOptions = {}): Promise<Reading> {
    return this.files.read(path, { fresh: true, length: maxBytes, withProperties });
  }

  async write(path: string, bytes: Bytes, writing: Writing): Promise<void> {
    const file = await (writing.vacant ? this.files : this.namespace).create(path, writing);
    const hash = file.keepsProperties && !writing.properties?.md5 ? createHash('md5') : undefined;
    try {
      for await (const chunk of bytes) {
        hash?.update(chunk);
        await file.write(chunk);
      }
    } catch (error) {
      file.abort();
      throw error;
    }
    await file.commit({ ...writing.properties, ...(hash && { md5: hash.digest('base64') }) });
  }

  copy(from: string, to: string, vacant: number): Promise<boolean> {
    return this.files.copy(from, to, vacant);
  }

  mkdirs(path: string): Promise<void> {
    return this.namespace.mkdirs(path);
  }

  remove(path: string, recursive: boolean, watch?: Watch): Promise<boolean> {
    return this.files.remove(path, { recursive, watch });
  }

  removeVersion(path: string, version: string): Promise<boolean> {
    return this.files.remove(path, { recursive: false, ifVersion: version }).catch(falseFor('ESTALE'));
  }

  async removeEmptyFolder(path: string): Promise<boolean> {
    const entry = await this.stat(path);
    if (entry && entry.kind !== 'folder') throw new FsError('ENOTDIR', `${this.show(path)} is not a folder.`);
    return this.remove(path, false).then(() => true, falseFor('ENOTEMPTY'));
  }

  async rename(from: string, to: string, overwrite: boolean, watch?: Watch): Promise<boolean> {
    return this.files.rename(from, to, { overwrite, watch }).then(() => true, falseFor('EXDEV'));
  }
}
