import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { TlsThreads } from '../../base/tls-threads/tls-threads.js';
import type { Prompt } from '../../secrets/entra/principal.js';
import { findReferences } from '../../secrets/references.js';
import type { Scopes } from '../../secrets/scopes.js';
import type { Account, StoreObserver } from '../stores/azure/account.js';
import { isMissingContainer } from '../stores/azure/azure-error.js';
import { Gateway } from '../stores/azure/gateway.js';
import { listContainers } from '../stores/blob/list-containers.js';
import { sasTime } from './explain.js';
import { RotatingAuthorizer } from './rotating-authorizer.js';
import { STORAGE_RESOURCE, type SharedSignIn } from './signers.js';
import { DataLakeStore } from '../stores/datalake/datalake-store.js';
import type { Access } from '../definition/definition.js';
import { KEYS } from '../definition/options/keys.js';
import { isDataLake, isOneLake } from '../definition/source.js';
import type { Store } from '../stores/store.js';
import { StoreError } from '../stores/store-error.js';

export interface Surroundings {
  readonly scopes: Scopes;
  readonly observer: StoreObserver;
  readonly log: Logger;
  readonly tlsThreads?: TlsThreads | undefined;
  readonly shared?: SharedSignIn | undefined;
}

export interface Connection {
  readonly store: Store;
  /** For other clients of the same place and credential. */
  readonly account: Account;
  /**
   * Tries the credential, and creates the filesystem if the options ask. Only a device-code sign-in takes long, and without
   * `prompt` it fails instead.
   */
  check(prompt?: Prompt): Promise<void>;
  /** What the last `check` found wrong that the mount can work without. */
  warnings(): string[];
  /** What the last `check` found, if the source is an account. */
  containers(): readonly string[] | undefined;
  /** Swaps the credential inside the same `Store`. False, changing nothing, if `access` is another place. */
  update(access: Access): boolean;
  /** The next request resolves the secrets again. */
  refresh(): void;
  /** When the SAS that the user gave runs out. Undefined for other credentials. */
  sasExpiry(): Promise<Date | undefined>;
}

/** Makes no request. */
export function connect(initial: Access, { scopes, observer, log, tlsThreads, shared }: Surroundings): Connection {
  const authorizer = new RotatingAuthorizer(initial, scopes, log, shared);
  const account = { ...placeOf(initial), authorizer, observer, log, tlsThreads };
  const gateway = new Gateway(account);
  const store = new DataLakeStore(account, gateway);
  let warnings: string[] = [];
  let containers: string[] | undefined;
  return {
    store,
    account,
    async check(prompt) {
      const { access } = authorizer;
      if (prompt) await signIn(authorizer, scopes, prompt);
      // Asked first, because the store would go on retrying a vault or an Entra ID that is out of reach.
      await authorizer.current();
      if (!access.source.container) {
        containers = await listContainers(account, gateway);
        return;
      }
      const notes = await store.check({ create: access.createFilesystem }).catch((error: unknown) => {
        const missing = error instanceof StoreError && isMissingContainer(error.azureCode);
        throw missing && !access.createFilesystem ? missingFilesystem(access, error) : error;
      });
      const fault = isReadOnly(access) ? undefined : await store.dfsFault();
      // Where nothing says that the account is hierarchical and DFS plainly refuses, the store does without it.
      if (fault && !account.dfsOptional && (store.hierarchical || fault.transient)) {
        const otherwise = 'Without it, mount with --read-only, or as wasbs://, where a rename is a copy.';
        throw new StoreError(fault.code, `${fault.message} ${otherwise}`, fault);
      }
      if (fault) notes.unshift(`${fault.message} Until then a rename is a copy, and an edit resets the file's ACL.`);
      warnings = notes;
    },
    warnings: () => warnings,
    containers: () => containers,
    update(access) {
      const samePlace = isDeepStrictEqual(placeOf(access), placeOf(initial));
      if (samePlace) authorizer.replace(access);
      return samePlace;
    },
    refresh: () => authorizer.refresh(),
    async sasExpiry() {
      if (authorizer.access.signIn !== 'sas') return undefined;
      const credential = await authorizer.credential();
      return credential.kind === 'sas' ? sasTime(credential.secret, 'se') : undefined;
    },
  };
}

function isReadOnly(access: Access): boolean {
  return 'readOnly' in access && access.readOnly === true;
}

function placeOf({ source, blobEndpoint, dfsEndpoint, apiVersion, hierarchical }: Access) {
  return {
    dfsOptional: !isDataLake(source) && hierarchical !== true,
    apiVersion,
    blobEndpoint,
    dfsEndpoint,
    container: source.container,
    folder: source.folder,
    hierarchical: hierarchical ?? (isOneLake(source.host) || undefined),
  };
}

/** The device-code logins that the mount needs: those of its vaults, and then its own. */
async function signIn(authorizer: RotatingAuthorizer, scopes: Scopes, prompt: Prompt): Promise<void> {
  for (const { scope } of Object.values(authorizer.access.options).flatMap(findReferences)) {
    await scopes.signIn(scope, prompt);
  }
  const credential = await authorizer.credential();
  if (credential.kind === 'device-code') await scopes.entra.signIn(credential, STORAGE_RESOURCE, prompt);
}

function missingFilesystem({ source }: Access, cause: StoreError): StoreError {
  return new StoreError(
    'ENOENT',
    `The ${isDataLake(source) ? 'filesystem' : 'container'} ${source.container} does not exist in the account ` +
      `${source.account}; check its name, or add --conf ${KEYS.createFilesystem}=true to create it.`,
    cause,
  );
}
