import { DeviceCodeCredential, deserializeAuthenticationRecord, serializeAuthenticationRecord } from '@azure/identity';
import { withDeadline } from '../outage.js';
import { printable } from '../../base/printable.js';
import { isOutage, SecretError } from '../secret-error.js';
import { Exchange } from './exchange.js';
import type { AccessToken, MachineIdentity, Prompt } from './principal.js';
import { keptIn } from './token-caches.js';

/** All that a login is, as MSAL serializes it. It is a credential. */
export interface LoginState {
  account: string | undefined;
  text: string | undefined;
}

/** A user's login by device code. It lives in memory, and only `signIn` ever waits for the user: a read never does. */
export class DeviceLogin {
  readonly #state: LoginState;
  readonly #service: string;
  readonly #exchange: Exchange;
  readonly #credential: DeviceCodeCredential;
  readonly #prompts = new Set<Prompt>();
  #instruction: string | undefined;
  #signingIn: Promise<void> | undefined;

  constructor({ authority, tenant = process.env['AZURE_TENANT_ID'], clientId }: MachineIdentity, state: LoginState) {
    this.#state = state;
    this.#service = `Entra ID at ${authority}`;
    this.#exchange = new Exchange(authority);
    this.#credential = new DeviceCodeCredential({
      ...this.#exchange.options,
      ...(tenant && { tenantId: tenant }),
      ...(clientId && { clientId }),
      ...(state.account && { authenticationRecord: deserializeAuthenticationRecord(state.account) }),
      tokenCachePersistenceOptions: keptIn(state),
      disableAutomaticAuthentication: true,
      userPromptCallback: ({ message }) => {
        this.#instruction = printable(message, 400);
        for (const prompt of this.#prompts) prompt(this.#instruction);
      },
    });
  }

  async token(resource: string): Promise<AccessToken> {
    try {
      return await withDeadline(this.#service, () => this.#credential.getToken(`${resource}/.default`));
    } catch (error) {
      const failure = this.#exchange.explain(error);
      if (isOutage(failure)) throw failure;
      throw new SecretError(
        'PERMISSION_DENIED',
        'Nobody is signed in by device code, as after a restart of the daemon; run dbfs refresh-mounts to sign in.',
      );
    }
  }

  /** A second caller is shown the code that is already waiting. */
  async signIn(resource: string, prompt: Prompt): Promise<void> {
    try {
      await this.token(resource);
      return;
    } catch (error) {
      if (isOutage(error)) throw error;
    }
    this.#prompts.add(prompt);
    if (this.#instruction) prompt(this.#instruction);
    await (this.#signingIn ??= this.#authenticate(resource));
  }

  async #authenticate(resource: string): Promise<void> {
    try {
      const account = await this.#credential.authenticate(`${resource}/.default`);
      this.#state.account = account && serializeAuthenticationRecord(account);
    } catch (error) {
      throw this.#exchange.explain(error);
    } finally {
      this.#prompts.clear();
      this.#instruction = this.#signingIn = undefined;
    }
  }
}
