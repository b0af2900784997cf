/** Takes each step on a local folder and on the filesystem, and demands the same answers. */
import assert from 'node:assert/strict';
import { closeSync, lstatSync, mkdirSync, mkdtempSync, openSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { ContainerClient } from '@azure/storage-blob';
import type { Store } from '../../../mounts/stores/store.js';
import { noise, sha } from '../../support/store-calls.js';
import { Machine } from '../machine.js';
import { hostDisk, type Disk, type Flags, type LockType, type OpenFile } from './disk.js';
import { HEAD, type Socket } from './socket.js';
import type { ForeignStep, Step } from './steps.js';
import { Times } from './times.js';

export interface Subject {
  disk: Disk;
  socket: Socket;
  /** Runs a command on paths, and kills it in mid-call. Only a subject with a kernel has this. */
  interrupt?(command: string[], paths: string[], done: () => Promise<boolean>): Promise<void>;
  /** Another machine's client of the same place. */
  other: Store;
  /** Another tool's, for append blobs. A local store has none. */
  container: ContainerClient | undefined;
  sharedLocks: boolean;
  writeBack: boolean;
  /** Waits for uploads, and fails if any could not be stored. */
  settle(): Promise<void>;
  /** Lets cached metadata expire. */
  expire(): Promise<void>;
  /**
   * The limits of fuse-native, which native-limits.test.ts states: an open path has one version, and a folder cannot go
   * while an unlinked file in it is open. Files are closed before such steps.
   */
  byPath: boolean;
}

export interface Pair {
  model: OpenFile;
  real: OpenFile;
  flags: Flags;
  /** The number of the model's. */
  inode: number;
  lock: LockType;
  /** Another machine has replaced the file since it was opened, so it may be reading a version that is gone. */
  outdated: boolean;
  /** What the file held before each change by another machine. A reader may stay with any of them. */
  versions: Buffer[];
}

/** Linux has two errors for some of these refusals, by which check comes first. */
const SAME_REFUSAL: Record<string, string> = { ENOTEMPTY: 'EISDIR' };

const shown = (value: unknown) => (Buffer.isBuffer(value) ? `${value.length} bytes ${sha(value)}` : value);

async function outcome(call: Promise<unknown>) {
  try {
    return { value: shown(await call) };
  } catch (error) {
    const { code = String(error), errno } = error as NodeJS.ErrnoException;
    // libuv has no name for it.
    return { code: errno === -constants.errno.ESTALE ? 'ESTALE' : code, error };
  }
}

/** With shared locks, another machine is refused for exactly as long as a lock is held here. */
async function assertLockIsShared(run: Run, inode: number) {
  const [name, ...more] = run.namesOf(inode);
  if (name === undefined || more.length > 0) return;
  const held = run.open.some((pair) => pair.inode === inode && pair.lock !== 'none');
  await run.subject.settle();
  const { other } = run.subject;
  if (!(await other.stat(name))) {
    // It has had no commit yet, so another machine cannot open it. Its name is locked all the same.
    if (held) assert.equal(await other.leases!.take(name, 'exclusive'), 'busy');
    return;
  }
  const file = await (await run.rival()).open(name, 'r');
  const taken = await file.lock('exclusive').finally(file.close);
  assert.equal(taken, !held, `another machine ${taken ? 'takes' : 'cannot take'} the lock of ${name}`);
}

export class Run {
  readonly dir = mkdtempSync(join(tmpdir(), 'dbfs-model-'));
  readonly model = hostDisk(this.dir);
  readonly open: Pair[] = [];
  readonly times: Times;
  /** The names that were made with O_EXCL. */
  readonly claimed = new Set<string>();
  /** The model's inodes that are append blobs, each with a descriptor that keeps its number from being used again. */
  readonly #logs = new Map<number, number>();
  #rival: Machine | undefined;

  constructor(readonly subject: Subject) {
    this.times = new Times(this.model, subject.disk);
  }

  /** A second dbfs, with nothing cached. */
  async rival() {
    this.#rival ??= await Machine.on(this.subject.other, { sharedLocks: this.subject.sharedLocks });
    this.#rival.skip(61);
    return this.#rival;
  }

  known() {
    return readdirSync(this.dir, { recursive: true, encoding: 'utf8' }).sort();
  }

  path(chosen: string | number) {
    if (typeof chosen === 'string') return chosen;
    const known = this.known();
    return known[chosen % known.length] ?? 'a';
  }

  /** -1 if there is none. */
  inodeAt(path: string) {
    return this.known().includes(path) ? lstatSync(join(this.dir, path)).ino : -1;
  }

  namesOf(inode: number) {
    return this.known().filter((path) => lstatSync(join(this.dir, path)).ino === inode);
  }

  isLog(path: string) {
    return this.#logs.has(this.inodeAt(path));
  }

  markLog(path: string) {
    if (!this.isLog(path)) this.#logs.set(this.inodeAt(path), openSync(join(this.dir, path), 'r'));
  }

  /** Half of the time an append blob, if there is one. */
  logOr(chosen: string | number, seed: number) {
    return (seed % 2 === 0 && this.known().find((path) => this.isLog(path))) || this.path(chosen);
  }

  async isFree(path: string) {
    return !(await this.kind(path)) && (await this.kind(dirname(path))) === 'folder';
  }

  async kind(path: string) {
    return (await this.model.stat(path).catch(() => undefined))?.kind;
  }

  async both<T>(call: (side: T) => Promise<unknown>, model: T, real: T, alike = (code?: string) => code) {
    const [expected, actual] = [await outcome(call(model)), await outcome(call(real))];
    if (alike(actual.code) !== alike(expected.code)) {
      throw new Error(`Expected ${expected.code ?? 'success'}, got ${actual.code ?? 'success'}`, {
        cause: actual.error,
      });
    }
    assert.deepEqual(actual.value, expected.value);
  }

  onDisks(call: (disk: Disk) => Promise<unknown>, alike?: (code?: string) => string | undefined) {
    return this.both(call, this.model, this.subject.disk, alike);
  }

  /** An append blob can only be added to, and keeps its attributes. */
  async openBoth(path: string, wanted: Flags) {
    const flags = this.isLog(path) && wanted !== 'r' && wanted !== 'wx' ? 'a' : wanted;
    const opened: OpenFile[] = [];
    if (flags !== 'r' && flags !== 'a' && flags !== 'wx') await this.outdateEarlierReaders(path);
    const before = await this.model.describe(path).catch(() => undefined);
    await this.onDisks(async (disk) => void opened.push(await disk.open(path, flags)));
    const [model, real] = opened;
    if (!real) return false;
    // With shared locks, emptying a stored file that is empty already does not change it.
    if (this.subject.sharedLocks && flags.startsWith('w') && before?.size === 0 && before.mtime !== undefined) {
      if ((await this.subject.disk.describe(path)).mtime === before.mtime) await this.model.utimes(path, before.mtime);
    }
    this.open.push({ model, real, flags, inode: this.inodeAt(path), lock: 'none', outdated: false, versions: [] });
    if (flags === 'wx') this.claimed.add(path);
    if (flags === 'wx' && this.subject.sharedLocks && !this.subject.byPath) {
      assert.ok(await this.subject.other.stat(path), `another machine could make ${path} too`);
    }
    return true;
  }

  /** For those who have had another machine's change to follow, an edit here is like one from elsewhere. */
  async outdateEarlierReaders(path: string) {
    for (const pair of this.open.filter(({ inode, versions }) => versions.length > 0 && inode === this.inodeAt(path))) {
      pair.versions.push(await this.model.read(path));
      pair.outdated = true;
    }
  }

  async close(which: (pair: Pair) => boolean) {
    for (const pair of this.open.filter(which)) {
      this.open.splice(this.open.indexOf(pair), 1);
      await this.both((file) => file.close(), pair.model, pair.real);
    }
  }

  /** With shared locks, a folder cannot be renamed until the files that are locked in it are closed. */
  async unlockFolder(path: string, to: string) {
    if (!this.subject.sharedLocks) return;
    const isInside = ({ inode }: Pair) => this.namesOf(inode).some((name) => name.startsWith(`${path}/`));
    const holders = this.open.filter((pair) => pair.lock !== 'none' && (pair.outdated || isInside(pair)));
    const isCertain = holders.some(({ inode, outdated }) => !outdated && this.namesOf(inode).length === 1);
    if (isCertain && !this.subject.byPath && !to.startsWith(`${path}/`) && (await this.isFree(to))) {
      await assert.rejects(this.subject.disk.rename(path, to), { code: 'EBUSY' });
    }
    await this.close((pair) => holders.includes(pair));
  }

  async take(step: Exclude<Step, ForeignStep>) {
    // There each name has pages of its own, and one that is open goes stale at an edit through another.
    if (this.subject.byPath) await this.close(({ inode }) => this.namesOf(inode).length > 1);
    if ('pick' in step) return this.onHandle(step);
    if (step.op === 'times') return this.times.look();
    const path = step.op === 'append' ? this.logOr(step.path, step.seed) : this.path(step.path);
    const kind = await this.kind(path);
    const removed = 'to' in step ? this.path(step.to) : /rmdir|Remove/.test(step.op) && path;
    if (this.subject.byPath && removed && (await this.kind(removed)) === 'folder') {
      await this.close(() => true);
      await this.subject.settle();
    }
    if (kind === 'folder' && 'to' in step && step.op !== 'link') await this.unlockFolder(path, this.path(step.to));
    switch (step.op) {
      case 'open':
        return void (kind === 'folder' || (await this.openBoth(path, step.flags)));
      case 'put':
      case 'append': {
        if (!(await this.openBoth(path, step.op === 'put' ? 'w' : 'a'))) return;
        const pair = this.open.at(-1)!;
        await this.both((file) => file.write(0, noise(step.length, step.seed)), pair.model, pair.real);
        return this.close((other) => other === pair);
      }
      case 'rename': {
        const to = this.path(step.to);
        return this.onDisks(
          (disk) => disk.rename(path, to),
          (code) => SAME_REFUSAL[code!] ?? code,
        );
      }
      case 'stat':
        return this.onDisks((disk) => disk.describe(path));
      case 'link':
        // With two reasons to refuse, it is the kernel that chooses.
        if (kind === 'folder' && !(await this.isFree(step.to))) return;
        return this.onDisks((disk) => disk.link(path, step.to));
      case 'utimes':
        return void (
          kind === 'file' &&
          !this.isLog(path) &&
          (await this.onDisks((disk) => disk.utimes(path, step.time)))
        );
      case 'symlink':
        return this.onDisks((disk) => disk.symlink('nowhere/at all', path));
      case 'chmod':
        return void (
          kind === 'symlink' ||
          this.isLog(path) ||
          (await this.onDisks((disk) => disk.chmod(path, step.mode)))
        );
      case 'socketPut':
      case 'socketHead':
      case 'socketMkdirs':
      case 'socketMove':
      case 'socketRemove':
        return this.onSocket(step, path, kind);
      case 'interruptRename': {
        const to = this.path(step.to);
        return void (to === path || (await this.interrupt(['mv', '-T'], [path, to], this.model.rename)));
      }
      case 'interruptRemove':
        return this.interrupt(['rm', '-d'], [path], kind === 'folder' ? this.model.rmdir : this.model.unlink);
      case 'interruptMkdir':
        return this.interrupt(['mkdir'], [path], this.model.mkdir);
      default:
        return void ((step.op === 'list' && kind === 'symlink') || (await this.onDisks((disk) => disk[step.op](path))));
    }
  }

  async onHandle(step: Extract<Step, { pick: number }>) {
    const reads = ({ flags }: Pair) => flags === 'r' || flags.endsWith('+');
    const fit = this.open.filter(
      (pair) => step.op === 'close' || step.op === 'lock' || (step.op === 'pread' ? reads(pair) : pair.flags !== 'r'),
    );
    const pair = fit[step.pick % fit.length];
    if (!pair) return;
    if (step.op === 'close') return this.close((other) => other === pair);
    if (step.op === 'lock') return this.lock(pair, step.type);
    if (step.op === 'truncate' && this.#logs.has(pair.inode)) return;
    const call = (file: OpenFile) => {
      if (step.op === 'write') return file.write(step.offset, noise(step.length, step.seed));
      if (step.op === 'pread') return file.read(step.offset, step.length);
      return step.op === 'truncate' ? file.truncate(step.size) : file.sync();
    };
    if (step.op === 'pread' && (pair.outdated || pair.versions.length > 0)) {
      const { code, value } = await outcome(call(pair.real));
      // A store that gives no proof is followed only while the cache has the whole file.
      if (code === 'ESTALE' && (pair.outdated || !this.subject.other.keepsBytes)) return;
      const kept = pair.versions.map((bytes) => shown(bytes.subarray(step.offset, step.offset + step.length)));
      if (kept.includes(value)) return;
    }
    await this.both(call, pair.model, pair.real);
  }

  /** Here a lock goes with the name to another machine's version, and on a local folder it does not. */
  async lock(pair: Pair, type: LockType) {
    if (pair.outdated) return;
    const taken = await pair.model.lock(type);
    assert.equal(await pair.real.lock(type), taken);
    pair.lock = taken ? type : 'none';
    if (this.subject.sharedLocks && !this.subject.byPath) await assertLockIsShared(this, pair.inode);
  }

  /** Only calls that must succeed, as the socket's refusals are not a local folder's. Nothing is given time to expire. */
  async onSocket(step: Extract<Step, { op: `socket${string}` }>, path: string, kind: string | undefined) {
    const { socket, byPath } = this.subject;
    const at = join(this.dir, path);
    if (byPath && step.op !== 'socketHead') await this.close(() => true);
    if (step.op === 'socketHead' && kind === 'file') {
      assert.equal(sha(await socket.head(path)), sha((await this.model.read(path)).subarray(0, HEAD)));
    } else if (step.op === 'socketPut' && ((kind === 'file' && !this.isLog(path)) || (await this.isFree(path)))) {
      await this.close(({ flags }) => flags !== 'r');
      await this.subject.settle();
      const bytes = noise(step.length, step.seed);
      const mode = kind ? (await this.model.stat(path)).mode : 0o644;
      rmSync(at, { force: true });
      writeFileSync(at, bytes);
      await this.model.chmod(path, mode);
      await socket.put(path, bytes);
    } else if (step.op === 'socketMkdirs' && (kind === 'folder' || (await this.isFree(path)))) {
      mkdirSync(at, { recursive: true });
      await socket.mkdirs(path);
    } else if (step.op === 'socketMove' && kind && kind !== 'symlink' && (await this.isFree(step.to))) {
      if (step.to.startsWith(`${path}/`)) return;
      await this.model.rename(path, step.to);
      await socket.move(path, step.to);
    } else if (step.op === 'socketRemove' && kind && kind !== 'symlink') {
      rmSync(at, { recursive: true });
      await socket.remove(path);
    }
  }

  /** Writers close first, so that the store shows when the call has been finished. Readers stay. */
  async interrupt(command: string[], paths: string[], onModel: (...paths: string[]) => Promise<void>) {
    const { subject } = this;
    if (!subject.interrupt || 'code' in (await outcome(onModel(...paths)))) return;
    await this.close(({ flags }) => flags !== 'r' || subject.byPath);
    await subject.settle();
    const exists = (await this.kind(paths[0])) !== undefined;
    await subject.interrupt(
      command,
      paths,
      async () => ((await subject.other.stat(paths[0])) !== undefined) === exists,
    );
    await subject.settle();
  }

  async end() {
    await Promise.allSettled(this.open.flatMap(({ model, real }) => [model.close(), real.close()]));
    for (const descriptor of this.#logs.values()) closeSync(descriptor);
    await this.#rival?.stop();
    rmSync(this.dir, { recursive: true, force: true });
  }
}
