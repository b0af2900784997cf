/**
 * This cluster's filesystem, following the shared mount table.
 *
 * The table is the truth. Work on a mount point waits only for earlier work on points that overlap it, and reads the
 * table when its turn comes, so that an unmount which waits for a dead account holds up no other mount.
 *
 * An account that is mounted with --all-containers is a folder, and each container in its row is a mount of its own.
 */
import pTimeout from 'p-timeout';
import type { Logger } from 'pino';
import { DEFAULT_SETTINGS } from '../../fuse/tree/mount.js';
import type { Vfs } from '../../fuse/vfs.js';
import { connect, type Connection } from '../../mounts/connect/connect.js';
import type { SharedSignIn } from '../../mounts/connect/signers.js';
import { sameMount, type MountDefinition } from '../../mounts/definition/definition.js';
import { isMountPoint } from '../../mounts/definition/mount-point.js';
import { intact, isDamaged } from '../../mounts/definition/mount-table.js';
import { overlap } from '../../mounts/stores/paths.js';
import { refusingStore } from '../../mounts/stores/refusing-store.js';
import { messageOf } from '../../base/thrown.js';
import type { TlsThreads } from '../../base/tls-threads/tls-threads.js';
import { ignore } from '../../fuse/errors.js';
import { unsavedFiles } from '../filesystem.js';
import { Traffic } from '../metrics/traffic.js';
import type { SharedState } from '../shared-state.js';
import { HealthCheck } from './health-check.js';
import type { HostPaths } from './host-paths.js';
import { mountSettings } from './mount-settings.js';

const UNLISTED = 'The containers of this account have not been listed yet; see "dbfs mounts".';
/** At start-up, an account that does not answer must not hold up the daemon. */
const FIRST_LISTING_MS = 2000;

export interface Connected {
  readonly definition: MountDefinition;
  readonly connection: Connection;
  readonly traffic: Traffic;
  /** Of an account and its containers. */
  readonly shared: SharedSignIn | undefined;
}

interface Attached extends Connected {
  readonly check: HealthCheck;
}

/** One change to the table. */
export interface Edit {
  readonly point: string;
  /** The point stops showing the place that it shows now, so its files must be closed and its uploads finished. */
  readonly leaves: boolean;
  /** The credential has just been tried. */
  readonly checked: boolean;
  /** What it was tried with. The mount goes on with that token, those sockets and what is known of the account. */
  readonly tried?: Connected;
  write(): void;
}

interface Parts extends SharedState {
  readonly vfs: Vfs;
  readonly hostPaths: HostPaths;
  readonly tlsThreads: TlsThreads;
  readonly log: Logger;
}

export class AttachedMounts {
  /** By mount point. A mount that could not be attached has one too, with the reason. */
  readonly traffic = new Map<string, Traffic>();
  readonly #parts: Parts;
  readonly #attached = new Map<string, Attached>();
  /** The points where every call fails with the reason why their mount cannot be set up. */
  readonly #refusing = new Set<string>();
  readonly #busy = new Map<Promise<unknown>, string>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  definitions(): MountDefinition[] {
    return [...this.#attached.values()].map(({ definition }) => definition);
  }

  /** The mount's own, or for an account that of a container that is failing. */
  worstTraffic(point: string): Traffic | undefined {
    const isFailing = ({ definition, traffic }: Attached): boolean =>
      definition.parent === point && traffic.health === 'failing';
    return [...this.#attached.values()].find(isFailing)?.traffic ?? this.traffic.get(point);
  }

  /** Catches up with the table, everywhere or around some points. Resolves to notices, also of what failed. */
  async follow(around: readonly string[] = ['/']): Promise<string[]> {
    const wanted = new Map(this.#parts.table.allWithContainers().map((mount) => [mount.mountPoint, intact(mount)]));
    const behind = [...new Set([...this.traffic.keys(), ...wanted.keys()])].filter((point) => {
      const [have, want] = [this.#attached.get(point)?.definition, wanted.get(point)];
      return around.some((other) => overlap(point, other)) && !(have && want && isCurrent(have, want));
    });
    const settled = behind.map((point) =>
      this.#inTurn(point, () => this.#settle(point)).catch((error: unknown) => {
        this.traffic.get(point)?.failure(error);
        this.#parts.log.error({ mount: point, err: error }, 'mount could not be brought up to date');
        return [`${point} could not be brought up to date: ${messageOf(error)}`];
      }),
    );
    return (await Promise.all(settled)).flat();
  }

  /** The table stays as it was if the old place cannot be left. */
  async edit(edit: Edit, force: boolean): Promise<string[]> {
    const notices: string[] = [];
    try {
      notices.push(...(await this.#edit(edit, force)));
    } finally {
      if (this.#attached.get(edit.point)?.definition.allContainers) notices.push(...(await this.follow([edit.point])));
    }
    return notices;
  }

  /** Asks each account for its containers, and puts them in the table. Resolves to notices of those that failed. */
  async listContainers(): Promise<string[]> {
    const accounts = [...this.#attached.values()].filter(({ definition }) => definition.allContainers);
    const listed = accounts.map((account) =>
      this.#check(account).then(
        () => [],
        (error: unknown) => [`${account.definition.mountPoint} keeps its last list of containers: ${messageOf(error)}`],
      ),
    );
    return (await Promise.all(listed)).flat();
  }

  async #check({ definition, connection }: Connected): Promise<void> {
    await connection.check();
    const containers = connection.containers();
    if (containers) this.#parts.table.setContainers(definition, containers);
  }

  #edit(edit: Edit, force: boolean): Promise<string[]> {
    const { point } = edit;
    return this.#inTurn(point, async () => {
      const left = edit.leaves ? await this.#detach(point, force) : [];
      try {
        edit.write();
      } catch (error) {
        await this.#settle(point);
        throw error;
      }
      const written = intact(this.#parts.table.find(point));
      if (written?.allContainers) {
        // If this fails, the health check tries again.
        const listing = this.#check(edit.tried ?? this.connect(written)).catch(ignore);
        await (edit.checked ? listing : pTimeout(listing, { milliseconds: FIRST_LISTING_MS, message: false }));
      }
      return [...left, ...(await this.#settle(point, edit))];
    });
  }

  /** Makes no request, and counts for no mount's traffic or health until it is attached. */
  connect(definition: MountDefinition): Connected {
    const { scopes, tlsThreads } = this.#parts;
    const traffic = new Traffic();
    const log = this.#parts.log.child({ mount: definition.mountPoint });
    const shared = definition.allContainers ? {} : this.#attached.get(definition.parent ?? '')?.shared;
    const connection = connect(definition, { scopes, observer: traffic, log, tlsThreads, shared });
    return { definition, traffic, shared, connection };
  }

  async showOnHost(): Promise<string[]> {
    const shown = [...this.#attached.keys(), ...this.#refusing].map((point) => this.#show(point));
    return (await Promise.all(shown)).flat();
  }

  /** What a restart must wait for, in words. */
  obstacle(): string | undefined {
    const [point] = this.#busy.values();
    return point && `a change to the mount ${point}`;
  }

  rereadSecrets(): void {
    this.#parts.scopes.forget();
    for (const { connection, check } of this.#attached.values()) {
      connection.refresh();
      check.runNow();
    }
  }

  checkHealth(): void {
    for (const { check } of this.#attached.values()) check.runIfDue();
  }

  async #settle(point: string, edit?: Edit): Promise<string[]> {
    const { table, vfs, hostPaths } = this.#parts;
    const log = this.#parts.log.child({ mount: point });
    const definition = table.findWithContainers(point);
    if (isDamaged(definition)) return this.#refuse(point, definition.damage);
    const current = this.#attached.get(point);
    if (definition && current && isCurrent(current.definition, definition)) return this.#show(point);
    const settings = definition && (await mountSettings(definition).catch(messageOf));
    if (typeof settings === 'string') return this.#refuse(point, settings);
    const stays = definition && current && isUnlisted(current.definition) === isUnlisted(definition);
    const kept = stays && current.connection.update(definition) ? current : undefined;
    const left = kept ? [] : await this.#detach(point, true);
    if (!definition && point === '/') await vfs.attachLocalRoot();
    if (!definition) await hostPaths.remove(point);
    if (!definition || !settings) return left;

    const tried = edit?.tried && sameMount(edit.tried.definition, definition) ? edit.tried : undefined;
    const connected = kept ?? tried ?? this.connect(definition);
    const { connection, traffic } = connected;
    this.traffic.set(point, traffic);
    const recheck = async (): Promise<void> => {
      await this.#check(connected);
      if (definition.allContainers) await this.follow([point]);
    };
    const check = kept?.check ?? new HealthCheck(recheck, traffic, log);
    if (!definition.allContainers) await vfs.attach(point, connection.store, settings);
    else if (definition.containers) vfs.attachAccount(point);
    else if (!kept) await vfs.attach(point, refusingStore(UNLISTED), settings);
    this.#attached.set(point, { ...connected, definition, check });
    log[definition.parent ? 'debug' : 'info']({ source: definition.source.uri }, kept ? 'mount updated' : 'mounted');
    // The account's check stands for those of its containers.
    traffic.health = (edit?.checked && !isUnlisted(definition)) || definition.parent ? 'ok' : 'connecting';
    check.runNow();
    return [...left, ...(await this.#show(point))];
  }

  /** A container shows within its account's folder, and mount(8) shows the mount of an fstab line. */
  async #show(point: string): Promise<string[]> {
    const mount = this.#attached.get(point)?.definition ?? this.#parts.table.find(point);
    return intact(mount)?.parent || mount?.fstab ? [] : this.#parts.hostPaths.show(point);
  }

  /** A mount that is attached goes on as it was. */
  async #refuse(point: string, reason: string): Promise<string[]> {
    const { vfs, log } = this.#parts;
    log.error({ mount: point }, reason);
    const notices = [`${point} cannot be set up: ${reason}`];
    if (this.#attached.has(point) || !isMountPoint(point)) return notices;
    const traffic = new Traffic();
    traffic.failure(reason);
    this.traffic.set(point, traffic);
    if (!this.#refusing.has(point)) await vfs.attach(point, refusingStore(reason), DEFAULT_SETTINGS);
    this.#refusing.add(point);
    return [...notices, ...(await this.#show(point))];
  }

  async #detach(point: string, force: boolean): Promise<string[]> {
    const { vfs, hostPaths, log } = this.#parts;
    const notices: string[] = [];
    if (this.#attached.get(point)?.definition.allContainers) {
      for (const { parent, mountPoint } of this.definitions()) {
        if (parent === point) notices.push(...(await this.#detach(mountPoint, force)));
      }
    }
    const wasAttached = this.#attached.has(point) || this.#refusing.has(point);
    if (wasAttached) await vfs.detach(point, { force });
    this.#attached.delete(point);
    this.#refusing.delete(point);
    this.traffic.delete(point);
    if (!wasAttached) return [];
    await hostPaths.block(point);
    log.info({ mount: point }, 'unmounted');
    const left = vfs.uploads.list().filter(({ mountPoint }) => mountPoint === point).length;
    return left > 0 ? [`Under ${point}, ${unsavedFiles(left)}; see "dbfs uploads".`] : notices;
  }

  #inTurn<Result>(point: string, work: () => Promise<Result>): Promise<Result> {
    const earlier = [...this.#busy].filter(([, other]) => overlap(point, other)).map(([done]) => done);
    const done: Promise<Result> = Promise.allSettled(earlier)
      .then(work)
      .finally(() => this.#busy.delete(done));
    this.#busy.set(done, point);
    return done;
  }
}

/** Were its folder empty meanwhile, programs would take the containers for deleted. */
function isUnlisted({ allContainers, containers }: MountDefinition): boolean {
  return allContainers && !containers;
}

function isCurrent(have: MountDefinition, want: MountDefinition): boolean {
  return sameMount(have, want) && isUnlisted(have) === isUnlisted(want);
}
