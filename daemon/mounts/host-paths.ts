/**
 * Shows each mount as the host's /mnt/NAME: a bind mount where the daemon may mount, else a symlink. The other mount
 * folders, such as /Volumes, lie beside the one that stands for /mnt.
 *
 * Invariants:
 * - While a mount exists and is not served, its path is blocked: a write to it fails, and `mkdir -p` cannot make it.
 *   A stop leaves a dangling symlink. The folder beneath a bind mount is immutable, for when no stop came first.
 * - Whatever we make is written to a ledger first, and only what the ledger names is ever removed, also after a crash.
 * - An empty folder that is already there is mounted over, and never removed. Nothing else is ever covered.
 * - A folder is removed only when empty, and a link only while it has the target that we gave it.
 * - No path on a dbfs mount is touched from this process. The kernel's mount table says which those are.
 */
import { lstatSync, mkdirSync, opendirSync, readFileSync, symlinkSync, unlinkSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { z } from 'zod';
import { FILESYSTEM_TYPE, hostMounts, topMountAt } from '../../fuse/drivers/host-mounts.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { codeOf, messageOf } from '../../base/thrown.js';
import { invalid } from '../daemon-error.js';
import { isRootUser } from '../home.js';
import { isOnDbfs } from '../process/places.js';
import { replaceFile } from '../process/replace-file.js';
import type { HostFault } from '../protocol.js';
import type { Settings } from '../settings.js';
import { bindFolder } from './bind.js';
import { BLOCKED, Entry, erase, HAS_FILES, linkTarget, obstacleAt, unmount } from './host-entry.js';
import { setImmutable } from './immutable-folder.js';

export class HostPaths {
  readonly #settings: Settings;
  readonly #log: Logger;
  readonly #inTurn = pLimit(1);
  /** The mount points that have a path, each with the reason why it could not be shown. */
  readonly #points = new Map<string, string | undefined>();
  /** Parents come before their children. */
  #ledger: Entry[] = [];
  /** A bind mount can be made only while the root is mounted. */
  #serving = false;

  constructor(settings: Settings, log: Logger) {
    this.#settings = settings;
    this.#log = log;
  }

  /** Keeps the paths of `points`, and removes all else that an earlier process left, wherever its --host-mnt was. */
  start(points: readonly string[]): Promise<void> {
    return this.#inTurn(async () => {
      this.#ledger = readLedger(this.#settings.cluster.hostPaths, this.#log);
      for (const point of points) this.#points.set(point, undefined);
      await this.#prune();
      this.#serving = true;
    });
  }

  /** Undefined unless the host shows the mount at this moment. */
  pathOf(point: string): string | undefined {
    const { root } = this.#settings;
    const path = this.#pathFor(point);
    if (path === undefined) return undefined;
    // Of the mounts at and above a path, the latest hides the others.
    const top = hostMounts().findLast((mount) => isWithin(path, mount.point));
    if (top?.type !== FILESYSTEM_TYPE) return linkTarget(path) === join(root, point) ? path : undefined;
    return top.point === path && top.device === topMountAt(root)?.device ? path : undefined;
  }

  /** Undefined if the host shows the mount, or is not meant to. */
  faultOf(point: string): HostFault | undefined {
    const path = this.#pathFor(point);
    if (path === undefined || !this.#points.has(point) || this.pathOf(point) !== undefined) return undefined;
    const use = `use ${join(this.#settings.root, point)}`;
    if (isOnDbfs(path) || isOnDbfs(linkTarget(path) ?? path)) {
      const fix = `${use}, or give each daemon its own --host-mnt`;
      return { level: 'warning', message: `${path} does not show this mount, but another dbfs folder; ${fix}.` };
    }
    const cause = this.#points.get(point) ?? 'its bind mount or link has been removed or covered';
    const fix = `${use}, or move away what is there and run "dbfs refresh-mounts"`;
    return {
      level: 'problem',
      message: `${path} does not show this mount (${cause}), so no write to it reaches Azure; ${fix}.`,
    };
  }

  /** Refuses a new mount whose path would lead somewhere else. */
  assertFree(point: string): void {
    const path = this.#pathFor(point);
    const obstacle = path && obstacleAt(path);
    if (!obstacle) return;
    const fix = 'move away what is there, choose another mount point, or start the daemon with another --host-mnt';
    throw invalid(`${path} cannot show the mount, since ${obstacle}; ${fix}.`);
  }

  /** Resolves to a notice if the host cannot show the mount. */
  show(point: string): Promise<string[]> {
    return this.#inTurn(async () => {
      const path = this.#pathFor(point);
      if (path === undefined || !this.#serving) return [];
      this.#points.set(point, undefined);
      if (this.pathOf(point) !== undefined) return [];
      await this.#block(path);
      try {
        await this.#place(path, join(this.#settings.root, point));
      } catch (error) {
        this.#points.set(point, messageOf(error));
      }
      const notice = this.faultOf(point)?.message;
      if (notice) this.#log.warn({ mount: point }, notice);
      return notice ? [notice] : [];
    });
  }

  /** For a mount that will be shown again. */
  block(point: string): Promise<void> {
    return this.#inTurn(() => this.#block(this.#pathFor(point)));
  }

  remove(point: string): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#points.delete(point)) await this.#prune();
    });
  }

  stop(): Promise<void> {
    this.#serving = false;
    return this.#inTurn(async () => {
      // Over a folder that could not be made immutable, the dead mount is what refuses writes.
      const entries = this.#ledger.filter(({ kind, immutable }) => kind !== 'cover' || immutable);
      for (const { path } of entries) await this.#block(path);
    });
  }

  #pathFor(point: string): string | undefined {
    const { hostMnt } = this.#settings;
    return hostMnt === undefined || point === '/' ? undefined : join(hostMnt, relative('/mnt', point));
  }

  async #place(path: string, target: string): Promise<void> {
    const obstacle = obstacleAt(path);
    if (obstacle) throw new Error(obstacle);
    this.#makeFolders(dirname(path));
    if (lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) return this.#cover(path, target);
    if (!isRootUser() || !(await this.#bind(path, target))) this.#link(path, target);
  }

  async #cover(path: string, target: string): Promise<void> {
    // It is read once the mount lies over it, in case a file has come in between.
    const beneath = opendirSync(path);
    try {
      this.#record({ path, kind: 'cover' });
      this.#record({ path, kind: 'cover', immutable: this.#makeImmutable(path) });
      await bindFolder(target, path);
      if (!beneath.readSync()) return;
      await this.#remove({ path, kind: 'cover' });
      throw new Error(HAS_FILES);
    } finally {
      beneath.closeSync();
    }
  }

  async #bind(path: string, target: string): Promise<boolean> {
    this.#make({ path, kind: 'bind' }, () => mkdirSync(path, 0o555));
    this.#makeImmutable(path);
    try {
      await bindFolder(target, path);
      return true;
    } catch (error) {
      this.#log.info({ path, cause: messageOf(error) }, 'no bind mount, so a symlink');
      await this.#block(path);
      return false;
    }
  }

  #link(path: string, target: string): void {
    this.#make({ path, kind: 'link', target }, () => symlinkSync(target, path));
  }

  #makeImmutable(path: string): boolean {
    const done = setImmutable(path, true);
    if (!done) this.#log.warn({ path }, 'the folder beneath the mount cannot be made immutable');
    return done;
  }

  #makeFolders(path: string): void {
    if (lstatSync(path, { throwIfNoEntry: false })) return;
    this.#makeFolders(dirname(path));
    this.#make({ path, kind: 'folder' }, () => mkdirSync(path, 0o755));
  }

  /** It may take the place of any daemon's blocked link. */
  #make(entry: Entry, create: () => void): void {
    this.#record(entry);
    try {
      if (linkTarget(entry.path) === BLOCKED) unlinkSync(entry.path);
      create();
    } catch (error) {
      this.#forget(entry);
      throw error;
    }
  }

  async #block(path: string | undefined): Promise<void> {
    const entry = this.#ledger.find((each) => each.path === path);
    if (!entry || entry.kind === 'folder' || entry.kind === 'blocked') return;
    try {
      if (!(await unmount(entry))) return;
      if (entry.kind === 'cover') return this.#record({ path: entry.path, kind: 'blocked' });
      // The ledger is written last, so that the name is free only from one system call to the next.
      erase(entry);
      symlinkSync(BLOCKED, entry.path);
      this.#record({ path: entry.path, kind: 'link', target: BLOCKED });
    } catch (error) {
      this.#log.warn({ path, cause: messageOf(error) }, 'left in place');
    }
  }

  /** Removes all that we made and no mount needs. */
  async #prune(): Promise<void> {
    const needed = [...this.#points.keys()].flatMap((point) => this.#pathFor(point) ?? []);
    for (const entry of this.#ledger.toReversed()) {
      if (needed.some((path) => (entry.kind === 'folder' ? isWithin(dirname(path), entry.path) : path === entry.path)))
        continue;
      await this.#remove(entry).catch((error: unknown) => {
        this.#log.warn({ path: entry.path, cause: messageOf(error) }, 'left in place');
      });
    }
  }

  async #remove(entry: Entry): Promise<void> {
    if (!(await unmount(entry))) return;
    erase(entry);
    this.#forget(entry);
  }

  #record(entry: Entry): void {
    this.#save([...this.#ledger.filter(({ path }) => path !== entry.path), entry]);
  }

  #forget(entry: Entry): void {
    this.#save(this.#ledger.filter(({ path }) => path !== entry.path));
  }

  #save(ledger: Entry[]): void {
    replaceFile(this.#settings.cluster.hostPaths, JSON.stringify(ledger));
    this.#ledger = ledger;
  }
}

function readLedger(file: string, log: Logger): Entry[] {
  try {
    return z.array(Entry).parse(JSON.parse(readFileSync(file, 'utf8')));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') log.warn({ file }, 'unreadable, so the host paths that it named are left in place');
    return [];
  }
}
