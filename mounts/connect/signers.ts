import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { Entra } from '../../secrets/entra/entra.js';
import type { Principal, TokenSource } from '../../secrets/entra/principal.js';
import { RenewedToken } from '../../secrets/entra/renewed-token.js';
import { isOutage } from '../../secrets/secret-error.js';
import type { Authorization } from '../stores/azure/account.js';
import type { Access } from '../definition/definition.js';
import { isDataLake } from '../definition/source.js';
import type { Credential } from '../definition/credentials/credential.js';
import { DerivedSas } from '../stores/azure/derived-sas.js';

/** The audience of storage tokens, in every cloud and for OneLake. */
export const STORAGE_RESOURCE = 'https://storage.azure.com';

const PAUSE_AFTER_REFUSAL_MS = 5000;

/** Turns one resolved credential into what requests carry. A rotated credential gets a new signer. */
export interface Signer {
  current(): Promise<Authorization>;
  reject?(used: Authorization): void;
}

/** The latest token's signer among the containers of one account, so that they sign in once. */
export interface SharedSignIn {
  latest?: { readonly principal: Principal; readonly signer: Signer };
}

export function signerFor(
  credential: Credential,
  access: Access,
  entra: Entra,
  log: Logger,
  shared: SharedSignIn = {},
): Signer {
  const fixed = (authorization: Authorization): Signer => ({ current: () => Promise.resolve(authorization) });
  const account = access.source.account.replace(/-secondary$/, '');
  switch (credential.kind) {
    case 'anonymous':
      return fixed({ kind: 'anonymous' });
    case 'sas':
      return fixed({ kind: 'sas', query: credential.secret });
    case 'account-key':
      if (isDataLake(access.source)) return fixed({ kind: 'shared-key', account, key: credential.secret });
      return new DerivedSas(
        account,
        credential.secret,
        access.createFilesystem || !access.source.container ? undefined : access.source.container,
        access.apiVersion,
      );
    default:
      if (!shared.latest || !isDeepStrictEqual(shared.latest.principal, credential)) {
        shared.latest = { principal: credential, signer: bearer(credential, entra, log) };
      }
      return shared.latest.signer;
  }
}

function bearer(principal: Principal, entra: Entra, log: Logger): Signer {
  const source = entra.tokenSource(principal, STORAGE_RESOURCE);
  const token = new RenewedToken('secret' in principal ? pausedAfterRefusal(source) : source, log);
  return {
    current: async () => ({ kind: 'bearer', token: (await token.current()).token }),
    reject: (used) => used.kind === 'bearer' && token.reject(used.token),
  };
}

/** A program that keeps reading would otherwise send a wrong password until Entra ID locks the account. */
function pausedAfterRefusal(source: TokenSource): TokenSource {
  let refused: { error: unknown; until: number } | undefined;
  return async () => {
    if (refused && performance.now() < refused.until) throw refused.error;
    try {
      return await source();
    } catch (error) {
      if (!isOutage(error)) refused = { error, until: performance.now() + PAUSE_AFTER_REFUSAL_MS };
      throw error;
    }
  };
}
