/** Changes to mounts and secrets as users ask for them: checked first, then made here, then told to every cluster. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Files } from '../../fuse/files.js';
import type { Vfs } from '../../fuse/vfs.js';
import { defineMount, type MountDefinition, type MountRequest } from '../../mounts/definition/definition.js';
import { intact } from '../../mounts/definition/mount-table.js';
import { topMountAt } from '../../fuse/drivers/host-mounts.js';
import { isWithin, overlap } from '../../mounts/stores/paths.js';
import type { Prompt } from '../../secrets/entra/principal.js';
import { messageOf } from '../../base/thrown.js';
import { DaemonError, invalid } from '../daemon-error.js';
import { FIRST_FOLDERS } from '../filesystem.js';
import type { Announcement, Peers } from '../peers.js';
import type { SharedState } from '../shared-state.js';
import type { AttachedMounts, Connected, Edit } from './attached-mounts.js';
import { unbindFolder } from './bind.js';
import type { HostPaths } from './host-paths.js';
import { mountSettings } from './mount-settings.js';

const TICK_MS = 1000;
/** The kernel reports a file's release some time after `close` has returned. */
const RELEASE_WAIT_MS = 1000;

/** An update replaces the whole definition, so a safeguard is easily dropped by mistake. */
const SAFEGUARDS = [
  ['readOnly', 'is no longer read-only'],
  ['sharedLocks', 'no longer has --shared-locks'],
  ['enforcePermissions', 'no longer enforces permissions'],
] as const;

interface Parts extends SharedState {
  readonly cluster: string;
  readonly attached: AttachedMounts;
  readonly hostPaths: HostPaths;
  readonly peers: Peers;
  readonly vfs: Vfs;
  readonly log: Logger;
}

export interface Changed {
  readonly definition: MountDefinition;
  readonly notices: string[];
}

export class Mounts {
  readonly #parts: Parts;
  #ticker: NodeJS.Timeout | undefined;
  #dataVersion: unknown;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#dataVersion = this.#readDataVersion();
  }

  /** Retries failing mounts, and catches up with changes of which no peer told us, as when we were suspended. */
  run(): void {
    const { attached, log } = this.#parts;
    const tick = async (): Promise<void> => {
      attached.checkHealth();
      const seen = this.#dataVersion;
      this.#dataVersion = this.#readDataVersion();
      if (seen === this.#dataVersion) return;
      attached.rereadSecrets();
      await attached.follow();
    };
    const safely = (): void => void tick().catch((error: unknown) => log.error({ err: error }, 'mounts not reloaded'));
    this.#ticker = setInterval(safely, TICK_MS);
    safely();
  }

  stop(): void {
    clearInterval(this.#ticker);
  }

  async mount(request: MountRequest, prompt: Prompt | undefined): Promise<Changed> {
    const { table } = this.#parts;
    const { definition, notices } = defineMount(request);
    const point = definition.mountPoint;
    if (point === '/') {
      const fix = 'to put the DBFS root in a container, use update-mount';
      throw new DaemonError('RESOURCE_ALREADY_EXISTS', `Directory already mounted: /; ${fix}.`);
    }
    table.checkFree(point);
    const tried = await this.check(definition, prompt);
    const edit = { point, leaves: false, checked: true, tried, write: () => table.add(definition) };
    notices.push(...tried.connection.warnings(), ...(await this.commit([edit])));
    return { definition, notices };
  }

  async update(request: MountRequest, prompt: Prompt | undefined): Promise<Changed> {
    const current = intact(this.#parts.table.replaceable(request.mountPoint));
    const { definition, notices } = defineMount(request, current);
    const tried = await this.check(definition, prompt);
    notices.push(...tried.connection.warnings());
    for (const [flag, loss] of SAFEGUARDS) {
      if (current?.[flag] && !definition[flag]) notices.push(`${definition.mountPoint} ${loss}.`);
    }
    notices.push(...(await this.commit([{ ...this.replacement(current, definition, true), tried }])));
    return { definition, notices };
  }

  /** The mount of an fstab line is also known by its folder, and is taken off that. */
  async unmount(given: string, force: boolean): Promise<string[]> {
    const { table } = this.#parts;
    const { mountPoint, fstab } = table.all().find((mount) => mount.fstab?.dir === given) ?? table.stored(given);
    const isBound = fstab && topMountAt(fstab.dir)?.root === mountPoint;
    const notices = await this.commit([this.removal(mountPoint)], force);
    if (isBound) await unbindFolder(fstab.dir);
    return notices;
  }

  /** Device-code logins do not outlast the daemon, so this is also where the user signs in again. */
  async refresh(prompt: Prompt | undefined): Promise<string[]> {
    const { scopes, table, attached } = this.#parts;
    const notices: string[] = [];
    const note = (error: unknown): void => void notices.push(messageOf(error));
    if (prompt) {
      for (const { name } of scopes.listScopes()) await scopes.signIn(name, prompt).catch(note);
      for (const mount of table.list()) if (mount.signIn === 'device-code') await this.check(mount, prompt).catch(note);
    }
    if (table.list().some(({ allContainers }) => allContainers)) {
      attached.rereadSecrets();
      notices.push(...(await attached.listContainers()));
    }
    return [...notices, ...(await this.announce({ what: 'everything' }))];
  }

  /** Makes every cluster, this one included, take a change that is already in the database. */
  async announce(change: Announcement): Promise<string[]> {
    return (await Promise.all([this.take(change), this.#parts.peers.tell(change)])).flat();
  }

  async take(change: Announcement): Promise<string[]> {
    const { attached, vfs } = this.#parts;
    if (change.what === 'mounts') return attached.follow(change.points);
    attached.rereadSecrets();
    if (change.what === 'secrets') return [];
    const notices = await attached.follow();
    await vfs.forgetMetadata();
    return [...new Set([...notices, ...(await attached.showOnHost())])];
  }

  /** Tries a mount's host path, owner and credential without touching the table or the filesystem. */
  async check(definition: MountDefinition, prompt: Prompt | undefined): Promise<Connected> {
    const { table, hostPaths, attached } = this.#parts;
    const point = definition.mountPoint;
    const replacesAnother = table.all().some(({ mountPoint }) => mountPoint !== '/' && overlap(mountPoint, point));
    if (!replacesAnother && !definition.fstab) hostPaths.assertFree(point);
    await mountSettings(definition);
    const tried = attached.connect(definition);
    await tried.connection.check(prompt);
    return tried;
  }

  removal(point: string): Edit {
    return { point, leaves: true, checked: false, write: () => this.#parts.table.remove(point) };
  }

  /** `current` is undefined for a damaged mount and for the local root. */
  replacement(current: MountDefinition | undefined, next: MountDefinition, checked: boolean): Edit {
    if (current?.fstab && !next.fstab) {
      const fix = `change the line, and run "mount -o remount ${current.fstab.dir}" or unmount it`;
      throw invalid(`${current.mountPoint} is the mount of an fstab line; ${fix}.`);
    }
    const leaves = !current || !this.#parts.attached.connect(current).connection.update(next);
    return { point: next.mountPoint, leaves, checked, write: () => this.#parts.table.update(next) };
  }

  /** Peers are told outside our own turn on a point, or two clusters that changed it at once would wait for each other. */
  async commit(edits: readonly Edit[], force = false): Promise<string[]> {
    const { attached, peers } = this.#parts;
    if (!force) await this.assertClosed(edits);
    const notices: string[] = [];
    try {
      for (const edit of edits) notices.push(...(await attached.edit(edit, force)));
      if (edits.some(({ point, checked }) => point === '/' && checked))
        notices.push(...(await this.#makeFirstFolders()));
    } finally {
      notices.push(...(await peers.tell({ what: 'mounts', points: edits.map(({ point }) => point) })));
    }
    return notices;
  }

  async assertClosed(edits: readonly Edit[]): Promise<void> {
    const { cluster, vfs, peers } = this.#parts;
    const leaving = edits.filter(({ leaves }) => leaves).map(({ point }) => point);
    for (const deadline = performance.now() + RELEASE_WAIT_MS; leaving.length > 0; await sleep(50)) {
      const elsewhere = await peers.inUse();
      const here = vfs.stats().mounts.flatMap(({ point, openFiles }) => (openFiles > 0 ? [{ cluster, point }] : []));
      const busy = [...here, ...elsewhere].find(({ point }) =>
        leaving.some((left) => (left === '/' ? point === left : isWithin(point, left))),
      );
      if (!busy) return;
      if (performance.now() < deadline) continue;
      const where = busy.cluster === cluster ? '' : ` through the daemon of cluster ${busy.cluster}`;
      const isLocalRoot = busy.point === '/' && !this.#parts.table.find('/');
      const fix = isLocalRoot
        ? 'close them'
        : `close them, or run "dbfs unmount ${intact(this.#parts.table.findWithContainers(busy.point))?.parent ?? busy.point} --force"`;
      throw new DaemonError('RESOURCE_CONFLICT', `Files are open under ${busy.point}${where}; ${fix}.`);
    }
  }

  /** Programs expect the same folders in a root of any kind. */
  async #makeFirstFolders(): Promise<string[]> {
    const { vfs } = this.#parts;
    if (vfs.root.mount.settings.readOnly) return [];
    try {
      for (const folder of FIRST_FOLDERS) await new Files(vfs).mkdirs(folder);
      return [];
    } catch (error) {
      return [`/FileStore and /tmp could not be made: ${messageOf(error)}`];
    }
  }

  /** Changes whenever another process has written to the database. */
  #readDataVersion(): unknown {
    return this.#parts.database.pragma('data_version', { simple: true });
  }
}
