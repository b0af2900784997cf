import type { Authorization } from './account.js';
import { StoreError } from '../store-error.js';
import type { AzureRequest } from './request.js';

/** These name a second path, which a SAS in the request's own URL does not cover. */
const SOURCE_HEADERS = ['x-ms-copy-source', 'x-ms-rename-source'];

/** The request with the credential in it. Never log the result. */
export async function authorize(request: AzureRequest, authorization: Authorization): Promise<AzureRequest> {
  switch (authorization.kind) {
    case 'anonymous':
      return request;
    case 'sas': {
      const headers = { ...request.headers };
      for (const name of request.hasOwnSource ? [] : SOURCE_HEADERS) {
        const source = headers[name];
        if (source !== undefined) headers[name] = withQuery(source, authorization.query);
      }
      return { ...request, url: withQuery(request.url, authorization.query), headers };
    }
    case 'bearer':
      if (!request.url.startsWith('https://')) {
        const { origin } = new URL(request.url);
        throw new StoreError('EACCES', `OAuth tokens need TLS, and ${origin} has none. Use an https:// endpoint.`);
      }
      return { ...request, headers: { ...request.headers, authorization: `Bearer ${authorization.token}` } };
    case 'shared-key':
      return (await import('./shared-key.js')).sign(request, authorization.account, authorization.key);
  }
}

export function withQuery(url: string, query: string): string {
  return `${url}${url.includes('?') ? '&' : '?'}${query}`;
}
