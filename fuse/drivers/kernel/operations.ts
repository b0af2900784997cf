/** Each FUSE operation as a call on the VFS. */
import { constants } from 'node:fs';
import { Loan } from '../../cache/block-cache.js';
import { FsError } from '../../errors.js';
import type { FileHandle } from '../../calls/file-handle.js';
import type { OpenMode } from '../../file/state.js';
import { wallClockNs, type FileInode, type FolderInode, type Inode } from '../../tree/inode.js';
import { usesOf, withoutSetIds } from '../../calls/permissions.js';
import type { Vfs } from '../../vfs.js';
import type { Place } from '../../tree/unsettled.js';
import { writeCallOf, Writers } from '../writers.js';
import { lockOf, lockReply } from './lock-messages.js';
import { readFolder } from './folder-handle.js';
import type { Handles } from './handles.js';
import {
  attributesReply,
  ENTRY_SIZE,
  entryReply,
  MAX_WRITE,
  OPEN_FLAGS,
  openReply,
  statfsReply,
  statxReply,
  writeReply,
  xattrReply,
  zeroed,
} from './replies.js';
import type { Operation, Request } from './requests.js';

/** `undo` runs if the kernel no longer wants the reply. */
export type Reply = void | Buffer | Buffer[] | { parts: Buffer[]; undo: () => void } | { parts: Buffer[]; loan: Loan };

type Served = Exclude<Operation, 'init' | 'interrupt' | 'forget' | 'batchForget'>;

const SETATTR = {
  mode: 1 << 0,
  uid: 1 << 1,
  gid: 1 << 2,
  size: 1 << 3,
  atime: 1 << 4,
  mtime: 1 << 5,
  handle: 1 << 6,
  atimeNow: 1 << 7,
  mtimeNow: 1 << 8,
  table: 1 << 9,
  dropSetIds: 1 << 11,
} as const;
const XATTR = { create: 1, replace: 2 } as const;
const WRITE = { mapped: 1 << 0, table: 1 << 1 } as const;
const FALLOCATE = { keepSize: 1, punchHole: 2 } as const;
/** Among the flags of `open`, when it is `execve` that opens. */
const FMODE_EXEC = 0x20;
const RENAME_NOREPLACE = 1;
const PERMISSION_BITS = 0o7777;
/** The kernel asks for at most 256 pages, and a page has up to 64 KiB. */
const MAX_READ = 16 * 1024 * 1024;
/** The reply counts in 32 bits. */
const MAX_COPY = 2 ** 31;

function accessOf(flags: number): OpenMode {
  const mode = flags & (constants.O_WRONLY | constants.O_RDWR);
  const [execute, append] = [(flags & FMODE_EXEC) !== 0, (flags & constants.O_APPEND) !== 0];
  return { read: mode !== constants.O_WRONLY, write: mode !== constants.O_RDONLY, execute, append };
}

/** A truncation comes with "now", which it has set itself. */
function timesOf(valid: number): 'now' | 'given' | undefined {
  if (valid & SETATTR.size || !(valid & (SETATTR.atime | SETATTR.mtime))) return undefined;
  return valid & SETATTR.atimeNow && valid & SETATTR.mtimeNow ? 'now' : 'given';
}

/** The kernel asks for that with a `chown` or a truncation, and before a write by a request that sets nothing. */
function droppedSetIds({ kind, mode }: Inode, valid: number): number | undefined {
  const isAsked = kind === 'file' && (valid & SETATTR.dropSetIds || (valid & ~SETATTR.handle) === 0);
  return isAsked && withoutSetIds(mode) !== mode ? withoutSetIds(mode) : undefined;
}

export class Operations implements Record<Served, (request: Request) => Reply | Promise<Reply>> {
  readonly #vfs: Vfs;
  readonly #files: Handles['files'];
  readonly #folders: Handles['folders'];
  readonly #handles: Handles;

  constructor(vfs: Vfs, handles: Handles) {
    this.#vfs = vfs;
    this.#files = handles.files;
    this.#folders = handles.folders;
    this.#handles = handles;
  }

  async lookup(request: Request): Promise<Reply> {
    const inode = await this.#vfs.lookup(this.#folder(request.node), request.name(0), request, true);
    // An entry with no inode says that the name is missing, and that the kernel may not remember so.
    return inode ? this.#entry(inode) : zeroed(ENTRY_SIZE);
  }

  async getattr(request: Request): Promise<Reply> {
    const inode = this.#vfs.inodes.get(request.node);
    await this.#vfs.refresh(inode);
    return attributesReply(inode, this.#vfs.validity(inode));
  }

  async statx(request: Request): Promise<Reply> {
    const inode = this.#vfs.inodes.get(request.node);
    await this.#vfs.refresh(inode);
    return statxReply(inode, this.#vfs.validity(inode));
  }

  async getxattr(request: Request): Promise<Reply> {
    const [room, name] = [request.u32(0), request.text(8).toString('latin1')];
    return xattrReply(await this.#vfs.getXattr(this.#vfs.inodes.get(request.node), name, request), room);
  }

  async listxattr(request: Request): Promise<Reply> {
    const room = request.u32(0);
    const names = await this.#vfs.listXattrs(this.#vfs.inodes.get(request.node));
    return xattrReply(names.map((name) => `${name}\0`).join(''), room);
  }

  setxattr(request: Request): Promise<Reply> {
    const [flags, name] = [request.u32(4), request.text(8).toString('latin1')];
    const value = request.bytes(8 + name.length + 1, request.u32(0)).toString('latin1');
    const exists = flags & XATTR.create ? false : flags & XATTR.replace ? true : undefined;
    return this.#vfs.setXattr(this.#vfs.inodes.get(request.node), { name, value, exists }, request);
  }

  removexattr(request: Request): Promise<Reply> {
    const change = { name: request.text(0).toString('latin1'), value: null, exists: true };
    return this.#vfs.setXattr(this.#vfs.inodes.get(request.node), change, request);
  }

  /** The access time is accepted and not kept. */
  async setattr(request: Request): Promise<Reply> {
    const inode = this.#vfs.inodes.get(request.node);
    const valid = request.u32(0);
    const mode = valid & SETATTR.mode ? request.u32(68) & PERMISSION_BITS : droppedSetIds(inode, valid);
    const uid = valid & SETATTR.uid ? request.u32(76) : undefined;
    const gid = valid & SETATTR.gid ? request.u32(80) : undefined;
    const time = valid & SETATTR.mtimeNow ? wallClockNs() : request.i64(40) * 1_000_000_000n + BigInt(request.u32(60));
    if (valid & SETATTR.size) {
      const table = valid & SETATTR.table ? request.i64(24) : undefined;
      if (valid & SETATTR.handle) this.#changing(request, 8, table).truncate(request.u64(16));
      else await this.#vfs.truncate(this.#file(request.node), request.u64(16), request);
    }
    const times = timesOf(valid);
    const mtimeNs = times && valid & SETATTR.mtime ? time : undefined;
    await this.#vfs.setAttributes(inode, { mode, uid, gid, mtimeNs, times }, request);
    return attributesReply(inode, this.#vfs.validity(inode));
  }

  async access(request: Request): Promise<Reply> {
    const inode = this.#vfs.inodes.get(request.node);
    // Taking a lock expires attributes and not names, and this call asks for none.
    if (inode.confirmedAt < inode.mount.expiredAt) await this.#vfs.refresh(inode);
    this.#vfs.checkAccess(inode, usesOf(request.u32(0)), request);
  }

  async statfs(request: Request): Promise<Reply> {
    return statfsReply(await this.#vfs.space(this.#vfs.inodes.get(request.node)));
  }

  readlink(request: Request): Promise<Reply> {
    return this.#vfs.readLink(this.#file(request.node));
  }

  async symlink(request: Request): Promise<Reply> {
    const target = Buffer.from(request.text(0, 1));
    return this.#entry(await this.#vfs.symlink(this.#folder(request.node), request.name(0), target, request));
  }

  async link(request: Request): Promise<Reply> {
    const { folder, name } = this.#place(request, request.node, request.name(8));
    return this.#entry(await this.#vfs.link(this.#vfs.inodes.get(request.u64(0)), folder, name, request));
  }

  async mknod(request: Request): Promise<Reply> {
    const mode = request.u32(0);
    if ((mode & constants.S_IFMT) !== constants.S_IFREG)
      throw new FsError('EPERM', 'A lake holds no pipes, sockets or devices.');
    const options = {
      mode: mode & PERMISSION_BITS,
      access: accessOf(constants.O_WRONLY),
      exclusive: true,
      truncate: false,
      caller: request,
    };
    const handle = await this.#vfs.openOrCreate(this.#folder(request.node), request.name(16), options);
    await handle.sync().finally(() => handle.release());
    return this.#entry(handle.file);
  }

  async mkdir(request: Request): Promise<Reply> {
    const mode = request.u32(0) & PERMISSION_BITS;
    const { folder, name } = this.#place(request, request.node, request.name(8));
    return this.#entry(await this.#vfs.makeFolder(folder, name, mode, request));
  }

  unlink(request: Request): Promise<Reply> {
    const { folder, name } = this.#place(request, request.node, request.name(0));
    return this.#vfs.unlink(folder, name, undefined, request);
  }

  rmdir(request: Request): Promise<Reply> {
    const { folder, name } = this.#place(request, request.node, request.name(0));
    return this.#vfs.removeFolder(folder, name, request);
  }

  rename(request: Request): Promise<Reply> {
    return this.#rename(request, 8, 0);
  }

  rename2(request: Request): Promise<Reply> {
    return this.#rename(request, 16, request.u32(8));
  }

  async open(request: Request): Promise<Reply> {
    const flags = request.u32(0);
    const truncate = (flags & constants.O_TRUNC) !== 0;
    const file = this.#file(request.node);
    const handle = await this.#vfs.open(file, accessOf(flags), truncate, request);
    if (handle.writes && !truncate) await this.#vfs.updateKernel(file);
    return this.#opened(handle, []);
  }

  async create(request: Request): Promise<Reply> {
    const flags = request.u32(0);
    const mode = request.u32(4) & PERMISSION_BITS;
    const truncate = (flags & constants.O_TRUNC) !== 0;
    const exclusive = (flags & constants.O_EXCL) !== 0;
    const options = { mode, access: accessOf(flags), exclusive, truncate, caller: request };
    const handle = await this.#vfs.openOrCreate(this.#folder(request.node), request.name(16), options);
    return this.#opened(handle, [this.#entry(handle.file)]);
  }

  async read(request: Request): Promise<Reply> {
    const { handle } = this.#files.at(request.u64(0));
    const loan = new Loan();
    try {
      return { parts: await handle.read(request.u64(8), Math.min(request.u32(16), MAX_READ), loan), loan };
    } catch (error) {
      loan.end();
      throw error;
    }
  }

  /** On EOPNOTSUPP the kernel reads and writes this one range itself. */
  copyFileRange(request: Request): Reply {
    const from = this.#files.at(request.u64(0)).handle;
    const { handle, writers } = this.#files.at(request.u64(24));
    const offset = request.u64(8);
    const length = Math.min(request.u64(40), from.file.size - offset, MAX_COPY);
    if (length <= 0) return writeReply(0);
    if (request.u64(32) !== offset || !handle.copyFrom(from, { offset, length })) {
      throw new FsError('EOPNOTSUPP', 'This range cannot be copied within the store.');
    }
    writers.add({ process: request.process, table: undefined });
    return writeReply(length);
  }

  write(request: Request): Reply | Promise<Reply> {
    const bytes = request.bytes(40, request.u32(16));
    const flags = request.u32(20);
    const { handle, writers } = this.#files.at(request.u64(0));
    if (flags & WRITE.mapped) writers.mapped = true;
    else writers.add({ process: request.process, table: flags & WRITE.table ? request.i64(24) : undefined });
    const { file } = handle;
    const given = request.u64(8);
    // The kernel appends at the size that it last heard of, and cannot be told that another machine has cut the file short.
    const appends = (request.u32(32) & constants.O_APPEND) !== 0 && !(flags & WRITE.mapped);
    const offset = appends ? file.size : given;
    const call = handle.isTimedLog ? writeCallOf(request.thread, offset, bytes.length, MAX_WRITE) : undefined;
    const room = handle.write(offset, bytes, call);
    if (offset !== given) void this.#vfs.inodes.kernel?.expirePages(file, Math.min(offset, given));
    const reply = writeReply(bytes.length);
    return room?.then(() => reply) ?? reply;
  }

  fallocate(request: Request): Reply {
    const { handle, writers } = this.#files.at(request.u64(0));
    if (request.process !== undefined) writers.add({ process: request.process, table: undefined });
    const range = { offset: request.u64(8), length: request.u64(16) };
    const mode = request.u32(24);
    if (mode === (FALLOCATE.punchHole | FALLOCATE.keepSize)) handle.punchHole(range);
    else if (mode === 0) handle.truncate(Math.max(handle.file.size, range.offset + range.length));
    else if (mode !== FALLOCATE.keepSize) throw new FsError('EOPNOTSUPP', `fallocate mode ${mode} is not supported.`);
  }

  async flush(request: Request): Promise<Reply> {
    const [id, table] = [request.u64(0), request.i64(16)];
    if (!this.#files.has(id)) {
      await this.#vfs.locks.dropOrphans(request.node, ({ family, owner }) => family === 'fcntl' && owner === table);
      // It went with a process that crashed. A reader had nothing to lose.
      if (id % 2 === 0) return;
    }
    const { handle, writers } = this.#files.at(id);
    try {
      if (handle.writes && !(await writers.closing({ process: request.process, table }, () => handle.flush())))
        handle.reportFailure();
    } finally {
      await this.#vfs.dropLocksOf(handle, table);
    }
  }

  getlk(request: Request): Reply {
    const { handle } = this.#files.at(request.u64(0));
    return lockReply(this.#vfs.conflictOf(handle, lockOf(request, handle.id)));
  }

  setlk(request: Request, interrupted?: Promise<void>): Promise<Reply> {
    const lock = lockOf(request, request.u64(0));
    if (lock.type === 'none' && lock.whole && !this.#files.has(lock.handle)) {
      return this.#vfs.locks.dropOrphans(
        request.node,
        ({ family, owner }) => family === lock.family && owner === lock.owner,
      );
    }
    return this.#vfs.setLock(this.#files.at(lock.handle).handle, lock, interrupted, request);
  }

  /** Any signal ends this wait, as on a local disk: `flock --timeout` sets an alarm. */
  setlkw(request: Request): Promise<Reply> {
    return this.setlk(request, new Promise((resolve) => (request.onInterrupt = resolve)));
  }

  syncfs(): Promise<Reply> {
    return this.#vfs.syncAll();
  }

  fsync(request: Request): Promise<Reply> {
    return this.#files.at(request.u64(0)).handle.sync();
  }

  release(request: Request): Promise<Reply> {
    const id = request.u64(0);
    return this.#files.has(id)
      ? this.#release(id)
      : this.#vfs.locks.dropOrphans(request.node, ({ handle }) => handle === id);
  }

  async opendir(request: Request): Promise<Reply> {
    const list = (request.u32(0) & constants.O_DIRECTORY) !== 0;
    const opened = await this.#vfs.openFolder(this.#folder(request.node), request, list);
    const id = this.#handles.addFolder(opened);
    return { parts: [openReply(id, 0)], undo: () => this.#closeFolder(id) };
  }

  readdirplus(request: Request): Promise<Reply> {
    const [id, offset] = [request.u64(0), request.u64(8)];
    // One that was open at a crash needs nothing but its position to go on.
    const opened = this.#folders.get(id) ?? this.#vfs.reopenFolder({ folder: this.#folder(request.node).id, keys: [] });
    if (opened) this.#folders.set(id, opened);
    return readFolder(this.#vfs, this.#folders.at(id), offset, Math.min(request.u32(16), MAX_WRITE));
  }

  fsyncdir(request: Request): Promise<Reply> {
    return this.#vfs.syncFolder(this.#folder(request.node));
  }

  releasedir(request: Request): Reply {
    this.#closeFolder(request.u64(0));
  }

  #closeFolder(id: number): void {
    this.#folders.get(id)?.close();
    this.#folders.delete(id);
  }

  #changing(request: Request, handleAt: number, table: bigint | undefined): FileHandle {
    const { handle, writers } = this.#files.at(request.u64(handleAt));
    writers.add({ process: request.process, table });
    return handle;
  }

  /** A name that the request changes. */
  #place(request: Request, folder: number, name: string): Place {
    const place = { folder: this.#folder(folder), name };
    request.places = [...request.places, place];
    return place;
  }

  #entry(inode: Inode): Buffer {
    return entryReply(inode, this.#vfs.validity(inode));
  }

  #folder(id: number): FolderInode {
    const inode = this.#vfs.inodes.get(id);
    if (inode.kind !== 'folder') throw new FsError('ENOTDIR', `${inode.location} is not a folder.`);
    return inode;
  }

  #file(id: number): FileInode {
    const inode = this.#vfs.inodes.get(id);
    if (inode.kind === 'folder') throw new FsError('EISDIR', `${inode.location} is a folder.`);
    return inode;
  }

  /** An inode's bytes change only through the kernel, so its pages stay valid from one open to the next. */
  #opened(handle: FileHandle, before: Buffer[]): Reply {
    const { id } = handle;
    this.#files.set(id, { handle, writers: new Writers(handle.writes ? handle.opener : undefined) });
    const flags = OPEN_FLAGS[this.#handles.pageUse.choose(handle)];
    return { parts: [...before, openReply(id, flags)], undo: () => void this.#release(id) };
  }

  async #release(id: number): Promise<void> {
    const handle = this.#files.get(id)?.handle;
    this.#files.delete(id);
    await handle?.release();
  }

  #rename(request: Request, namesAt: number, flags: number): Promise<Reply> {
    if (flags & ~RENAME_NOREPLACE) throw new FsError('EINVAL', 'Two names cannot be exchanged in one step.');
    const from = this.#place(request, request.node, request.name(namesAt));
    const to = this.#place(request, request.u64(0), request.name(namesAt, 1));
    return this.#vfs.rename(from, to, { replace: flags === 0, caller: request });
  }
}
