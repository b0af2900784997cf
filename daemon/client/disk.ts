/**
 * The system calls that the daemon asks of this process's disk during one command. Python and Java have the same methods.
 * The first argument is the path to name if the call fails.
 *
 * A call that the page cache answers is made at once, since the thread pool would cost a small file several times as much.
 * Syncs, and the paths that a user has typed, which may lead anywhere, go by the pool.
 */
import { createHash, type Hash } from 'node:crypto';
import fs, { type BigIntStats } from 'node:fs';
import { basename } from 'node:path';
import { promisify } from 'node:util';
import { tolerating } from '../../base/thrown.js';
import { CHUNK_BYTES, RESUMABLE, type DiskEntry, type ReadResult, type WriteEnd } from '../files/protocol.js';

const EXACT = { bigint: true } as const;
const IF_THERE = { bigint: true, throwIfNoEntry: false } as const;
const PAGE_ENTRIES = 1000;
/** A large file goes to the disk while it arrives, so that its last sync is short. */
const FLUSH_BYTES = 32 << 20;

const [fsync, fdatasync] = [promisify(fs.fsync), promisify(fs.fdatasync)];
const versionOf = ({ dev, ino, size, mtimeNs }: BigIntStats): string => `${dev}:${ino}:${size}:${mtimeNs}`;

function entryOf(name: string, stats: BigIntStats): DiskEntry {
  const { mode, size, mtimeMs, dev } = stats;
  const numbers = { mode: Number(mode), size: Number(size), mtimeMs: Number(mtimeMs), device: Number(dev) };
  return { name, ...numbers, version: versionOf(stats) };
}

function ignoring(codes: string[], call: () => void): void {
  try {
    call();
  } catch (error) {
    tolerating(...codes)(error);
  }
}

/** A new file gets the owner and mode of the one that it will replace. */
function inherit(fd: number, replaced: fs.Stats | undefined): void {
  if (!replaced) return;
  ignoring(['EPERM', 'EINVAL', 'ENOSYS'], () => fs.fchownSync(fd, replaced.uid, replaced.gid));
  ignoring(['EPERM', 'ENOSYS'], () => fs.fchmodSync(fd, replaced.mode & 0o777));
}

interface OpenFile {
  readonly fd: number;
  readonly hash?: Hash | undefined;
  position: number;
  /** For a large file's chunks. The daemon asks for one only when it has all of the one before. */
  room?: Buffer;
  flushedTo?: number;
  flushing?: Promise<void>;
}

export class Disk {
  /** Files being read, by a number, and partial files, by their paths. */
  readonly #open = new Map<string, OpenFile>();
  readonly #unlisted = new Map<string, string[]>();
  #scratch: Buffer | undefined;

  mountinfo(): Promise<string> {
    return fs.promises.readFile('/proc/self/mountinfo', 'utf8');
  }

  realpath(path: string): Promise<string> {
    return fs.promises.realpath(path);
  }

  async stat(path: string, follow: boolean): Promise<DiskEntry> {
    return entryOf(basename(path), await (follow ? fs.promises.stat : fs.promises.lstat)(path, EXACT));
  }

  /** A page of the entries whose names start so, and whether the same key will give more. */
  entries(folder: string, key: string, start: string): [DiskEntry[], boolean] {
    const names =
      this.#unlisted.get(key) ??
      fs
        .readdirSync(folder, 'latin1')
        .filter((name) => name.startsWith(start))
        .reverse();
    const entries = names
      .splice(-PAGE_ENTRIES)
      .reverse()
      .flatMap((latin1) => {
        const bytes = Buffer.from(latin1, 'latin1');
        const name = bytes.toString();
        if (!Buffer.from(name).equals(bytes)) return { name, mode: 0, size: 0, mtimeMs: 0, device: 0, version: '' };
        const stats = fs.lstatSync(`${folder}/${name}`, IF_THERE);
        return stats ? entryOf(name, stats) : [];
      });
    if (names.length > 0) this.#unlisted.set(key, names);
    else this.#unlisted.delete(key);
    return [entries, names.length > 0];
  }

  /** The next bytes, which are only hashed unless they are to be sent. Opens the file at first, and closes it at its end. */
  async read(
    path: string,
    key: string,
    length: number,
    algorithm: string | null,
    send: boolean,
  ): Promise<{ result: ReadResult; parts: Buffer[] }> {
    const file = this.#open.get(key) ?? {
      // A pipe that has taken the file's name must not hold up the whole process.
      fd: fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK),
      hash: algorithm === null ? undefined : createHash(algorithm),
      position: 0,
    };
    this.#open.set(key, file);
    const before = versionOf(fs.fstatSync(file.fd, EXACT));
    const room =
      send && file.position > 0
        ? (file.room ??= Buffer.allocUnsafeSlow(CHUNK_BYTES))
        : (this.#scratch ??= Buffer.allocUnsafeSlow(CHUNK_BYTES));
    let filled = 0;
    for (let count = 1; count > 0 && filled < length; filled += count) {
      count = fs.readSync(file.fd, room, filled, length - filled, null);
    }
    file.position += filled;
    const bytes = room.subarray(0, filled);
    const hash = file.hash?.update(bytes);
    const digest = (filled < length ? hash : hash?.copy())?.digest('base64') ?? null;
    const result: ReadResult = [before, versionOf(fs.fstatSync(file.fd, EXACT)), filled, digest];
    const parts = send ? [room === file.room ? bytes : Buffer.from(bytes)] : [];
    if (filled < length) await this.close(key);
    return { result, parts };
  }

  /** Goes on with a partial file of this user's under a new name, which its earlier writer cannot commit. Gives its size. */
  resume(path: string, earlier: string, partial: string): number {
    const stats = fs.lstatSync(earlier);
    if (!stats.isFile() || stats.uid !== process.geteuid?.()) return 0;
    fs.renameSync(earlier, partial);
    const fd = fs.openSync(partial, 'r+');
    const position = fs.fstatSync(fd).size;
    this.#open.set(partial, { fd, position });
    inherit(fd, fs.statSync(path, { throwIfNoEntry: false }));
    return position;
  }

  /** Adds to the partial file, which it makes at first. With `end`, that is synced and takes the place of `path`. */
  async write(path: string, partial: string, end: WriteEnd | null, parts: Buffer[]): Promise<void> {
    const file = this.#open.get(partial) ?? this.#create(path, partial);
    // Part by part: in a virtual machine the page cache takes a large write several times more slowly.
    for (const part of parts) {
      for (let done = 0; done < part.length;)
        done += fs.writeSync(file.fd, part, done, undefined, file.position + done);
      file.position += part.length;
    }
    if (end) return this.#commit(file, path, partial, end);
    if (file.position - (file.flushedTo ?? 0) < FLUSH_BYTES) return;
    file.flushedTo = file.position;
    // Linux reports a failure only once, so the commit must hear of this one.
    file.flushing = (file.flushing ?? Promise.resolve()).then(() => fdatasync(file.fd));
    file.flushing.catch(() => {});
  }

  /** A partial file is deleted, unless it can be resumed. */
  async close(key: string): Promise<void> {
    const file = this.#open.get(key);
    if (!file) return;
    this.#open.delete(key);
    const isSound = (await file.flushing?.catch(() => false)) !== false;
    fs.closeSync(file.fd);
    if (key.startsWith('/') && !(isSound && key.endsWith(RESUMABLE))) fs.rmSync(key, { force: true });
  }

  async closeAll(): Promise<void> {
    await Promise.allSettled([...this.#open.keys()].map((key) => this.close(key)));
  }

  mkdir(path: string): void {
    fs.mkdirSync(path);
  }

  /** Makes a folder's entries durable, where it may be read and its filesystem can. */
  async sync(folder: string): Promise<void> {
    let fd: number | undefined;
    ignoring(['EACCES'], () => (fd = fs.openSync(folder, 'r')));
    if (fd === undefined) return;
    await fsync(fd)
      .catch(tolerating('EINVAL', 'ENOSYS', 'ENOTSUP'))
      .finally(fs.closeSync.bind(fs, fd));
  }

  /** False, with nothing removed, if a version is given and the file is another. */
  unlink(path: string, version: string | null): boolean {
    if (version !== null && versionOf(fs.lstatSync(path, EXACT)) !== version) return false;
    fs.unlinkSync(path);
    return true;
  }

  rmdir(path: string): Promise<void> {
    return fs.promises.rmdir(path);
  }

  rmtree(path: string): Promise<void> {
    return fs.promises.rm(path, { recursive: true });
  }

  rename(from: string, to: string, overwrite: boolean): void {
    if (!overwrite && fs.lstatSync(to, IF_THERE)) throw Object.assign(new Error('file exists'), { code: 'EEXIST' });
    fs.renameSync(from, to);
  }

  #create(path: string, partial: string): OpenFile {
    const replaced = fs.statSync(path, { throwIfNoEntry: false });
    const file = { fd: fs.openSync(partial, 'wx', replaced ? replaced.mode & 0o777 : 0o666), position: 0 };
    this.#open.set(partial, file);
    inherit(file.fd, replaced);
    return file;
  }

  async #commit(file: OpenFile, path: string, partial: string, { overwrite, mtimeMs }: WriteEnd): Promise<void> {
    if (mtimeMs !== null) fs.futimesSync(file.fd, new Date(), new Date(mtimeMs));
    await file.flushing;
    await (file.flushing = fsync(file.fd));
    this.rename(partial, path, overwrite);
    this.#open.delete(partial);
    fs.closeSync(file.fd);
  }
}
