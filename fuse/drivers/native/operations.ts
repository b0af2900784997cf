/** Each of libfuse's path operations as a call on the VFS. */
import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import type { Logger } from 'pino';
import { LARGEST_ID } from '../../../base/users.js';
import { errorCode, FsError } from '../../errors.js';
import type { FileHandle } from '../../calls/file-handle.js';
import type { OpenMode } from '../../file/state.js';
import type { Place } from '../../tree/unsettled.js';
import { usesOf, type AttributeChange } from '../../calls/permissions.js';
import { wallClockNs } from '../../tree/inode.js';
import type { Vfs } from '../../vfs.js';
import type { OpenFolder } from '../../calls/open-folder.js';
import { PageUse } from '../page-use.js';
import { writeCallOf, Writers } from '../writers.js';
import type { Call } from './call.js';
import { HiddenNames, isHidden } from './hidden-names.js';
import { OpenPaths, type Pin } from './open-paths.js';
import { PathTree } from './path-tree.js';
import { entryReply, MAX_WRITE, statfsReply, statReply } from './replies.js';

/** A count of bytes, or the values that the binding expects with its answer. */
export type Reply = void | number | unknown[];

const ENTRIES_AT_ONCE = 256;
const PERMISSION_BITS = 0o7777;
/** The binding takes a handle as a signed 32-bit number, and 0 for none. */
const LAST_HANDLE = 2 ** 31 - 1;
/** Among the flags of `open`, when it is `execve` that opens. */
const FMODE_EXEC = 0x20;
/** libfuse passes "now" as a time like any other. */
const NOW_WITHIN_NS = 1_000_000_000n;

const idOf = (value: number): number | undefined => (value > LARGEST_ID ? undefined : value);

function openOptions(flags: number): { access: OpenMode; truncate: boolean; exclusive: boolean } {
  const has = (flag: number): boolean => (flags & flag) !== 0;
  const access = {
    read: !has(constants.O_WRONLY),
    write: has(constants.O_WRONLY | constants.O_RDWR),
    execute: has(FMODE_EXEC),
    append: has(constants.O_APPEND),
  };
  return { access, truncate: has(constants.O_TRUNC), exclusive: has(constants.O_EXCL) };
}

interface OpenFile {
  readonly handle: FileHandle;
  readonly writers: Writers;
  readonly pin: Pin;
}

export class Filesystem {
  readonly #vfs: Vfs;
  readonly #open = new OpenPaths();
  readonly #pageUse = new PageUse();
  readonly #hidden: HiddenNames;
  readonly #tree: PathTree;
  readonly #handles = new Map<number, OpenFile>();
  readonly #folders = new Map<number, OpenFolder>();
  #lastHandle = 0;

  constructor(vfs: Vfs, log: Logger) {
    this.#vfs = vfs;
    this.#hidden = new HiddenNames(vfs, this.#open, log);
    this.#tree = new PathTree(vfs, this.#open, this.#hidden);
  }

  readonly operations: Record<string, (call: Call) => Reply | Promise<Reply>> = {
    getattr: (call) => this.#getattr(call),
    fgetattr: async (call) => {
      const { file } = this.#handle(call.u32(1));
      await this.#vfs.refresh(file);
      return [statReply(file)];
    },
    access: async (call) => this.#vfs.checkAccess(await this.#tree.inode(call.path), usesOf(call.u32(1)), call),
    statfs: async (call) => [statfsReply(await this.#vfs.space(await this.#tree.inode(call.path)))],
    chmod: (call) => this.#change(call, { mode: call.u32(1) & PERMISSION_BITS }),
    utimens: (call) => {
      const age = wallClockNs() - call.mtimeNs;
      return this.#change(call, { mtimeNs: call.mtimeNs, times: age >= 0n && age < NOW_WITHIN_NS ? 'now' : 'given' });
    },
    chown: (call) => this.#change(call, { uid: idOf(call.u32(1)), gid: idOf(call.u32(2)) }),
    truncate: async (call) => {
      await this.#tree.assertReachable(call.path, call);
      // The file that is open under this path may have been moved through the socket.
      const file = await this.#tree.file(call.path);
      if (file !== (await this.#tree.lookup(call.path)))
        throw new FsError('ESTALE', `${call.path} has changed while it was open.`);
      this.#open.beforeChange(file, call.path);
      await this.#vfs.truncate(file, call.u64(1), call);
    },

    opendir: async (call) => {
      await this.#hidden.settledBelow(call.path);
      const list = (call.flags & constants.O_DIRECTORY) !== 0;
      const opened = await this.#vfs.openFolder(await this.#tree.folder(call.path), call, list);
      const id = this.#nextHandle();
      this.#folders.set(id, opened);
      return [id];
    },
    readdir: (call) => this.#list(call),
    releasedir: (call) => {
      this.#folders.get(call.u32(1))?.close();
      this.#folders.delete(call.u32(1));
    },
    fsyncdir: async (call) => {
      await this.#hidden.settledBelow(call.path);
      await this.#vfs.syncFolder(await this.#tree.folder(call.path));
    },
    readlink: async (call) => {
      const target = await this.#vfs.readLink(await this.#tree.file(call.path));
      if (!isUtf8(target)) throw new FsError('EILSEQ', `fuse-native cannot pass on the target of ${call.path}.`);
      return [target.toString()];
    },
    symlink: async (call) => {
      const { folder, name } = await this.#tree.place(call.text(1));
      await this.#vfs.symlink(folder, name, Buffer.from(call.text(0)), call);
    },
    mkdir: async (call) => {
      const { folder, name } = await this.#tree.place(call.path);
      await this.#vfs.makeFolder(folder, name, call.u32(1) & PERMISSION_BITS, call);
    },
    rmdir: (call) => this.#remove(call.path, ({ folder, name }) => this.#vfs.removeFolder(folder, name, call)),
    unlink: async (call) => {
      const { path } = call;
      if (!isHidden(path))
        await this.#remove(path, ({ folder, name }) => this.#vfs.unlink(folder, name, undefined, call));
    },
    rename: (call) => this.#rename(call.text(0), call.text(1), call),
    link: async (call) => {
      const [file, { folder, name }] = [await this.#tree.inode(call.text(0)), await this.#tree.place(call.text(1))];
      await this.#vfs.link(file, folder, name, call);
    },
    // libfuse makes regular files with `create`.
    mknod: () => Promise.reject(new FsError('EPERM', 'A lake holds no pipes, sockets or devices.')),

    open: (call) => this.#openFile(call),
    create: async (call) => {
      const { folder, name } = await this.#tree.place(call.path);
      if (this.#open.fileAt(call.path)) throw new FsError('ESTALE', `Another version of ${call.path} is open.`);
      const options = { ...openOptions(call.flags), mode: call.u32(1) & PERMISSION_BITS, caller: call };
      const handle = await this.#vfs.openOrCreate(folder, name, options);
      return [this.#add(handle, this.#open.pin(call.path, handle.file), call)];
    },
    read: async (call) => {
      const { bytes } = call;
      const { handle, pin } = this.#opened(call.u32(1));
      this.#open.beforeRead(pin);
      const parts = await handle.read(call.u64(4), bytes.length);
      return parts.reduce((at, part) => at + part.copy(bytes, at), 0);
    },
    write: (call) => {
      const { handle, writers } = this.#changing(call.u32(1));
      if (call.mapped) writers.mapped = true;
      else writers.add(call.identity);
      const { size } = handle.file;
      // The kernel appends at the size that it last heard of, which may have been another version's.
      const [offset, { length }] = [call.u64(4) !== size && call.appends ? size : call.u64(4), call.bytes];
      const from = handle.isTimedLog ? writeCallOf(call.thread, offset, length, MAX_WRITE) : undefined;
      const room = handle.write(offset, call.bytes, from);
      return room?.then(() => length) ?? length;
    },
    ftruncate: (call) => this.#changing(call.u32(1)).handle.truncate(call.u64(2)),
    flush: async (call) => {
      const { handle, writers } = this.#opened(call.u32(1));
      if (!(await writers.closing(call.identity, () => handle.flush()))) handle.reportFailure();
    },
    fsync: (call) => this.#handle(call.u32(2)).sync(),
    release: (call) => this.#release(call.u32(1)),
  };

  /** Waits for the unlinks that were answered before they were done. */
  settled(): Promise<void> {
    return this.#hidden.settledBelow('/');
  }

  async #change(call: Call, change: AttributeChange): Promise<void> {
    await this.#vfs.setAttributes(await this.#tree.inode(call.path), change, call);
  }

  async #getattr(call: Call): Promise<Reply> {
    const { path } = call;
    if (!this.#open.fileAt(path)) await this.#tree.assertReachable(path, call);
    const found = await this.#tree.inode(path);
    const inode = this.#open.fileAt(path) ?? found;
    if (inode.kind !== 'folder') {
      if (inode.bytes.isOpen()) await this.#vfs.refresh(inode);
      this.#open.show(path, inode);
      this.#hidden.noteFileLookup(path);
    }
    return [statReply(inode)];
  }

  async #list(call: Call): Promise<Reply> {
    await this.#hidden.settledBelow(call.path);
    const opened = this.#folders.get(call.handle);
    if (!opened) throw new FsError('EBADF', `${call.path} is not open.`);
    for (let { position } = call; ;) {
      const entries = await opened.read(position, ENTRIES_AT_ONCE);
      const shown = entries.filter(({ name }) => !isHidden(name));
      const last = entries.at(-1);
      if (shown.length > 0 || !last) {
        call.fill(shown.map(({ name, inode, position }) => ({ name, position, ...entryReply(inode) })));
        return [[], []];
      }
      ({ position } = last);
    }
  }

  /** On ESTALE the kernel looks the name up again, which gives it the new version's size, and opens once more. */
  async #openFile(call: Call): Promise<Reply> {
    const { path } = call;
    const { access, truncate } = openOptions(call.flags);
    await this.#tree.assertReachable(path, call);
    const found = isHidden(path) ? this.#open.fileAt(path) : await this.#tree.lookup(path);
    const file = found?.kind === 'file' ? found : undefined;
    try {
      if (!file || !this.#open.admits(path, file)) {
        throw new FsError('ESTALE', `${path} has changed, and cannot be opened while its old version is.`);
      }
      const pin = this.#open.pin(path, file);
      if (this.#open.hasPages(pin)) call.keepPages();
      const handle = await this.#vfs.open(file, access, truncate, call).catch((error: unknown) => {
        this.#open.unpin(pin);
        throw error;
      });
      if (truncate && !pin.outdated) this.#open.beforeChange(file, path);
      return [this.#add(handle, pin, call)];
    } catch (error) {
      if (errorCode(error) === 'ESTALE') await this.#open.released(path);
      throw error;
    }
  }

  async #remove(path: string, remove: (place: Place) => Promise<void>): Promise<void> {
    this.#open.assertNothingOpenIn(path);
    await this.#hidden.settledBelow(path);
    const place = await this.#tree.place(path);
    this.#hidden.noteTaken(path);
    await remove(place);
  }

  async #rename(from: string, to: string, caller: Call): Promise<void> {
    if (isHidden(to)) return this.#hidden.hide(from, to, () => this.#tree.place(from), caller);
    this.#hidden.noteTaken(to);
    this.#open.assertNothingOpenIn(to);
    await Promise.all([this.#hidden.settledBelow(from), this.#hidden.settledBelow(to)]);
    const [source, target] = [await this.#tree.place(from), await this.#tree.place(to)];
    await this.#vfs.rename(source, target, { replace: true, caller });
    this.#open.move(from, to);
  }

  #nextHandle(): number {
    do this.#lastHandle = (this.#lastHandle % LAST_HANDLE) + 1;
    while (this.#handles.has(this.#lastHandle) || this.#folders.has(this.#lastHandle));
    return this.#lastHandle;
  }

  #add(handle: FileHandle, pin: Pin, call: Call): number {
    if (this.#pageUse.choose(handle) === 'direct') call.bypassPages();
    const id = this.#nextHandle();
    this.#handles.set(id, { handle, pin, writers: new Writers(handle.writes ? handle.opener : undefined) });
    return id;
  }

  #opened(id: number): OpenFile {
    const opened = this.#handles.get(id);
    if (!opened) throw new FsError('EBADF', `Handle ${id} is not open.`);
    return opened;
  }

  #changing(id: number): OpenFile {
    const opened = this.#opened(id);
    this.#open.beforeChange(opened.handle.file, opened.pin.path);
    return opened;
  }

  #handle(id: number): FileHandle {
    return this.#opened(id).handle;
  }

  async #release(id: number): Promise<void> {
    const { handle, pin } = this.#opened(id);
    this.#handles.delete(id);
    this.#open.unpin(pin);
    await handle.release();
  }
}
