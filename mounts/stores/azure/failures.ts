/** The sentences that users read when a request fails. None quotes a URL, since a URL can hold a SAS. */
import { codeOf, messageOf } from '../../../base/thrown.js';
import type { Account, Authorization } from './account.js';
import { StoreError } from '../store-error.js';
import type { ConnectionError } from './attempt.js';
import { isDfsRequest } from './billing.js';
import {
  AzureError,
  azureCodeOf,
  interpret,
  isMissingContainer,
  rejectsCredential,
  statusText,
} from './azure-error.js';
import { header, type AzureRequest, type Reply } from './request.js';
import { isRetriable } from './retry-policy.js';

const NETWORK_CAUSES = new Map([
  ['ECONNREFUSED', 'the connection was refused'],
  ['ECONNRESET', 'the connection was cut'],
  ['EPIPE', 'the connection was cut'],
  ['ENOTFOUND', 'no host has that name'],
  ['EAI_AGAIN', 'its name could not be looked up'],
  ['ETIMEDOUT', 'it did not answer in time'],
]);

/** Its `nameOf`, quoted so that no name can act on a terminal. */
export function subjectOf(account: Account, request: AzureRequest): string {
  return JSON.stringify(nameOf(account, request));
}

/** The container and the path that a request is about. */
export function nameOf(account: Account, request: AzureRequest): string {
  const [address = ''] = request.url.split('?', 1);
  const endpoint = [account.blobEndpoint, account.dfsEndpoint].find((start) => address.startsWith(`${start}/`));
  const path = endpoint === undefined ? new URL(address).pathname : address.slice(endpoint.length);
  return decodeURIComponent(path.slice(1));
}

export function refusal(
  account: Account,
  request: AzureRequest,
  reply: Reply,
  used: Authorization,
  repeated: boolean,
): AzureError {
  const { status } = reply;
  const azureCode = azureCodeOf(reply);
  const details = { azureCode, requestId: header(reply, 'x-ms-request-id'), transient: isRetriable(status) };
  const { host } = new URL(request.url);
  const error = (...[code, message]: ReturnType<typeof interpret>): AzureError =>
    new AzureError(code, message, details, status, repeated);

  if (status === 407) {
    return error(
      'EIO',
      `The proxy on the way to ${host} wants a login. Set HTTPS_PROXY to http://USER:PASSWORD@HOST:PORT.`,
    );
  }
  // A proxy's 403 says nothing about the credential, nor a web server's 404 about the file.
  if (azureCode === undefined && details.requestId === undefined && [401, 403, 404].includes(status)) {
    return error(
      'EIO',
      `Something other than Azure Storage answered ${status} for ${host}. Check the endpoint and the proxy.`,
    );
  }
  // Azure does not tell strangers whether a private container exists.
  const hidden = used.kind === 'anonymous' && azureCode === 'ResourceNotFound';
  if (hidden || rejectsCredential(status, azureCode)) {
    const hint = azureCode === 'AuthorizationFailure' ? ` ${privateEndpointHint(account, request)}` : '';
    return error('EACCES', account.authorizer.explain(status, azureCode) + hint);
  }
  if (details.transient) {
    return error('EIO', `${host} keeps answering ${statusText(status, azureCode)}. Try again later.`);
  }
  if (isMissingContainer(azureCode)) {
    return error(
      'ENOENT',
      `The container "${account.container}" does not exist at ${host}. Check its name, or create it.`,
    );
  }
  return error(...interpret(status, azureCode, subjectOf(account, request)));
}

/** Without one, the name leads to the public address, where the firewall refuses. */
function privateEndpointHint({ blobEndpoint, dfsEndpoint }: Account, request: AzureRequest): string {
  const isDfs = request.url.startsWith(`${dfsEndpoint}/`) && (dfsEndpoint !== blobEndpoint || isDfsRequest(request));
  const service = isDfs ? 'dfs' : 'blob';
  return `In a private network, ${new URL(request.url).host} needs a private endpoint of the sub-resource "${service}".`;
}

export function connectionFailure(request: AzureRequest, { code }: ConnectionError): StoreError {
  const { host } = new URL(request.url);
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    return new StoreError(
      'EIO',
      `The TLS certificate of ${host} is not trusted (${code}). For a private authority, set NODE_EXTRA_CA_CERTS.`,
    );
  }
  const cause = NETWORK_CAUSES.get(code) ?? (code === 'EPROTO' ? 'it does not speak TLS' : 'the connection failed');
  return new StoreError('EIO', `Cannot reach ${host}: ${cause} (${code}). Check the address and the network.`, {
    transient: true,
  });
}

export function otherFailure(error: unknown): StoreError {
  if (error instanceof StoreError) return error;
  if (error instanceof Error && error.name === 'AbortError') return new StoreError('EIO', 'The request was cancelled.');
  const code = codeOf(error);
  const message = `The request failed: ${messageOf(error)}`;
  return new StoreError(code === 'ESTALE' || code === 'ENOSPC' ? code : 'EIO', message);
}
