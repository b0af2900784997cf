import { posix } from 'node:path';
import { z } from 'zod';
import type { Database, Schema } from '../../base/database.js';
import { printable } from '../../base/printable.js';
import type { Scopes } from '../../secrets/scopes.js';
import type { Sealer } from '../../secrets/sealer.js';
import { SecretError } from '../../secrets/secret-error.js';
import { containerMount, defineMount, describeMount, isLiteralSecret } from './definition.js';
import type { FstabLine, MountDefinition } from './definition.js';
import { MountError } from './mount-error.js';
import { checkPointFree, isMountPoint, parseMountPoint } from './mount-point.js';

export const mountsSchema: Schema = {
  layer: 'mounts',
  migrations: [
    `CREATE TABLE mounts (
       mount_point TEXT PRIMARY KEY,
       source TEXT NOT NULL,
       options TEXT NOT NULL, -- JSON, with literal secrets hidden
       sealed_options BLOB,   -- JSON of the literal secrets
       read_only INTEGER NOT NULL,
       write_back INTEGER NOT NULL,
       metadata_ttl_seconds REAL
     ) STRICT`,
    `ALTER TABLE mounts ADD COLUMN shared_locks INTEGER NOT NULL DEFAULT 0;
     ALTER TABLE mounts ADD COLUMN sync_appends_seconds REAL;
     ALTER TABLE mounts ADD COLUMN owner TEXT;
     ALTER TABLE mounts ADD COLUMN enforce_permissions INTEGER NOT NULL DEFAULT 0`,
    'ALTER TABLE mounts ADD COLUMN local_locks INTEGER NOT NULL DEFAULT 0',
    `ALTER TABLE mounts ADD COLUMN all_containers INTEGER NOT NULL DEFAULT 0;
     ALTER TABLE mounts ADD COLUMN containers TEXT; -- JSON, once they have been listed
     ALTER TABLE mounts ADD COLUMN fstab_dir TEXT;
     ALTER TABLE mounts ADD COLUMN fstab_cluster TEXT`,
  ],
};

interface Row {
  readonly mount_point: string;
  readonly source: string;
  readonly options: string;
  readonly sealed_options: Buffer | null;
  readonly read_only: number;
  readonly write_back: number;
  readonly metadata_ttl_seconds: number | null;
  readonly shared_locks: number;
  readonly local_locks: number;
  readonly sync_appends_seconds: number | null;
  readonly owner: string | null;
  readonly enforce_permissions: number;
  readonly all_containers: number;
  readonly containers: string | null;
  readonly fstab_dir: string | null;
  readonly fstab_cluster: string | null;
}

/** A row that no longer says what its mount is. It can be replaced or removed, and stands in no other mount's way. */
export interface DamagedMount {
  readonly mountPoint: string;
  /** A sentence with the cause and the fix. */
  readonly damage: string;
  readonly fstab: FstabLine | undefined;
}

export type StoredMount = MountDefinition | DamagedMount;

export function isDamaged(mount: StoredMount | undefined): mount is DamagedMount {
  return mount !== undefined && 'damage' in mount;
}

export function intact(mount: StoredMount | undefined): MountDefinition | undefined {
  return isDamaged(mount) ? undefined : mount;
}

const StoredOptions = z.record(z.string(), z.string());
const StoredContainers = z.array(z.string().regex(/^[\w$-]+$/)).nullable();
const StoredFlag = z.literal([0, 1]).transform(Boolean);

/** The mounts of one home. Each change checks and writes in one transaction, so clusters cannot race past a rule. */
export class MountTable {
  readonly #database: Database;
  readonly #sealer: Sealer;

  constructor(database: Database, scopes: Scopes) {
    this.#database = database;
    this.#sealer = scopes.sealer;
  }

  /** The damaged ones too. */
  all(): StoredMount[] {
    const rows = this.#database.prepare<[], Row>('SELECT * FROM mounts ORDER BY mount_point').all();
    return rows.map((row) => this.#fromRow(row));
  }

  /** The ones that are not damaged. */
  list(): MountDefinition[] {
    return this.all().flatMap((mount) => intact(mount) ?? []);
  }

  /** As `all`, with the containers of each account after it. */
  allWithContainers(): StoredMount[] {
    return this.all().flatMap((mount): StoredMount[] =>
      isDamaged(mount) ? [mount] : [mount, ...(mount.containers ?? []).map((name) => containerMount(mount, name))],
    );
  }

  /** As `find`, among `allWithContainers`. */
  findWithContainers(point: string): StoredMount | undefined {
    const { dir, base } = posix.parse(point);
    const account = intact(this.find(dir));
    return account?.containers?.includes(base) ? containerMount(account, base) : this.find(point);
  }

  fstabLines(cluster: string): { point: string; dir: string }[] {
    const query = 'SELECT mount_point AS point, fstab_dir AS dir FROM mounts WHERE fstab_cluster = ?';
    return this.#database.prepare<[string], { point: string; dir: string }>(query).all(cluster);
  }

  /** Does nothing if the mount has been given another source meanwhile. */
  setContainers({ mountPoint, source }: MountDefinition, containers: readonly string[]): void {
    this.#database
      .prepare('UPDATE mounts SET containers = @json WHERE mount_point = ? AND source = ? AND containers IS NOT @json')
      .run(mountPoint, source.uri, { json: JSON.stringify(containers) });
  }

  /** `point` is spelled as the table spells it. */
  find(point: string): StoredMount | undefined {
    const row = this.#database.prepare<[string], Row>('SELECT * FROM mounts WHERE mount_point = ?').get(point);
    return row && this.#fromRow(row);
  }

  /** Throws "Directory not mounted" if there is none. */
  stored(mountPoint: string): StoredMount {
    const mount = this.find(mountPoint) ?? this.find(parseMountPoint(mountPoint));
    if (mount) return mount;
    const { parent } = intact(this.findWithContainers(parseMountPoint(mountPoint))) ?? {};
    if (parent)
      throw new MountError(
        `${parseMountPoint(mountPoint)} is a container of the account at ${parent}; name that mount point.`,
      );
    throw new MountError(`Directory not mounted: ${parseMountPoint(mountPoint)}`, 'RESOURCE_DOES_NOT_EXIST');
  }

  /** As `stored`, but the DBFS root is always mounted, and has no row while it is the local one. */
  replaceable(mountPoint: string): StoredMount | undefined {
    return this.find(mountPoint) ?? (parseMountPoint(mountPoint) === '/' ? this.find('/') : this.stored(mountPoint));
  }

  /** As `stored`, and throws if it is damaged. */
  get(mountPoint: string): MountDefinition {
    const mount = this.stored(mountPoint);
    if (isDamaged(mount)) throw new MountError(mount.damage);
    return mount;
  }

  /** Throws if the point is taken, or lies inside or above a mount. */
  checkFree(mountPoint: string): void {
    const taken = this.#database.prepare<[], string>('SELECT mount_point FROM mounts').pluck().all();
    checkPointFree(parseMountPoint(mountPoint), taken);
  }

  add(definition: MountDefinition): void {
    this.#write(definition, () => this.checkFree(definition.mountPoint));
  }

  update(definition: MountDefinition): void {
    this.#write(definition, () => this.replaceable(definition.mountPoint));
  }

  remove(mountPoint: string): void {
    const remove = this.#database.prepare('DELETE FROM mounts WHERE mount_point = ?');
    this.#database.transaction(() => remove.run(this.stored(mountPoint).mountPoint)).immediate();
  }

  #write(definition: MountDefinition, check: () => unknown): void {
    const mount = describeMount(definition);
    const literals = Object.entries(definition.options).filter(([key, value]) => isLiteralSecret(key, value));
    const secret = Buffer.from(JSON.stringify(Object.fromEntries(literals)));
    const write = () => {
      check();
      const old = intact(this.find(mount.mountPoint));
      const containers = old?.source.uri === mount.source ? old.containers : undefined;
      const row: Row = {
        mount_point: mount.mountPoint,
        source: mount.source,
        options: JSON.stringify(mount.options),
        sealed_options: literals.length > 0 ? this.#sealer.seal(secret, purpose(mount.mountPoint)) : null,
        read_only: +mount.readOnly,
        write_back: +mount.writeBack,
        metadata_ttl_seconds: mount.metadataTtlSeconds ?? null,
        shared_locks: +mount.sharedLocks,
        local_locks: +mount.localLocks,
        sync_appends_seconds: mount.syncAppendsSeconds ?? null,
        owner: mount.owner ?? null,
        enforce_permissions: +mount.enforcePermissions,
        all_containers: +mount.allContainers,
        containers: containers ? JSON.stringify(containers) : null,
        fstab_dir: definition.fstab?.dir ?? null,
        fstab_cluster: definition.fstab?.cluster ?? null,
      };
      const columns = Object.keys(row);
      const values = columns.map((column) => `@${column}`);
      this.#database.prepare(`INSERT OR REPLACE INTO mounts (${columns.join()}) VALUES (${values.join()})`).run(row);
    };
    this.#database.transaction(write).immediate();
  }

  #fromRow(row: Row): StoredMount {
    const mountPoint = row.mount_point;
    const fstab = row.fstab_dir === null ? undefined : { dir: row.fstab_dir, cluster: row.fstab_cluster ?? '' };
    try {
      const containers = StoredContainers.parse(JSON.parse(row.containers ?? 'null')) ?? undefined;
      return { ...this.#define(row), fstab, containers };
    } catch (error) {
      // A parser's own message would quote the row.
      const known = error instanceof MountError || error instanceof SecretError;
      const cause = known ? error.message.replace(/(; .*|\.)$/s, '') : 'Its options or flags cannot be read';
      const fix = 'give it again with "dbfs update-mount", or remove it with "dbfs unmount"';
      return { mountPoint, fstab, damage: `The stored mount ${printable(mountPoint)} is damaged (${cause}); ${fix}.` };
    }
  }

  #define(row: Row): MountDefinition {
    if (!isMountPoint(row.mount_point)) throw new MountError('That is not a mount point.');
    const literals = row.sealed_options && this.#sealer.unseal(row.sealed_options, purpose(row.mount_point));
    const parse = (json: string) => StoredOptions.parse(JSON.parse(json));
    return defineMount({
      mountPoint: row.mount_point,
      source: row.source,
      options: { ...parse(row.options), ...parse(literals?.toString() ?? '{}') },
      readOnly: StoredFlag.parse(row.read_only),
      writeBack: StoredFlag.parse(row.write_back),
      metadataTtlSeconds: row.metadata_ttl_seconds ?? undefined,
      sharedLocks: StoredFlag.parse(row.shared_locks),
      localLocks: StoredFlag.parse(row.local_locks),
      syncAppendsSeconds: row.sync_appends_seconds ?? undefined,
      owner: row.owner ?? undefined,
      enforcePermissions: StoredFlag.parse(row.enforce_permissions),
      allContainers: StoredFlag.parse(row.all_containers),
    }).definition;
  }
}

function purpose(mountPoint: string): string {
  return `credential of ${mountPoint}`;
}
