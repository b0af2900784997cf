/**
 * A stand-in for one storage account, in memory, that serves the Blob and DFS APIs at one loopback address.
 * test/replies holds it against replies recorded from Azure.
 */
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import {
  ContainerClient,
  ContainerSASPermissions,
  generateBlobSASQueryParameters,
  StorageSharedKeyCredential,
} from '@azure/storage-blob';
import type { Entra } from '../entra.js';
import type { Account, Quirks, Role } from './account.js';
import { Bytes } from './bytes.js';
import { addContainer } from './containers.js';
import { newItem } from './item.js';
import { serve } from './server.js';

interface Options {
  readonly hierarchical: boolean;
  readonly account?: string;
  readonly port?: number;
  /** Serves HTTPS, which bearer tokens need. */
  readonly tls?: { readonly key: string | Buffer; readonly cert: string | Buffer };
  /** The issuer whose tokens are accepted, from principals that have been granted a role. */
  readonly entra?: Entra;
  /** Another way to put the account on the wire. */
  readonly listen?: typeof serve;
}

interface SasOptions {
  readonly container: string;
  readonly permissions?: string;
  readonly expiresOn?: Date;
}

export type Dfs = Awaited<ReturnType<typeof startDfs>>;

export async function startDfs({
  hierarchical,
  account: name = 'lakeaccount',
  port = 0,
  tls,
  entra,
  listen = serve,
}: Options) {
  const quirks: Quirks = {
    pageSize: 5000,
    emptyPages: false,
    continuations: 0,
    folderMetadata: true,
    softDelete: false,
    dfsFileRefuses: 'blocks',
    largestPutBlob: 5000 * 2 ** 20,
    firewalled: undefined,
    longestSasMs: undefined,
    newestVersion: undefined,
    immutable: false,
    versioning: false,
  };
  const account: Account = {
    name,
    hierarchical,
    quirks,
    containers: new Map(),
    roles: new Map(),
    entra,
    key: randomBytes(64),
  };
  const counts = new Map<string, number>();
  const listener = listen(account, counts);
  const server = tls ? https.createServer({ key: tls.key, cert: tls.cert }, listener) : http.createServer(listener);
  server.keepAliveTimeout = 120_000;
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const endpoint = `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}/${name}`;
  const credential = () => new StorageSharedKeyCredential(name, account.key.toString('base64'));
  const ensure = (container: string) => account.containers.get(container) ?? addContainer(account, container);

  return {
    endpoint,
    account: name,
    quirks,
    /** Requests so far, by the names in routes.ts, such as `dfs PUT rename`. Clear it to count afresh. */
    counts,

    get key() {
      return account.key.toString('base64');
    },

    /** Ends the old key, and every SAS made from it. */
    rotateKey() {
      account.key = randomBytes(64);
      return account.key.toString('base64');
    },

    /** Gives a principal, named by its object id, a role on the whole account, or takes it away. */
    grant(principal: string, role: Role | undefined) {
      if (role) account.roles.set(principal, role);
      else account.roles.delete(principal);
    },

    /** A service SAS for a container, with no leading "?". */
    sas({ container, permissions = 'racwdl', expiresOn = new Date(Date.now() + 3_600_000) }: SasOptions) {
      const values = { containerName: container, permissions: ContainerSASPermissions.parse(permissions), expiresOn };
      return generateBlobSASQueryParameters(values, credential()).toString();
    },

    /** Makes the container if it is missing. The client signs with the key of this moment. */
    async container(container = `c${randomUUID()}`) {
      ensure(container);
      return new ContainerClient(`${endpoint}/${container}`, credential());
    },

    /** Stores blobs with no requests. Each has `size` bytes that repeat `pattern`, and they all share its memory. */
    seed(container: string, names: Iterable<string>, pattern = Buffer.from('x'), size = pattern.length) {
      const bytes = size > 0 ? Bytes.repeat(pattern, size) : Bytes.none;
      const namespace = ensure(container).names;
      for (const blob of names) namespace.set(blob, newItem({ bytes }));
    },

    async stop() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
