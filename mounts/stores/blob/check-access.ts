import { randomUUID } from 'node:crypto';
import pTimeout from 'p-timeout';
import type { Account } from '../azure/account.js';
import { isMissingContainer } from '../azure/azure-error.js';
import type { SendOptions } from '../azure/gateway.js';
import { hasCode, StoreError } from '../store-error.js';
import type { Container } from './container.js';
import { missingFolderNotes } from './missing-folder.js';

/** A user is waiting, so each request gets a few seconds and not a minute. */
const GIVE_UP_MS = 4000;
const DEADLINE_MS = 7500;

/** Rejects unless the container exists and the credential can at least read from it. Resolves to notes for the user. */
export function checkAccess(container: Container, create: boolean): Promise<string[]> {
  return promptly(container.account, (options) => probe(container, create, options));
}

/** For requests that a user waits on. */
export function promptly<Result>(account: Account, ask: (options: SendOptions) => Promise<Result>): Promise<Result> {
  const deadline = new AbortController();
  // The signal alone would not end a wait for a token.
  return pTimeout(ask({ giveUpMs: GIVE_UP_MS, signal: deadline.signal }), {
    milliseconds: DEADLINE_MS,
    fallback() {
      deadline.abort();
      const { host } = new URL(account.blobEndpoint);
      const message = `Cannot reach ${host}: signing in and the first request took too long. Check the network.`;
      throw new StoreError('EIO', message, { transient: true });
    },
  });
}

async function probe(container: Container, create: boolean, options: SendOptions): Promise<string[]> {
  const { folder, log } = container.account;
  const prefix = folder === '' ? '' : `${folder}/`;
  try {
    const { items, marker } = await container.list({ prefix, limit: 1 }, { ...options, probe: true });
    if (folder !== '' && items.length === 0 && marker === undefined)
      return await missingFolderNotes(container, options);
  } catch (error) {
    if (create && hasCode(error, 'ENOENT') && isMissingContainer(error.azureCode)) {
      await container.create(options).catch((failure: unknown) => {
        if (!hasCode(failure, 'EEXIST')) throw failure;
      });
    } else if (hasCode(error, 'EACCES')) {
      // Only a credential that may read is told that a blob does not exist. A refused HEAD has no body to say why.
      await container.head(prefix + randomUUID(), options).catch((failure: unknown) => {
        throw hasCode(failure, 'EACCES') ? error : failure;
      });
      log.warn('The credential can read files by their names, but cannot list folders.');
    } else {
      throw error;
    }
  }
  return [];
}
