import type { SecretClient } from '@azure/keyvault-secrets';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { z } from 'zod';
import { cloudOf, defaultAuthority } from './clouds.js';
import type { Entra } from './entra/entra.js';
import type { MachineIdentity, Prompt } from './entra/principal.js';
import { RenewedToken } from './entra/renewed-token.js';
import { busyOrDown, unreachable, withDeadline } from './outage.js';
import type { SecretListing } from './local-secrets.js';
import { printable } from '../base/printable.js';
import type { VaultBackend } from './scope-definition.js';
import { missingSecret, SecretError } from './secret-error.js';

const CACHE_MS = 30_000;

const Refusal = z.object({ statusCode: z.number(), message: z.string() });

/** The secrets of one scope in Azure Key Vault: read-only, and held only in memory. */
export class KeyVault {
  readonly #scope: string;
  readonly #url: URL;
  readonly #identity: MachineIdentity;
  readonly #entra: Entra;
  readonly #log: Logger;
  readonly #token: RenewedToken;
  readonly #values = new LRUCache<string, Promise<Buffer>>({ max: 1000, ttl: CACHE_MS });
  #client: SecretClient | undefined;

  constructor(scope: string, backend: VaultBackend, entra: Entra, log: Logger) {
    this.#scope = scope;
    this.#url = new URL(backend.url);
    this.#identity = {
      kind: backend.identity,
      clientId: backend.clientId,
      authority: defaultAuthority(this.#url.hostname),
    };
    this.#entra = entra;
    this.#log = log;
    this.#token = new RenewedToken(entra.tokenSource(this.#identity, this.#resource), log);
  }

  get #resource(): string {
    return `https://${cloudOf(this.#url.hostname).vaultSuffix}`;
  }

  signIn(prompt: Prompt): Promise<void> {
    return this.#entra.signIn(this.#identity, this.#resource, prompt);
  }

  forget(): void {
    this.#values.clear();
  }

  get(key: string, fresh: boolean): Promise<Buffer> {
    const name = key.toLowerCase();
    const cached = fresh ? undefined : this.#values.get(name);
    if (cached) return cached;
    const value = this.#fetch(key);
    this.#values.set(name, value);
    value.catch(() => this.#values.peek(name) === value && this.#values.delete(name));
    return value;
  }

  /** A pager that has failed says that it is done, so a listing that is tried again starts over. */
  list(): Promise<SecretListing[]> {
    return this.#call(async (client) => {
      const secrets: SecretListing[] = [];
      const pages = client.listPropertiesOfSecrets().byPage();
      for (;;) {
        const page = await this.#inTime(() => pages.next());
        if (page.done) return secrets.sort((a, b) => a.key.localeCompare(b.key));
        secrets.push(...page.value.map(({ name, updatedOn }) => ({ key: name, updatedMs: updatedOn?.getTime() ?? 0 })));
      }
    });
  }

  async check(): Promise<void> {
    await this.#call((client) =>
      this.#inTime((abortSignal) => client.listPropertiesOfSecrets({ abortSignal }).byPage().next()),
    );
  }

  async #fetch(key: string): Promise<Buffer> {
    if (!/^[0-9a-z-]{1,127}$/i.test(key)) {
      throw missingSecret(this.#scope, key, ' (names in Key Vault have only letters, digits and "-")');
    }
    const get = (client: SecretClient) => this.#inTime((abortSignal) => client.getSecret(key, { abortSignal }));
    const { value } = await this.#call(get, key);
    if (value !== undefined) return Buffer.from(value);
    const message = `Key Vault ${this.#url.origin} answered without the value of ${key}; try again.`;
    throw new SecretError('TEMPORARILY_UNAVAILABLE', message);
  }

  #inTime<T>(request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withDeadline(`Key Vault ${this.#url.origin}`, request);
  }

  async #call<T>(request: (client: SecretClient) => Promise<T>, key?: string, retried = false): Promise<T> {
    const client = await this.#connect();
    // Asked first, so that a slow or failed sign-in is not blamed on the vault.
    const { token } = await this.#token.current();
    try {
      return await request(client);
    } catch (error) {
      const refusal = Refusal.safeParse(error).data;
      if (refusal?.statusCode === 401 && !retried) {
        this.#token.reject(token);
        // The client keeps its own copy of the token.
        this.#client = undefined;
        return this.#call(request, key, true);
      }
      const failure = error instanceof SecretError ? error : this.#explain(refusal, error, key);
      this.#log.warn({ scope: this.#scope, status: refusal?.statusCode }, failure.message);
      throw failure;
    }
  }

  #explain(refusal: z.infer<typeof Refusal> | undefined, error: unknown, key: string | undefined): SecretError {
    const vault = `Key Vault ${this.#url.origin}`;
    if (!refusal) return unreachable(vault, error);
    const { statusCode: status, message } = refusal;
    if (status === 404 && key) return missingSecret(this.#scope, key);
    const outage = busyOrDown(vault, status);
    if (outage) return outage;
    const what = key ? `the secret with scope: ${this.#scope} and key: ${key}` : `the secrets of scope ${this.#scope}`;
    if (/disabled secret/i.test(message)) {
      return new SecretError('PERMISSION_DENIED', `${vault} has disabled ${what}; enable it, or add a new version.`);
    }
    const fix =
      status === 403
        ? 'give the identity the role Key Vault Secrets User (or Get and List in an access policy), and check the firewall'
        : "check the address, and that the identity belongs to the vault's tenant";
    const cause = printable(message.split(/\r?\n/)[0] ?? '');
    return new SecretError('PERMISSION_DENIED', `${vault} refused to give ${what} (HTTP ${status}: ${cause}); ${fix}.`);
  }

  async #connect(): Promise<SecretClient> {
    const { SecretClient } = await import('@azure/keyvault-secrets');
    const { CLIENT_OPTIONS } = await import('./transport.js');
    return (this.#client ??= new SecretClient(
      this.#url.origin,
      { getToken: () => this.#token.current() },
      {
        ...CLIENT_OPTIONS,
        // A vault on loopback cannot be in the domain that its challenge names.
        disableChallengeResourceVerification: /^(localhost|127(\.\d+){3}|\[::1\])$/.test(this.#url.hostname),
      },
    ));
  }
}
