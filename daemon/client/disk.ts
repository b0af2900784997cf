/**
 * The system calls that the daemon asks of this process's disk during one command. Python and Java have the same methods.
 * The first argument is the path to name if the call fails.
 */
import { fstatSync, type BigIntStats } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { tolerating } from '../../base/thrown.js';
import type { DiskEntry } from '../files/protocol.js';

const EXACT = { bigint: true } as const;
const STATS_AT_ONCE = 32;
/** A large file goes to the disk while it arrives, so that its last sync is short. */
const FLUSH_BYTES = 32 << 20;

const absent = tolerating('ENOENT', 'ENOTDIR');
const versionOf = ({ dev, ino, size, mtimeNs }: BigIntStats): string => `${dev}:${ino}:${size}:${mtimeNs}`;

async function syncFolder(path: string): Promise<void> {
  const folder = await fs.open(path, 'r').catch(tolerating('EACCES'));
  try {
    await folder?.sync().catch(tolerating('EINVAL', 'ENOSYS', 'ENOTSUP'));
  } finally {
    await folder?.close();
  }
}

export class Disk {
  /** Files being read, by a number, and partial files, by their paths. */
  readonly #open = new Map<string, FileHandle>();
  readonly #flushing = new WeakMap<FileHandle, { unflushed: number; done: Promise<unknown> }>();

  mountinfo(): Promise<string> {
    return fs.readFile('/proc/self/mountinfo', 'utf8');
  }

  realpath(path: string): Promise<string> {
    return fs.realpath(path);
  }

  async stat(path: string, follow: boolean): Promise<DiskEntry> {
    const stats = await (follow ? fs.stat : fs.lstat)(path, EXACT);
    const [mode, size, mtimeMs, device] = [
      Number(stats.mode),
      Number(stats.size),
      Number(stats.mtimeMs),
      Number(stats.dev),
    ];
    return { name: basename(path), mode, size, mtimeMs, device, version: versionOf(stats) };
  }

  async entries(folder: string): Promise<DiskEntry[]> {
    const describe = async (bytes: Buffer): Promise<DiskEntry | undefined> => {
      const name = bytes.toString();
      if (Buffer.from(name).equals(bytes)) return this.stat(join(folder, name), false).catch(absent);
      return { name, mode: 0, size: 0, mtimeMs: 0, device: 0, version: '' };
    };
    const [names, entries] = [await fs.readdir(folder, 'buffer'), new Array<DiskEntry>()];
    for (let at = 0; at < names.length; at += STATS_AT_ONCE) {
      const batch = await Promise.all(names.slice(at, at + STATS_AT_ONCE).map(describe));
      entries.push(...batch.filter((entry) => entry !== undefined));
    }
    return entries;
  }

  /** The next bytes, with the file's version before and after. Opens the file at first, and closes it at its end. */
  async read(path: string, key: string, length: number): Promise<{ result: string[]; bytes: Buffer }> {
    const file = this.#open.get(key) ?? (await fs.open(path, 'r'));
    this.#open.set(key, file);
    const before = fstatSync(file.fd, EXACT);
    // A size is only a guess: the files in /proc have none.
    const size = Number(before.size) || Infinity;
    let [buffer, filled] = [Buffer.allocUnsafe(Math.min(length, size + 1)), 0];
    while (filled < length) {
      if (filled === buffer.length) buffer = Buffer.concat([buffer], length);
      const { bytesRead } = await file.read(buffer, filled, buffer.length - filled);
      filled += bytesRead;
      if (bytesRead === 0 || filled === size) break;
    }
    const result = [versionOf(before), versionOf(fstatSync(file.fd, EXACT))];
    if (filled < length) await this.close(key);
    return { result, bytes: buffer.subarray(0, filled) };
  }

  /** Begins the partial file that will replace `path`, with its owner and mode. */
  async create(path: string, partial: string): Promise<void> {
    const replaced = await fs.stat(path).catch(absent);
    const file = await fs.open(partial, 'wx', replaced ? replaced.mode & 0o777 : 0o666);
    this.#open.set(partial, file);
    if (!replaced) return;
    await file.chown(replaced.uid, replaced.gid).catch(tolerating('EPERM', 'EINVAL', 'ENOSYS'));
    await file.chmod(replaced.mode & 0o777).catch(tolerating('EPERM', 'ENOSYS'));
  }

  async write(_path: string, partial: string, bytes: Buffer): Promise<void> {
    const file = this.#file(partial);
    await file.writeFile(bytes);
    const flush = this.#flushing.get(file) ?? { unflushed: 0, done: Promise.resolve() };
    this.#flushing.set(file, flush);
    if ((flush.unflushed += bytes.length) < FLUSH_BYTES) return;
    flush.unflushed = 0;
    // Linux reports a failure only once, so `commit` must hear of this one.
    flush.done = flush.done.then(() => file.datasync());
    flush.done.catch(() => {});
  }

  async commit(path: string, partial: string, overwrite: boolean, mtimeMs: number | null): Promise<void> {
    const file = this.#file(partial);
    if (mtimeMs !== null) await file.utimes(new Date(), new Date(mtimeMs));
    await this.#flushing.get(file)?.done;
    await file.sync();
    await file.close();
    await this.rename(partial, path, overwrite);
    this.#open.delete(partial);
  }

  /** A partial file is deleted. */
  async close(key: string): Promise<void> {
    const file = this.#open.get(key);
    this.#open.delete(key);
    await file?.close().catch(() => {});
    if (file && key.startsWith('/')) await fs.rm(key, { force: true });
  }

  async closeAll(): Promise<void> {
    await Promise.allSettled([...this.#open.keys()].map((key) => this.close(key)));
  }

  async mkdir(path: string): Promise<void> {
    await fs.mkdir(path);
    await syncFolder(dirname(path));
  }

  /** False, with nothing removed, if a version is given and the file is another. */
  async unlink(path: string, version: string | null): Promise<boolean> {
    if (version !== null && versionOf(await fs.lstat(path, EXACT)) !== version) return false;
    await fs.unlink(path);
    return true;
  }

  rmdir(path: string): Promise<void> {
    return fs.rmdir(path);
  }

  rmtree(path: string): Promise<void> {
    return fs.rm(path, { recursive: true });
  }

  async rename(from: string, to: string, overwrite: boolean): Promise<void> {
    if (!overwrite && (await fs.lstat(to).catch(absent)))
      throw Object.assign(new Error('file exists'), { code: 'EEXIST' });
    await fs.rename(from, to);
    await syncFolder(dirname(to));
  }

  #file(partial: string): FileHandle {
    const file = this.#open.get(partial);
    if (!file) throw new Error('it is not open');
    return file;
  }
}
