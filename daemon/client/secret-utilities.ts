import { SECRETS_ROUTE } from '../protocol.js';
import { printHelp } from './help.js';
import type { WithDaemon } from './transport.js';

export interface SecretMetadata {
  readonly key: string;
}

export interface SecretScope {
  readonly name: string;
}

/** `dbutils.secrets`. */
export class SecretUtilities {
  readonly #daemon: WithDaemon;

  constructor(daemon: WithDaemon) {
    this.#daemon = daemon;
  }

  /** For a mount, pass `{{secrets/SCOPE/KEY}}` instead of this value, so that the mount follows the secret's rotation. */
  async get(scope: string, key: string): Promise<string> {
    return Buffer.from(await this.getBytes(scope, key)).toString();
  }

  async getBytes(scope: string, key: string): Promise<Uint8Array> {
    const { value } = await this.#daemon((daemon) =>
      daemon.get<{ value: string }>(`${SECRETS_ROUTE}/get`, { scope, key }),
    );
    return Buffer.from(value, 'base64');
  }

  async list(scope: string): Promise<SecretMetadata[]> {
    const { secrets = [] } = await this.#daemon((daemon) =>
      daemon.get<{ secrets?: SecretMetadata[] }>(`${SECRETS_ROUTE}/list`, {
        scope,
      }),
    );
    return secrets.map(({ key }) => ({ key }));
  }

  async listScopes(): Promise<SecretScope[]> {
    const { scopes = [] } = await this.#daemon((daemon) =>
      daemon.get<{ scopes?: SecretScope[] }>(`${SECRETS_ROUTE}/scopes/list`),
    );
    return scopes.map(({ name }) => ({ name }));
  }

  help(method?: string): void {
    printHelp('dbutils.secrets', method);
  }
}
