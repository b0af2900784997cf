/**
 * The mounts that mount(8) asks for. Each is a row of the mount table that the command then binds at the line's folder.
 *
 * Invariants:
 * - The command makes the bind, and this process never touches the folder: under autofs that would wait for the command.
 * - `umount` tells us nothing, so a row goes once no mount namespace shows it and it has no open file or upload left.
 * - A stop leaves the dead bind in place, where every call fails. The next daemon replaces it.
 */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { Deferred } from '../../base/deferred.js';
import { messageOf } from '../../base/thrown.js';
import {
  FILESYSTEM_TYPE,
  hostMounts,
  mountsOfAllNamespaces,
  topMountAt,
  type HostMount,
} from '../../fuse/drivers/host-mounts.js';
import type { Vfs } from '../../fuse/vfs.js';
import { defineMount, sameMount, type MountDefinition } from '../../mounts/definition/definition.js';
import { checkPointFree, isMountPoint } from '../../mounts/definition/mount-point.js';
import { intact, type StoredMount } from '../../mounts/definition/mount-table.js';
import { isWithin, overlap } from '../../mounts/stores/paths.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { invalid } from '../daemon-error.js';
import { assertNotCovered } from '../process/places.js';
import type { FstabMounted, FstabRequest } from '../protocol.js';
import type { Settings } from '../settings.js';
import type { SharedState } from '../shared-state.js';
import { rebindFolder, unbindFolder } from './bind.js';
import type { Mounts } from './mounts.js';

const TICK_MS = 1000;
/** For a command that was killed between its two requests. */
const BIND_LIMIT_MS = 20_000;
/** Reading every process's mount table is slow. */
const OTHER_NAMESPACES_MS = 10_000;

interface Parts extends SharedState {
  readonly settings: Settings;
  readonly mounts: Mounts;
  readonly vfs: Vfs;
  readonly log: Logger;
}

export class FstabMounts {
  readonly #parts: Parts;
  /** The folders that somebody is at work on. */
  readonly #claims = new Map<string, Deferred>();
  /** When another namespace was last seen to show a mount point. */
  readonly #seenElsewhere = new Map<string, number>();
  /** The folders that this process has seen bound. A dead bind at one of them has been uncovered by `umount`. */
  readonly #seenBound = new Set<string>();
  /** Of our filesystem. The binds go on working if its root is unmounted, as systemd does early in a shutdown. */
  readonly #device: string | undefined;
  #ticker: NodeJS.Timeout | undefined;

  readonly #warn = (error: unknown): void =>
    this.#parts.log.warn({ cause: messageOf(error) }, 'a mount of an fstab line could not be removed yet');

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#device = topMountAt(parts.settings.root)?.device;
  }

  /** Replaces the binds of an earlier daemon, and then watches for `umount`. */
  async run(): Promise<void> {
    const { settings, log } = this.#parts;
    const dead = this.#lines().flatMap(({ point, dir }) => {
      const top = topMountAt(dir);
      return top && this.#stateOf(point, dir) === 'dead' ? [{ point, dir, flags: top.flags }] : [];
    });
    for (const { point, dir, flags } of dead) {
      await rebindFolder(join(settings.root, point), dir, flags).then(
        () => this.#seenBound.add(dir),
        (error: unknown) => log.error({ dir, cause: messageOf(error) }, 'the folder could not be mounted again'),
      );
    }
    this.#ticker = setInterval(() => void this.sweep().catch(this.#warn), TICK_MS);
  }

  stop(): void {
    clearInterval(this.#ticker);
  }

  /** Holds the folder until the command has bound it and calls `finish`. */
  async mount(request: FstabRequest): Promise<FstabMounted> {
    const { dir } = request;
    while (this.#claims.has(dir)) await this.#claims.get(dir)?.promise;
    const claim = this.#claim(dir);
    try {
      return await this.#mount(request);
    } catch (error) {
      claim.resolve();
      throw error;
    } finally {
      setTimeout(claim.resolve, BIND_LIMIT_MS).unref();
    }
  }

  /** False if the mount has gone meanwhile, as it may when a restart comes between the two requests. */
  finish(dir: string): boolean {
    this.#claims.get(dir)?.resolve();
    this.#seenElsewhere.clear();
    return this.#find(dir) !== undefined;
  }

  /** Removes the mounts that `umount` has taken off their folders. */
  async sweep(): Promise<void> {
    const lines = this.#lines().filter(({ dir }) => !this.#claims.has(dir));
    const all = lines.length > 0 ? hostMounts() : [];
    const swept = lines.map(({ point, dir }) =>
      this.#removeIfUnused(point, dir, all).catch(this.#warn).finally(this.#claim(dir).resolve),
    );
    await Promise.all(swept);
  }

  async #mount({ dir, mode, booting, readOnly, mount }: FstabRequest): Promise<FstabMounted> {
    const { settings, table, mounts } = this.#parts;
    assertNotCovered(dir, settings);
    // The kernel drops a mount whose folder the outer filesystem expires, and its writes would then go to that one.
    const other = hostMounts().find(
      ({ type, point }) => type === FILESYSTEM_TYPE && point !== dir && overlap(point, dir),
    );
    if (other)
      throw invalid(
        `${dir} lies inside or above the mount ${other.point}, and mounts cannot nest; choose another folder.`,
      );
    const stored = this.#find(dir);
    const current = intact(stored);
    const mountPoint = stored?.mountPoint ?? this.#pointFor(dir);
    const fstab = { dir, cluster: settings.cluster.name };
    // With no line in fstab, `mount -o remount` knows no source.
    const { definition: asked = current, notices = [] } = mount ? defineMount({ ...mount, mountPoint }) : {};
    if (!asked || (mode !== 'mount' && (!stored || (current && current.source.uri !== asked.source.uri)))) {
      throw invalid(`${dir} already shows another dbfs folder; unmount that first, or choose another folder.`);
    }
    const definition: MountDefinition = { ...asked, readOnly, fstab };
    const reply = { mountPoint, notices };
    if (mode === 'keep') return reply;

    const tried = await mounts.check(definition, undefined).catch((error: unknown) => {
      // A mount that fails at boot would leave the bare folder, for programs to fill.
      if (!booting || definition.allContainers || !(error instanceof StoreError && error.transient)) throw error;
      notices.push(`${error.message} It is mounted all the same, and tried again.`);
    });
    notices.push(...(tried?.connection.warnings() ?? []));
    if (current && sameMount(current, definition)) return reply;
    const checked = tried !== undefined;
    const edit = stored
      ? mounts.replacement(current, definition, checked)
      : { point: mountPoint, leaves: false, checked, write: () => table.add(definition) };
    if (mode === 'remount' && edit.leaves) throw invalid(`Another endpoint needs a new mount; unmount ${dir} first.`);
    notices.push(...(await mounts.commit([{ ...edit, ...(tried && { tried }) }])));
    return reply;
  }

  /** The folder's own path where that can be a mount point, and else a name under /mnt/fstab. */
  #pointFor(dir: string): string {
    const taken = this.#parts.table.all().map(({ mountPoint }) => mountPoint);
    if (
      isMountPoint(dir) &&
      !overlap(dir, '/mnt/fstab') &&
      !taken.some((other) => other !== '/' && overlap(other, dir))
    )
      return dir;
    // The hash keeps the name the same at every boot, so that uploads that were kept find their mount.
    const words =
      dir
        .match(/[A-Za-z\d_]+/g)
        ?.join('-')
        .slice(-64) ?? '';
    const point = `/mnt/fstab/${words}-${createHash('sha256').update(dir).digest('hex').slice(0, 6)}`;
    checkPointFree(point, taken);
    return point;
  }

  async #removeIfUnused(point: string, dir: string, all: readonly HostMount[]): Promise<void> {
    const { vfs, mounts } = this.#parts;
    const state = this.#stateOf(point, dir, all);
    if (state === 'bound') return void this.#seenBound.add(dir);
    if (state === 'dead') return this.#seenBound.has(dir) ? unbindFolder(dir) : undefined;
    const inUse = vfs.stats().mounts.some((mount) => isWithin(mount.point, point) && mount.openFiles > 0);
    if (inUse || vfs.uploads.list().some(({ mountPoint }) => isWithin(mountPoint, point))) return;
    if (performance.now() - (this.#seenElsewhere.get(point) ?? -Infinity) < OTHER_NAMESPACES_MS) return;
    if (mountsOfAllNamespaces().some((mount) => mount.device === this.#device && isWithin(mount.root, point))) {
      return void this.#seenElsewhere.set(point, performance.now());
    }
    await mounts.commit([mounts.removal(point)]);
    this.#seenBound.delete(dir);
    this.#seenElsewhere.delete(point);
  }

  #stateOf(point: string, dir: string, all: readonly HostMount[] = hostMounts()): 'bound' | 'dead' | 'absent' {
    const top = all.findLast((mount) => mount.point === dir);
    if (top?.type !== FILESYSTEM_TYPE || top.root !== point) return 'absent';
    return top.device === this.#device ? 'bound' : 'dead';
  }

  #lines(): { point: string; dir: string }[] {
    return this.#parts.table.fstabLines(this.#parts.settings.cluster.name);
  }

  #find(dir: string): StoredMount | undefined {
    const line = this.#lines().find((each) => each.dir === dir);
    return line && this.#parts.table.find(line.point);
  }

  #claim(dir: string): Deferred {
    const claim = new Deferred();
    this.#claims.set(dir, claim);
    void claim.promise.then(() => this.#claims.delete(dir));
    return claim;
  }
}
