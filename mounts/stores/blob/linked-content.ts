/** A blob as the source of Put Block From URL, by which a copy can replace a file in one step, and cross containers. */
import { DerivedSas } from '../azure/derived-sas.js';
import { withQuery } from '../azure/authorize.js';
import { StoreError } from '../store-error.js';
import type { Content, FileVersion } from '../store.js';
import type { Container } from './container.js';

export function linkedContent(container: Container, name: string, { etag, size }: FileVersion): Content {
  const { account } = container;
  const unfetchable = (): StoreError => new StoreError('EXDEV', `Azure cannot fetch ${container.quote(name)} itself.`);
  return {
    size,
    spans: (range) => [{ ...range, origin: 'written' }],
    fingerprint: () => etag,
    read: () => Promise.reject(unfetchable()),
    async source({ offset, length }) {
      const [own, url] = [await account.authorizer.current(), container.urlOf(name)];
      // A key signs only the request itself.
      const used =
        own.kind === 'shared-key'
          ? await new DerivedSas(own.account, own.key, account.container, account.apiVersion).current()
          : own;
      if (used.kind === 'bearer' && !url.startsWith('https://')) throw unfetchable();
      return {
        'x-ms-copy-source': used.kind === 'sas' ? withQuery(url, used.query) : url,
        ...(used.kind === 'bearer' && { 'x-ms-copy-source-authorization': `Bearer ${used.token}` }),
        'x-ms-source-if-match': etag,
        'x-ms-source-range': `bytes=${offset}-${offset + length - 1}`,
      };
    },
  };
}
