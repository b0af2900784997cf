/** A VFS with no kernel, used by path as a program would use it, on a clock that the test moves. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { pino } from 'pino';
import { errorCode, FsError } from '../../fuse/errors.js';
import type { FileHandle } from '../../fuse/calls/file-handle.js';
import { Files } from '../../fuse/files.js';
import { resolve } from '../../fuse/resolve.js';
import { END_OF_FILE } from '../../fuse/locks/lock.js';
import { DEFAULT_SETTINGS, type MountSettings } from '../../fuse/tree/mount.js';
import { Vfs } from '../../fuse/vfs.js';
import { LocalStore } from '../../mounts/stores/local/local-store.js';
import type { Store } from '../../mounts/stores/store.js';
import { chosenTime } from '../support/times.js';
import type { Disk, Flags, OpenFile } from './model/disk.js';

export const POINT = '/mnt/lake';

export interface MachineOptions extends Partial<MountSettings> {
  memory?: number;
  /** Off unless a test is about it, which shows that all else works without. */
  prefetch?: boolean;
}

const FLOCK = { family: 'flock', start: 0n, end: END_OF_FILE, whole: true, process: undefined } as const;

function wrap(vfs: Vfs, handle: FileHandle, append: boolean): OpenFile {
  // A kernel knows the inode of each file that it has open.
  handle.file.kernelRefs++;
  return {
    read: async (offset, length) => Buffer.concat(await handle.read(offset, length)),
    write: async (offset, bytes) => handle.write(append ? handle.file.size : offset, bytes),
    truncate: async (size) => handle.truncate(size),
    sync: () => handle.sync(),
    lock: (type) =>
      vfs.setLock(handle, { ...FLOCK, owner: BigInt(handle.id), handle: handle.id, type }).then(
        () => true,
        (error) => (errorCode(error) === 'EAGAIN' ? false : Promise.reject(error)),
      ),
    close: () =>
      handle
        .flush()
        .finally(() => handle.release())
        .finally(() => handle.file.kernelRefs--),
  };
}

export class Machine implements Disk {
  readonly dir = mkdtempSync(join(tmpdir(), 'dbfs-vfs-'));
  readonly stateDir = join(this.dir, 'state');
  vfs!: Vfs;
  #skipped = 0;
  #origin = performance.now();

  constructor(readonly options: MachineOptions = {}) {}

  static async on(store: Store, options?: MachineOptions) {
    const machine = new Machine(options);
    await machine.start(store);
    return machine;
  }

  /** Also after a "crash", for which the old VFS is simply left behind. */
  async start(store: Store | undefined) {
    const { memory = 64 << 20, prefetch = false, ...settings } = this.options;
    const root = new LocalStore(join(this.dir, 'root'));
    // A thousandth of real time, so that the clock always moves on but a busy machine expires nothing.
    const now = () => (performance.now() - this.#origin) / 1000 + this.#skipped;
    this.vfs = new Vfs({ root, stateDir: this.stateDir, memory, prefetch, log: pino({ level: 'silent' }), now });
    if (store) await this.vfs.attach(POINT, store, { ...DEFAULT_SETTINGS, ...settings });
  }

  get files() {
    return new Files(this.vfs);
  }

  skip(seconds: number) {
    this.#skipped += seconds * 1000;
  }

  async stop() {
    await this.vfs.stop();
    rmSync(this.dir, { recursive: true, force: true });
  }

  async place(path: string) {
    const { inode } = await resolve(this.vfs, this.vfs.root, join(POINT, dirname(path)), { follow: true });
    if (!inode) throw new FsError('ENOENT', path);
    if (inode.kind !== 'folder') throw new FsError('ENOTDIR', path);
    return { folder: inode, name: basename(path) };
  }

  async inode(path: string) {
    const { inode } = await resolve(this.vfs, this.vfs.root, join(POINT, path), { follow: false });
    if (!inode) throw new FsError('ENOENT', path);
    return inode;
  }

  /** Like the kernel, it looks the name up again once after ESTALE. */
  handle(path: string, flags: Flags): Promise<FileHandle> {
    const attempt = async () => {
      const { folder, name } = await this.place(path);
      const inode = await this.vfs.lookup(folder, name);
      const access = { read: flags === 'r' || flags.endsWith('+'), write: flags !== 'r', append: flags === 'a' };
      if (!inode && flags.startsWith('r')) throw new FsError('ENOENT', path);
      if (!inode || flags === 'wx')
        return this.vfs.openOrCreate(folder, name, { mode: 0o644, access, exclusive: flags === 'wx', truncate: false });
      if (inode.kind === 'folder') throw new FsError('EISDIR', path);
      if (inode.kind === 'symlink') throw new FsError('ELOOP', path);
      return this.vfs.open(inode, access, flags.startsWith('w'));
    };
    return attempt().catch((error) => (errorCode(error) === 'ESTALE' ? attempt() : Promise.reject(error)));
  }

  async open(path: string, flags: Flags) {
    return wrap(this.vfs, await this.handle(path, flags), flags === 'a');
  }

  async write(path: string, data: string | Buffer, flags: Flags = 'w') {
    const file = await this.open(path, flags);
    await file.write(0, Buffer.from(data));
    await file.close();
  }

  async read(path: string) {
    const handle = await this.handle(path, 'r');
    const parts: Buffer[] = [];
    try {
      for (let at = 0; at < handle.file.size; at += 1 << 17) parts.push(...(await handle.read(at, 1 << 17)));
    } finally {
      await handle.release();
    }
    return Buffer.concat(parts);
  }

  async text(path: string) {
    return (await this.read(path)).toString();
  }

  async stat(path: string) {
    const { kind, size, permissions } = await this.inode(path);
    return { kind, size, mode: permissions };
  }

  async describe(path: string) {
    const inode = await this.inode(path);
    const links = inode.kind === 'folder' ? 0 : inode.linkCount;
    return { ...(await this.stat(path)), links, mtime: chosenTime(Number(inode.mtimeNs / 1_000_000n)) };
  }

  async times(path: string) {
    const { mtimeNs, ctimeNs } = await this.inode(path);
    return { mtimeNs, ctimeNs };
  }

  async list(path = '') {
    const folder = await this.inode(path);
    if (folder.kind !== 'folder') throw new FsError('ENOTDIR', path);
    const names: string[] = [];
    for await (const page of this.vfs.list(folder)) names.push(...page.map(({ name }) => name));
    return names.sort();
  }

  async mkdir(path: string) {
    const { folder, name } = await this.place(path);
    await this.vfs.makeFolder(folder, name, 0o755);
  }

  async rmdir(path: string) {
    const { folder, name } = await this.place(path);
    await this.vfs.removeFolder(folder, name);
  }

  async unlink(path: string) {
    const { folder, name } = await this.place(path);
    await this.vfs.unlink(folder, name);
  }

  async rename(from: string, to: string, replace = true) {
    const [source, target] = [await this.place(from), await this.place(to)];
    const [a, b] = [source, target].map(({ folder, name }) => folder.children.get(name));
    // The kernel answers this by itself.
    if (replace && a && a === b) return;
    await this.vfs.rename(source, target, { replace });
  }

  async link(from: string, to: string) {
    const { folder, name } = await this.place(to);
    await this.vfs.link(await this.inode(from), folder, name);
  }

  async symlink(target: string, path: string) {
    const { folder, name } = await this.place(path);
    await this.vfs.symlink(folder, name, Buffer.from(target));
  }

  async readlink(path: string) {
    const link = await this.inode(path);
    if (link.kind === 'folder') throw new FsError('EINVAL', path);
    return (await this.vfs.readLink(link)).toString();
  }

  async chmod(path: string, mode: number) {
    await this.vfs.setAttributes(await this.inode(path), { mode });
  }

  async utimes(path: string, seconds: number) {
    await this.vfs.setAttributes(await this.inode(path), { mtimeNs: BigInt(seconds) * 1_000_000_000n });
  }

  /** Waits for all uploads. */
  async settle() {
    const { mount } = await this.inode('');
    await mount.finished();
    await mount.outbox.settled('');
  }
}
