/** The FUSE protocol spoken directly on /dev/fuse, from the event loop: no thread stands between a request and the VFS. */
import koffi from 'koffi';
import { Deferred } from '../../../base/deferred.js';
import { filesystemObstacle } from '../../hand-over/obstacle.js';
import type { FilesystemRecord } from '../../hand-over/records.js';
import { restoreFilesystem } from '../../hand-over/restore.js';
import { saveFilesystem } from '../../hand-over/save.js';
import { ParkedFolders } from '../../tree/parked-folders.js';
import type { Vfs } from '../../vfs.js';
import type { Driver, DriverOptions } from '../driver.js';
import { topMountAt, unmountLazily } from '../host-mounts.js';
import { Channel } from './channel.js';
import type { DriverRecord } from './driver-record.js';
import { FolderLedger, reviveFolders } from './folder-ledger.js';
import { raiseReadSize } from './read-size.js';
import { Session, type Wire } from './session.js';

export interface Handed {
  readonly filesystem: FilesystemRecord;
  readonly driver: DriverRecord;
}

/** Until `serve` it changes nothing, so that another process can be in charge meanwhile. */
export class KernelDriver implements Driver {
  readonly name = 'kernel';
  readonly #fd: number;
  readonly #vfs: Vfs;
  readonly #options: DriverOptions;
  readonly #ledgerFile: string;
  readonly #device: string | undefined;
  readonly #channel: Channel;
  readonly #session: Session;
  readonly #ended = new Deferred();
  #ledger: FolderLedger | undefined;
  #lockLedger: { remove(): void } | undefined;
  #poll: { close(): void } | undefined;
  /** Set if the kernel has had its first conversation with an earlier process. */
  #goOn: (() => void) | undefined;
  #held = false;
  #ending = false;

  /** `fd` is of a mount that the keeper has made. */
  constructor(fd: number, vfs: Vfs, ledgerFile: string, options: DriverOptions) {
    this.#fd = fd;
    this.#vfs = vfs;
    this.#options = options;
    this.#ledgerFile = ledgerFile;
    this.#device = topMountAt(options.root)?.device;
    const channel = (this.#channel = new Channel(fd));
    const wire: Wire = {
      send: (parts) => {
        this.#ledger?.flush();
        return channel.send(parts);
      },
      sendLater: (message) => {
        this.#listen();
        return channel.sendLater(message);
      },
    };
    this.#session = new Session(vfs, wire, options);
  }

  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** With what `handOver` gave in another process. */
  takeOver({ filesystem, driver }: Handed): void {
    const session = this.#session;
    const { handles, resume } = restoreFilesystem(this.#vfs, filesystem);
    this.#vfs.locks.restore(`${this.#ledgerFile}.locks`);
    session.minor = driver.minor;
    session.handles.restore(this.#vfs, handles, driver);
    this.#goOn = () => {
      resume();
      for (const { message, interrupted } of driver.unanswered) session.receive(message, interrupted);
    };
  }

  /** After a process that has crashed. */
  recover(): void {
    this.#session.minor = reviveFolders(this.#ledgerFile, this.#vfs, this.#options.log);
    this.#goOn = () => {};
    try {
      this.#vfs.locks.restore(`${this.#ledgerFile}.locks`);
    } catch (error) {
      this.#options.log.error({ err: error }, 'The record of locks is unreadable, so they are lost');
    }
  }

  async serve(): Promise<void> {
    const { inodes } = this.#vfs;
    inodes.parked = new ParkedFolders(`${this.#ledgerFile}.db`, !this.#goOn, this.#options.log);
    this.#lockLedger = this.#vfs.locks.keepIn(`${this.#ledgerFile}.locks`);
    this.#listen();
    if (!this.#goOn) await this.#session.initialized;
    raiseReadSize(this.#device);
    const ledger = (this.#ledger = new FolderLedger(
      this.#ledgerFile,
      this.#vfs,
      this.#session.minor,
      this.#options.log,
    ));
    inodes.onFolder = (folder) => ledger.note(folder);
    inodes.kernel = this.#session;
    this.#goOn?.();
  }

  /** What cannot be handed over and has been under way for at least this long, in words. */
  obstacle(forMs: number): string | undefined {
    const cause = this.#session.obstacle(forMs);
    if (cause !== undefined || forMs > 0) return cause;
    return this.#channel.pendingNotices > 0 ? 'the kernel to take a notice' : filesystemObstacle(this.#vfs);
  }

  /** Leaves requests with the kernel. */
  hold(): void {
    this.#held = true;
  }

  resume(): void {
    this.#held = false;
    this.#listen();
  }

  /** Only while it is held and has no obstacle. */
  handOver(): Handed {
    const { minor, handles, unanswered } = this.#session;
    this.#ledger?.flush();
    const files = [...handles.files.values()].map(({ handle }) => handle);
    const folders = [...handles.folders.values()].map(({ folder }) => folder);
    return { filesystem: saveFilesystem(this.#vfs, files, folders), driver: { minor, ...handles.record, unanswered } };
  }

  async unmount(): Promise<void> {
    const { root } = this.#options;
    this.#vfs.inodes.kernel = undefined;
    try {
      const top = topMountAt(root);
      if (!this.#ending && top && top.device === this.#device) await unmountLazily(root);
    } finally {
      await this.#session.drain();
      await this.#channel.flush();
      this.#end();
      await this.ended;
    }
  }

  #listen(): void {
    if (this.#ending) return;
    this.#poll ??= koffi.node.poll(this.#fd, { readable: true }, this.#serveNext);
  }

  readonly #serveNext = (): void => {
    if (!this.#poll) return;
    // A notice may be waiting for a folder's lock, whose holder waits for us.
    if (this.#held && this.#channel.pendingNotices === 0) return this.#stopListening();
    const message = this.#channel.receive();
    if (message) this.#session.receive(message);
    else if (message === null) this.#end();
  };

  #stopListening(): void {
    this.#poll?.close();
    this.#poll = undefined;
  }

  #end(): void {
    if (this.#ending) return;
    this.#ending = true;
    this.#stopListening();
    this.#session.end();
    this.#ledger?.remove();
    this.#lockLedger?.remove();
    this.#vfs.inodes.parked?.destroy();
    this.#vfs.inodes.parked = undefined;
    this.#channel.close().then(this.#ended.resolve, this.#ended.reject);
  }
}
