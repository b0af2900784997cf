/**
 * The DFS requests that the store makes. A test holds them equal to the SDK's.
 *
 * The SDK cannot be shown a name or an address: its `move` does not encode the destination and drops the account from an
 * IP-style URL, and its clients resolve `..` and rewrite hosts.
 */
import type { Account } from '../azure/account.js';
import { encodeName } from '../azure/names.js';
import type { AzureRequest } from '../azure/request.js';
import type { Metadata } from '../blob/metadata.js';
import type { Properties } from '../blob/properties.js';
import { escapeApostrophes } from '../blob/requests.js';

type Headers = AzureRequest['headers'];

const pathOf = (account: Account, name: string): string =>
  `/${encodeURIComponent(account.container)}/${encodeName(name)}`;

const ifMatch = (etag: string | undefined): Headers => (etag === undefined ? {} : { 'if-match': etag });

export function dfsRequest(
  account: Account,
  method: AzureRequest['method'],
  name: string,
  query: string,
  headers: Headers = {},
): AzureRequest {
  const url = `${account.dfsEndpoint}${escapeApostrophes(pathOf(account, name))}?${query}`;
  return { method, url, headers: { accept: 'application/json', ...headers } };
}

/** Values are the bytes that came in Blob's headers. */
function propertiesHeader(metadata: Metadata): Headers {
  const pairs = Object.entries(metadata).map(([key, value]) => `${key}=${btoa(value)}`);
  return pairs.length > 0 ? { 'x-ms-properties': pairs.join(',') } : {};
}

export function getAccessControl(account: Account, name: string, etag?: string): AzureRequest {
  return dfsRequest(account, 'HEAD', name, 'action=getAccessControl', ifMatch(etag));
}

export function setAccessControl(
  account: Account,
  name: string,
  etag: string | undefined,
  fields: Headers,
): AzureRequest {
  return dfsRequest(account, 'PATCH', name, 'action=setAccessControl', { ...ifMatch(etag), ...fields });
}

/** The content headers and the metadata in one request. It clears those that it does not name. */
export function setProperties(
  account: Account,
  name: string,
  { headers, metadata, contentMd5, etag }: Properties,
): AzureRequest {
  return dfsRequest(account, 'PATCH', name, 'action=setProperties', {
    'if-match': etag,
    ...Object.fromEntries(Object.entries(headers).map(([key, value]) => [`x-ms-${key}`, value])),
    ...(contentMd5 && { 'x-ms-content-md5': contentMd5 }),
    ...propertiesHeader(metadata),
  });
}

/** Needs no permission on the path itself. */
export function getStatus(account: Account, name: string): AzureRequest {
  return dfsRequest(account, 'HEAD', name, 'action=getStatus');
}

/** Makes missing parents too. Without the condition it would wipe the metadata of a folder that is there. */
export function createDirectory(account: Account, name: string, metadata: Metadata): AzureRequest {
  return dfsRequest(account, 'PUT', name, 'resource=directory', {
    'if-none-match': '*',
    ...propertiesHeader(metadata),
  });
}

/** Never recursive, so it needs no continuation. It would delete a file just as well, which the ETag rules out. */
export function deleteEmptyDirectory(account: Account, name: string, etag: string): AzureRequest {
  return dfsRequest(account, 'DELETE', name, 'recursive=false&paginated=false', { 'if-match': etag });
}

/** With no `replaces`, the new name must be free. */
export function rename(account: Account, from: string, to: string, etag?: string, replaces?: string): AzureRequest {
  return dfsRequest(account, 'PUT', to, 'mode=legacy', {
    'x-ms-rename-source': pathOf(account, from),
    ...(etag !== undefined && { 'x-ms-source-if-match': etag }),
    ...(replaces === undefined ? { 'if-none-match': '*' } : { 'if-match': replaces }),
  });
}

export function continued(first: AzureRequest, token: string): AzureRequest {
  return { ...first, url: `${first.url}&continuation=${encodeURIComponent(token)}` };
}
