import { errorCode, FsError } from '../../fuse/errors.js';
import type { Files } from '../../fuse/files.js';
import type { Watch } from '../../mounts/stores/store.js';
import { hashed } from '../files/checked-read.js';
import { CHUNK_BYTES } from '../files/protocol.js';
import type {
  Bytes,
  Copying,
  Described,
  SiteEntry,
  Location,
  Reading,
  ReadOptions,
  Site,
  Writing,
} from '../files/site.js';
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
    const { path, link, storeId, storePath } = await this.files.locate(named);
    return {
      site: this,
      path,
      link: link === undefined ? undefined : { site: this, path: link },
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

  async *list(folder: string, asWalked = false): AsyncIterable<SiteEntry> {
    if (!asWalked) return yield* this.files.list(folder);
    for await (const batch of this.files.walk(folder, false)) yield* batch;
  }

  async *walk(folder: string): AsyncIterable<readonly [string, SiteEntry]> {
    for await (const batch of this.files.walk(folder)) for (const { path, ...entry } of batch) yield [path, entry];
  }

  properties(path: string): ReturnType<Files['properties']> {
    return this.files.properties(path);
  }

  read(path: string, { maxBytes, withProperties, listed, lent }: ReadOptions = {}): Promise<Reading> {
    return this.files.read(path, { fresh: true, length: maxBytes, withProperties, listed, lent });
  }

  async write(path: string, bytes: Bytes, writing: Writing): Promise<string | undefined> {
    const file = await (writing.vacant ? this.files : this.namespace).create(path, writing);
    const source = file.keepsProperties && !writing.md5To ? hashed({ bytes }, 'md5') : { bytes, md5To: writing.md5To };
    let size = 0;
    try {
      for await (const chunk of source.bytes) {
        size += chunk.length;
        await file.write(chunk, size % CHUNK_BYTES === 0 ? source.md5To?.(size) : undefined);
      }
    } catch (error) {
      file.abort();
      throw error;
    }
    await file.commit({ ...writing.properties, md5: writing.properties?.md5 ?? source.md5To?.(size) });
    return file.keepsProperties ? file.version() : undefined;
  }

  copy(from: string, to: string, copying: Copying): ReturnType<Files['copy']> {
    return this.files.copy(from, to, copying);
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
