/**
 * A mount's credential, kept in step with the secrets that it refers to.
 *
 * The secrets are read again: before the next request, once a scope has changed; behind the requests, every minute; and
 * past every cache, when Azure or Entra ID refuses the credential. Values that turn out unchanged keep their signer, and
 * so their token. While a vault is out of reach the last values stay in use. A secret that is gone is not used again.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { findReferences } from '../../secrets/references.js';
import type { Scopes } from '../../secrets/scopes.js';
import { isOutage, SecretError } from '../../secrets/secret-error.js';
import { messageOf } from '../../base/thrown.js';
import type { Authorization, Authorizer } from '../stores/azure/account.js';
import type { Access } from '../definition/definition.js';
import { MountError } from '../definition/mount-error.js';
import { Options } from '../definition/options/options.js';
import { StoreError } from '../stores/store-error.js';
import { type Credential, readCredential } from '../definition/credentials/credential.js';
import { explainRejection, explainSignIn } from './explain.js';
import { type SharedSignIn, type Signer, signerFor } from './signers.js';

const REREAD_MS = 60_000;

interface Held {
  readonly access: Access;
  readonly credential: Credential;
  readonly signer: Signer;
  revision: number | undefined;
  readAt: number;
}

export class RotatingAuthorizer implements Authorizer {
  readonly #scopes: Scopes;
  readonly #log: Logger;
  readonly #shared: SharedSignIn | undefined;
  #access: Access;
  #held: Held | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();
  #nextRead: { fresh: boolean; readonly result: Promise<Held> } | undefined;

  constructor(access: Access, scopes: Scopes, log: Logger, shared?: SharedSignIn) {
    this.#shared = shared;
    this.#access = access;
    this.#scopes = scopes;
    this.#log = log;
  }

  get access(): Access {
    return this.#access;
  }

  replace(access: Access): void {
    if (!isDeepStrictEqual(access.options, this.#access.options)) this.#access = access;
  }

  refresh(): void {
    if (this.#held) this.#held.revision = undefined;
  }

  async credential(): Promise<Credential> {
    return (await this.#upToDate()).credential;
  }

  async current(): Promise<Authorization> {
    const held = await this.#upToDate();
    try {
      return await sign(held);
    } catch (error) {
      if (error instanceof StoreError && error.transient) throw error;
      const reread = await this.#read(true);
      if (reread === held) throw error;
      return sign(reread);
    }
  }

  async renew(used: Authorization): Promise<boolean> {
    (await this.#read(true)).signer.reject?.(used);
    return !isDeepStrictEqual(await this.current(), used);
  }

  explain(status: number, azureCode: string | undefined): string {
    const held = this.#held;
    if (!held) return `Azure refused the credential (HTTP ${status}), and its secret can no longer be read.`;
    return explainRejection(held.access, held.credential, status, azureCode);
  }

  async #upToDate(): Promise<Held> {
    const held = this.#held;
    if (held?.access !== this.#access || held.revision !== this.#scopes.revision) return this.#read(false);
    if (performance.now() - held.readAt >= REREAD_MS) {
      held.readAt = performance.now();
      this.#read(false).catch((error: Error) => this.#log.warn(error.message));
    }
    return held;
  }

  /** Callers share the next read to start, never one under way: that may have begun before the change they saw. */
  #read(fresh: boolean): Promise<Held> {
    if (!this.#nextRead) {
      const result = this.#lastRead.then(() => {
        const wanted = this.#nextRead?.fresh ?? false;
        this.#nextRead = undefined;
        return this.#resolve(wanted);
      });
      this.#nextRead = { fresh, result };
      this.#lastRead = result.catch(() => undefined);
    }
    this.#nextRead.fresh ||= fresh;
    return this.#nextRead.result;
  }

  async #resolve(fresh: boolean): Promise<Held> {
    const access = this.#access;
    const stamp = { revision: this.#scopes.revision, readAt: performance.now() };
    const previous = this.#held?.access === access ? this.#held : undefined;
    try {
      const credential = await resolveCredential(access, this.#scopes, fresh);
      if (previous && isDeepStrictEqual(previous.credential, credential)) return Object.assign(previous, stamp);
      const signer = signerFor(credential, access, this.#scopes.entra, this.#log, this.#shared);
      return (this.#held = { access, credential, signer, ...stamp });
    } catch (error) {
      if (previous && isOutage(error)) return Object.assign(previous, stamp);
      this.#held = undefined;
      throw asStoreError(error);
    }
  }
}

/** The options are read a second time, so that a value from a secret is cleaned and checked as a typed one is. */
async function resolveCredential({ source, options }: Access, scopes: Scopes, fresh: boolean): Promise<Credential> {
  const resolved = await Promise.all(
    Object.entries(options).map(async ([key, written]): Promise<[string, string]> => {
      const value = await scopes.resolve(written, { fresh });
      if (findReferences(value).length === 0) return [key, value];
      throw new MountError(`The secret for ${key} holds another secret reference; store the value itself.`);
    }),
  );
  return readCredential(new Options(source, Object.fromEntries(resolved), options));
}

async function sign({ access, credential, signer }: Held): Promise<Authorization> {
  try {
    return await signer.current();
  } catch (error) {
    if (!(error instanceof SecretError) || isOutage(error)) throw asStoreError(error);
    throw new StoreError('EACCES', explainSignIn(access, credential, error.message));
  }
}

function asStoreError(error: unknown): StoreError {
  const message = messageOf(error);
  if (isOutage(error)) return new StoreError('EIO', message, { transient: true });
  return new StoreError(error instanceof SecretError || error instanceof MountError ? 'EACCES' : 'EIO', message);
}
