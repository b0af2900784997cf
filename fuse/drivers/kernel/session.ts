/** One conversation with the kernel: requests in, and replies and notices out. */
import { constants } from 'node:os';
import pTimeout from 'p-timeout';
import { Deferred } from '../../../base/deferred.js';
import { ProcessIds } from '../../../base/processes.js';
import { FsError, type ErrorCode } from '../../errors.js';
import type { FolderInode, Inode, KernelCache } from '../../tree/inode.js';
import type { Vfs } from '../../vfs.js';
import type { DriverOptions, Span } from '../driver.js';
import { reportFailure } from '../failure.js';
import { shouldEnd } from './callers.js';
import type { DriverRecord } from './driver-record.js';
import { Handles } from './handles.js';
import { Operations, type Reply } from './operations.js';
import { initReply, writeU64, zeroed } from './replies.js';
import { HEADER_SIZE, Request, type Operation } from './requests.js';
import { tracedCall } from './traced-call.js';

const NOTICE = { inode: 2, entry: 3, store: 4 } as const;
const EXPIRE_ONLY = { flag: 1, sinceMinor: 38 } as const;
const SIGNAL_CHECK_MS = 100;
/** After this a notice waits in the kernel, where it has its turn however many lookups keep coming. */
const WAIT_FOR_A_QUIET_FOLDER_MS = 200;
const NOTICE_TIMEOUT_MS = 2_000;

/** These can be served again from their start, by another process. Any other must end in the one that began it. */
const REPEATABLE = new Set<Operation | undefined>([
  'lookup',
  'getattr',
  'statx',
  'getxattr',
  'listxattr',
  'statfs',
  'readlink',
  'open',
  'read',
  'flush',
  'fsync',
  'setlkw',
  'opendir',
  'readdirplus',
  'fsyncdir',
  'syncfs',
]);
/** Marks a request that a process which crashed had read. */
const RESENT = 1n << 63n;
const MAKES_NAME = new Set<string>(['create', 'mknod', 'mkdir', 'symlink', 'link', 'rename', 'rename2']);

export interface Wire {
  /** False if the kernel did not take it. */
  send(parts: Buffer[]): boolean;
  /** For a message that the kernel may take its time over. Never rejects. */
  sendLater(message: Buffer): Promise<void>;
}

interface Call {
  readonly request: Request;
  readonly since: number;
  /** The nodes whose locks the kernel may hold until the reply. */
  readonly folders: number[];
  interrupted: boolean;
  work?: Promise<unknown>;
  /** A copy, if it is repeatable. */
  message?: Buffer;
  span?: Span;
}

function header(bodySize: number, error: number, unique: bigint): Buffer {
  const out = Buffer.allocUnsafe(16);
  out.writeUInt32LE(16 + bodySize, 0);
  out.writeInt32LE(error, 4);
  out.writeBigUInt64LE(unique, 8);
  return out;
}

function inodeNotice(inode: Pick<Inode, 'id'>, offset: bigint): Buffer[] {
  const body = zeroed(24);
  writeU64(body, inode.id, 0);
  body.writeBigInt64LE(offset, 8);
  return [header(body.length, NOTICE.inode, 0n), body];
}

export class Session implements KernelCache {
  readonly #initialized = new Deferred();
  readonly #calls = new Map<bigint, Call>();
  /** Those that go on although their callers have been told EINTR. */
  readonly #abandoned = new Set<Call>();
  readonly handles = new Handles();
  readonly #processes = new ProcessIds();
  readonly #operations: Operations;
  readonly #vfs: Vfs;
  readonly #wire: Wire;
  readonly #options: Pick<DriverOptions, 'log' | 'onOperation' | 'silentMs' | 'tracer'>;
  readonly #watch = setInterval(() => this.#endStoppedCalls(), SIGNAL_CHECK_MS).unref();
  #answered: Deferred | undefined;
  /** The kernel's protocol version. */
  minor = 0;

  constructor(vfs: Vfs, wire: Wire, options: Pick<DriverOptions, 'log' | 'onOperation' | 'silentMs' | 'tracer'>) {
    this.#vfs = vfs;
    this.#wire = wire;
    this.#options = options;
    this.#operations = new Operations(vfs, this.handles);
  }

  get initialized(): Promise<void> {
    return this.#initialized.promise;
  }

  /** `message` is free again when this returns. Nothing that it holds can make this throw. */
  receive(message: Buffer, interrupted = false): void {
    if (message.length < HEADER_SIZE) return;
    const request = new Request(message, this.#processes);
    const call: Call = { request, since: performance.now(), folders: [request.node], interrupted };
    try {
      if (this.#takeNotice(request)) return;
      this.#calls.set(request.unique, call);
      if (request.operation?.startsWith('rename')) call.folders.push(request.u64(0));
      const { tracer } = this.#options;
      if (tracer?.active) call.span = tracer.begin(tracedCall(request, this.#vfs.inodes, this.handles));
      const reply = call.span ? call.span.run(() => this.#serve(request)) : this.#serve(request);
      if (!(reply instanceof Promise)) return this.#reply(call, reply);
      call.work = reply;
      if (REPEATABLE.has(request.operation)) call.message = Buffer.from(message);
      reply.then((value) => this.#reply(call, value)).catch((error: unknown) => this.#fail(call, error));
    } catch (error) {
      this.#fail(call, error);
    }
  }

  /** A call that cannot be handed over and has been under way for at least this long, in words. */
  obstacle(forMs: number): string | undefined {
    for (const { request, since, message } of [...this.#calls.values(), ...this.#abandoned]) {
      if (message || performance.now() - since < forMs) continue;
      return `a ${request.operation} at ${this.#vfs.inodes.peek(request.node)?.location ?? 'a file'}`;
    }
    return undefined;
  }

  /** For `receive` in another process. */
  get unanswered(): DriverRecord['unanswered'] {
    return [...this.#calls.values()].flatMap(({ message, interrupted }) => (message ? [{ message, interrupted }] : []));
  }

  /** Resolves once the calls that are under way now have been answered. */
  async drain(): Promise<void> {
    const calls = [...this.#calls.keys()];
    await this.#until(() => !calls.some((unique) => this.#calls.has(unique)));
  }

  end(): void {
    clearInterval(this.#watch);
    this.#calls.clear();
    this.#answered?.resolve();
    this.#initialized.reject(new FsError('ENODEV', 'The kernel ended the mount before it was ready.'));
  }

  expireAttributes(inode: Pick<Inode, 'id'>): void {
    // A negative offset leaves the pages alone, and then the kernel waits for nothing.
    this.#wire.send(inodeNotice(inode, -1n));
  }

  expirePages(inode: Inode, from: number): Promise<void> {
    return this.#wire.sendLater(Buffer.concat(inodeNotice(inode, BigInt(from))));
  }

  storePages(inode: Inode, offset: number, bytes: Buffer): Promise<void> {
    const body = zeroed(24);
    writeU64(body, inode.id, 0);
    writeU64(body, offset, 8);
    body.writeUInt32LE(bytes.length, 16);
    return this.#wire.sendLater(Buffer.concat([header(body.length + bytes.length, NOTICE.store, 0n), body, bytes]));
  }

  expireName(folder: FolderInode, name: string, how: 'recheck' | 'drop'): Promise<void> {
    return this.#expireName(folder, name, how);
  }

  /** Resolves when the kernel has taken them, or after a while if the folder is stuck on a store. They are sent all the same. */
  async recheckChildren(folder: FolderInode, children: readonly Inode[]): Promise<void> {
    // An older kernel would drop the name, and a process whose working directory it is would lose its path.
    const safe = children.filter(({ kind }) => kind !== 'folder' || this.minor >= EXPIRE_ONLY.sinceMinor);
    const send = async (): Promise<void> => {
      for (const { name } of safe) await this.#expireName(folder, name, 'recheck');
    };
    await pTimeout(send(), { milliseconds: NOTICE_TIMEOUT_MS, message: false });
  }

  async #expireName(folder: FolderInode, name: string, how: 'recheck' | 'drop'): Promise<void> {
    const body = zeroed(16 + Buffer.byteLength(name) + 1);
    writeU64(body, folder.id, 0);
    body.writeUInt32LE(body.write(name, 16), 8);
    if (how === 'recheck' && this.minor >= EXPIRE_ONLY.sinceMinor) body.writeUInt32LE(EXPIRE_ONLY.flag, 12);
    // The notice takes the folder's lock, which such a call may hold. A thread that waits for it cannot even be killed, so
    // it waits only behind calls that are getting on.
    const inFolder = (): Call[] => [...this.#calls.values()].filter(({ folders }) => folders.includes(folder.id));
    const since = performance.now();
    const isDue = (): boolean => {
      const calls = inFolder();
      const waited = performance.now() - since > WAIT_FOR_A_QUIET_FOLDER_MS;
      return calls.length === 0 || (waited && calls.every((call) => call.since > since));
    };
    await this.#until(isDue);
    await this.#wire.sendLater(Buffer.concat([header(body.length, NOTICE.entry, 0n), body]));
  }

  async #until(holds: () => boolean): Promise<void> {
    while (!holds()) await (this.#answered ??= new Deferred()).promise;
  }

  /** Takes the messages that get no reply. */
  #takeNotice(request: Request): boolean {
    const { inodes } = this.#vfs;
    if (request.operation === 'forget') {
      inodes.forget(request.node, request.u64(0));
    } else if (request.operation === 'batchForget') {
      for (let at = 8, left = request.u32(0); left > 0; left--, at += 16)
        inodes.forget(request.u64(at), request.u64(at + 8));
    } else if (request.operation === 'interrupt') {
      const call = this.#calls.get(BigInt.asUintN(64, request.i64(0)));
      if (call) call.interrupted = true;
      call?.request.onInterrupt?.();
    } else {
      return false;
    }
    return true;
  }

  #serve(request: Request): Reply | Promise<Reply> {
    const { operation } = request;
    if (operation === 'init') {
      this.minor = request.u32(4);
      this.#initialized.resolve();
      return initReply(request);
    }
    if (!operation || operation === 'forget' || operation === 'batchForget' || operation === 'interrupt') {
      throw new FsError('ENOSYS', 'The kernel has its own answer to this operation.');
    }
    return this.#operations[operation](request);
  }

  #reply(call: Call, reply: Reply): void {
    const parts = !reply ? [] : Buffer.isBuffer(reply) ? [reply] : Array.isArray(reply) ? reply : reply.parts;
    const taken = this.#answer(call, parts, undefined);
    if (reply && 'loan' in reply) reply.loan.end();
    if (reply && 'undo' in reply && !taken) reply.undo();
  }

  #fail(call: Call, error: unknown): void {
    const { operation = 'other', unique } = call.request;
    const code = reportFailure(this.#options.log, operation, error);
    // The process that crashed may have done it. A name that should go is then gone. Of one that should be made nothing
    // is known, and EEXIST would say that somebody else has made it, as would the kernel's own retry after ESTALE.
    const mayBeDone = (unique & RESENT) !== 0n && ['ENOENT', 'EEXIST', 'ESTALE'].includes(code);
    if (mayBeDone && code === 'ENOENT' && (operation === 'unlink' || operation === 'rmdir'))
      this.#answer(call, [], undefined);
    else this.#answer(call, [], mayBeDone && MAKES_NAME.has(operation) ? 'EIO' : code);
  }

  #answer({ request, since, span }: Call, parts: Buffer[], code: ErrorCode | undefined): boolean {
    if (!this.#calls.delete(request.unique)) return false;
    const size = parts.reduce((sum, part) => sum + part.length, 0);
    const message = [header(size, code ? -constants.errno[code] : 0, request.unique), ...parts];
    const taken = this.#wire.send(message);
    if (request.operation) this.#options.onOperation(request.operation, (performance.now() - since) / 1000, code);
    // A lookup says that a name is missing by an entry with no inode.
    span?.end(request.operation === 'lookup' && parts[0]?.readBigUInt64LE(0) === 0n ? 'ENOENT' : code);
    this.#answered?.resolve();
    this.#answered = undefined;
    return taken;
  }

  /**
   * The kernel reports only a call's first signal, so its caller is watched from then on. The work itself goes on: a
   * commit that was under way still ends in the lake or in `dbfs uploads`.
   */
  #endStoppedCalls(): void {
    for (const call of this.#calls.values()) {
      const ms = performance.now() - call.since;
      const { request, interrupted } = call;
      const { operation, pid } = request;
      // A process that a signal has killed closes its files where the kernel reports no interrupt.
      if (ms < SIGNAL_CHECK_MS || !(interrupted || operation === 'flush') || operation === 'setlkw') continue;
      const silentMs = (): number =>
        this.#options.silentMs?.(this.#vfs.inodes.peek(request.node)?.mount.point ?? '') ?? ms;
      if (!shouldEnd({ operation, pid, ms, interrupted, silentMs })) continue;
      request.aborted = true;
      if (call.work) this.#vfs.abandon(request.places, call.work);
      this.#abandoned.add(call);
      void Promise.allSettled([call.work]).then(() => this.#abandoned.delete(call));
      // A caller that is not known may live on, and must not take this for a close that has worked.
      this.#answer(call, [], operation === 'flush' ? 'EIO' : 'EINTR');
    }
  }
}
