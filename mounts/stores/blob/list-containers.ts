import type { Account } from '../azure/account.js';
import type { Gateway } from '../azure/gateway.js';
import { StoreError } from '../store-error.js';
import { promptly } from './check-access.js';
import { detached, walk } from './xml.js';

/** Each is a mount, with its own memory and its share of a restart's pause. */
const MOST_CONTAINERS = 1000;

/** The names of an account's containers, in order. */
export async function listContainers(account: Account, gateway: Gateway): Promise<string[]> {
  const names: string[] = [];
  let marker = '';
  do {
    const url = `${account.blobEndpoint}/?comp=list${marker && `&marker=${encodeURIComponent(marker)}`}`;
    const request = { method: 'GET', url, headers: { accept: 'application/xml' } } as const;
    const { body } = await promptly(account, (options) => gateway.send(request, options));
    marker = '';
    await walk(body, 'EnumerationResults', (element, parent, text) => {
      if (element === 'NextMarker') marker = text;
      else if (element === 'Name' && parent === 'Container') names.push(detached(text));
    });
    if (names.length > MOST_CONTAINERS) {
      const fix = 'mount those that you need one by one';
      throw new StoreError('EINVAL', `The account has over ${MOST_CONTAINERS} containers, which is the limit; ${fix}.`);
    }
  } while (marker);
  const odd = names.filter((name) => !/^[\w$-]{1,255}$/.test(name));
  if (odd.length > 0) account.log.warn({ containers: odd }, 'left out, since no storage URI can name them');
  return names.filter((name) => !odd.includes(name));
}
