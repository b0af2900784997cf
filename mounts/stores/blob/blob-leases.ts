/**
 * Locks that hold across machines, as leases on empty blobs beside the file.
 *
 * A lease on the file itself would keep its holder's own tools from replacing it, and could not be shared. So an exclusive
 * lock is one blob with a fixed name, and each shared lock is a blob of its own. Either side first takes its lease and then
 * looks for the other's, so two that collide cannot both go on. A delete succeeds only once a lease has lapsed: it is both
 * the question whether a holder lives and the removal of what a dead one has left.
 */
import type { BlobClient } from '@azure/storage-blob';
import { createHash, randomUUID } from 'node:crypto';
import { AzureError } from '../azure/azure-error.js';
import type { SendOptions } from '../azure/gateway.js';
import { blobName } from '../azure/names.js';
import { header } from '../azure/request.js';
import { LEASE_PREFIX, LEASE_SECONDS, type Lease, type Leases } from '../leases.js';
import { baseName, childPath, parentPath } from '../paths.js';
import { hasCode } from '../store-error.js';
import { isMissingBlob, type Container } from './container.js';
import { headRequest, putBlobRequest } from './requests.js';

/** How often to begin again when the blob is deleted between its making and its lease. */
const TRIES = 5;
const NOT_ALLOWED = ['EACCES', 'EPERM', 'ENAMETOOLONG'] as const;
const NOT_IMPLEMENTED = 501;
const OWN: SendOptions = { unguarded: true, probe: true, giveUpMs: (LEASE_SECONDS * 1000) / 3 };

export class BlobLeases implements Leases {
  readonly #container: Container;
  /**
   * The server has no leases, or the container is immutable, so that no lease's blob could ever be deleted. A credential that
   * may not ask learns that at its first release.
   */
  #allowsNone: boolean | undefined;

  constructor(container: Container) {
    this.#container = container;
  }

  async take(path: string, type: Lease['type'], own?: Lease): Promise<Lease | 'busy' | 'refused'> {
    const exclusive = this.#exclusiveBlob(path);
    const id = randomUUID();
    const lease = { path, type, id, blob: type === 'exclusive' ? exclusive : `${exclusive}-${id}` };
    try {
      this.#allowsNone ??= (await this.#container.isImmutable()) ?? false;
      if (this.#allowsNone) return 'refused';
      return (await this.#acquire(lease)) && (await this.#keepIfAlone(lease, own)) ? lease : 'busy';
    } catch (error) {
      if (hasCode(error, ...NOT_ALLOWED)) return 'refused';
      if (!(error instanceof AzureError && error.status === NOT_IMPLEMENTED)) throw error;
      this.#allowsNone = true;
      await this.#delete(lease.blob);
      return 'refused';
    }
  }

  async isTaken(path: string): Promise<boolean> {
    try {
      const reply = await this.#container.gateway.send(
        headRequest(this.#container.urlOf(this.#exclusiveBlob(path))),
        OWN,
      );
      return header(reply, 'x-ms-lease-status') === 'locked';
    } catch (error) {
      if (isMissingBlob(error) || hasCode(error, ...NOT_ALLOWED)) return false;
      throw error;
    }
  }

  async renew({ blob, id }: Lease): Promise<boolean> {
    try {
      await (await this.#client(blob)).getBlobLeaseClient(id).renewLease();
      return true;
    } catch (error) {
      if (hasCode(error, 'EBUSY', 'ENOENT', 'ESTALE')) return false;
      throw error;
    }
  }

  async release({ blob, id }: Lease): Promise<void> {
    try {
      // One that has lapsed is refused by its id, and goes without.
      if (!(await this.#delete(blob, id))) await this.#delete(blob);
    } catch (error) {
      if (!hasCode(error, ...NOT_ALLOWED)) throw error;
      if (hasCode(error, 'EPERM')) this.#allowsNone = true;
      await (await this.#client(blob)).getBlobLeaseClient(id).releaseLease();
    }
  }

  async sweep(folder: string): Promise<boolean> {
    const blobs = await this.#starting(this.#name(folder, ''));
    return (await Promise.all(blobs.map((blob) => this.#delete(blob)))).some(Boolean);
  }

  guardChanges(check: (since: number) => Promise<void> | undefined): void {
    this.#container.gateway.beforeChange = check;
  }

  async #acquire({ blob, id }: Lease): Promise<boolean> {
    const create = putBlobRequest(this.#container.urlOf(blob), { headers: {}, metadata: {} }, undefined);
    for (let tries = 0; tries < TRIES; tries++) {
      try {
        await this.#container.gateway.send({ ...create, body: Buffer.alloc(0) }, OWN).catch((error: unknown) => {
          if (!hasCode(error, 'EEXIST', 'ESTALE', 'EBUSY')) throw error;
        });
        await (await this.#client(blob)).getBlobLeaseClient(id).acquireLease(LEASE_SECONDS);
        return true;
      } catch (error) {
        if (hasCode(error, 'EBUSY')) return false;
        if (!isMissingBlob(error)) throw error;
      }
    }
    return false;
  }

  async #keepIfAlone(lease: Lease, own: Lease | undefined): Promise<boolean> {
    const exclusive = this.#exclusiveBlob(lease.path);
    let isAlone = false;
    try {
      const rivals = lease.type === 'exclusive' ? await this.#starting(`${exclusive}-`) : [exclusive];
      const gone = await Promise.all(rivals.filter((blob) => blob !== own?.blob).map((blob) => this.#delete(blob)));
      return (isAlone = gone.every(Boolean));
    } finally {
      if (!isAlone) await this.release(lease);
    }
  }

  #exclusiveBlob(path: string): string {
    return this.#name(parentPath(path), createHash('sha256').update(baseName(path)).digest('hex').slice(0, 32));
  }

  /** False if a lease keeps it. */
  async #delete(blob: string, leaseId?: string): Promise<boolean> {
    try {
      await (await this.#client(blob)).delete(leaseId === undefined ? {} : { conditions: { leaseId } });
    } catch (error) {
      if (hasCode(error, 'EBUSY')) return false;
      if (!isMissingBlob(error)) throw error;
    }
    return true;
  }

  async #starting(prefix: string): Promise<string[]> {
    const names: string[] = [];
    for await (const { items } of this.#container.pages(prefix, 5000, OWN))
      names.push(...items.map(({ name }) => name));
    return names;
  }

  #name(folder: string, hash: string): string {
    return blobName(this.#container.account, childPath(folder, LEASE_PREFIX + hash));
  }

  #client(blob: string): Promise<BlobClient> {
    return this.#container.blobClient(blob, OWN);
  }
}
