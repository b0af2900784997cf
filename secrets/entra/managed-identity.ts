/** Tokens of the machine's managed identity. Its service is on the machine itself, so no proxy may come in between. */
import { createHttpHeaders, createPipelineRequest, type HttpClient } from '@azure/core-rest-pipeline';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { agentFor, directAgent } from '../../base/agents.js';
import { isOwnAuthority } from '../clouds.js';
import { SecretError } from '../secret-error.js';
import { CLIENT_OPTIONS, httpClientWith } from '../transport.js';
import { accessToken, grantOf, send } from './plain-grants.js';
import type { MachineIdentity, TokenSource } from './principal.js';

const METADATA_ORIGIN = 'http://169.254.169.254';
/** They fit into the time that one reply may take. Whoever needs the token rides out a longer outage. */
const WAITS_MS = [250, 500, 1000, 2000];

/** It answers 404 and 410 while it is being updated. */
const isTransient = (status: number): boolean => [404, 410, 429].includes(status) || status >= 500;

/** On AKS the SDK exchanges a token with Entra ID instead, which is reached as usual. */
const client = httpClientWith((url) => (isOwnAuthority(url.origin) ? agentFor(url) : directAgent(url)));

const retryingClient: HttpClient = {
  async sendRequest(request) {
    for (const wait of WAITS_MS) {
      const reply = await client.sendRequest(request);
      if (!isTransient(reply.status)) return reply;
      await sleep(Math.min(2000, Math.max(wait, 1000 * Number(reply.headers.get('retry-after')) || 0)));
    }
    return client.sendRequest(request);
  },
};

export const IDENTITY_SERVICE_OPTIONS = {
  ...CLIENT_OPTIONS,
  httpClient: retryingClient,
  retryOptions: { ...CLIENT_OPTIONS.retryOptions, maxRetries: 0 },
};

/** App Service, Container Apps, Arc, Cloud Shell and AKS each have a protocol of their own, which is left to the SDK. */
export function usesMetadataService({ endpoint }: MachineIdentity): boolean {
  const marks = ['IDENTITY_ENDPOINT', 'MSI_ENDPOINT', 'AZURE_FEDERATED_TOKEN_FILE'];
  return endpoint !== undefined || !(marks.some((name) => process.env[name]) || existsSync('/opt/azcmagent/bin/himds'));
}

/** The SDK takes this service's address once for the whole process, and hides why a request to it failed. */
export function metadataTokenSource({ endpoint, clientId }: MachineIdentity, resource: string): TokenSource {
  const origin = process.env['AZURE_POD_IDENTITY_AUTHORITY_HOST'] || METADATA_ORIGIN;
  const url = endpoint === undefined ? new URL('/metadata/identity/oauth2/token', origin) : new URL(endpoint);
  url.searchParams.set('api-version', '2018-02-01');
  // It becomes the token's audience as it is, and Key Vault refuses one with a final slash.
  url.searchParams.set('resource', resource);
  if (clientId) url.searchParams.set('client_id', clientId);
  const service = `The managed identity service at ${url.origin}`;
  return async () => {
    const headers = createHttpHeaders({ metadata: 'true' });
    const request = createPipelineRequest({ url: url.href, allowInsecureConnection: true, headers });
    const reply = await send(service, request, IDENTITY_SERVICE_OPTIONS).catch(() => {
      const fix = 'if this is not an Azure machine, choose another --identity';
      throw new SecretError('TEMPORARILY_UNAVAILABLE', `${service} cannot be reached; ${fix}.`);
    });
    if (isTransient(reply.status)) {
      throw new SecretError(
        'TEMPORARILY_UNAVAILABLE',
        `${service} is busy or down (HTTP ${reply.status}); try again later.`,
      );
    }
    if (/multiple user.assigned/i.test(reply.bodyAsText ?? '')) {
      throw new SecretError(
        'PERMISSION_DENIED',
        'This machine has several managed identities; name one with --client-id.',
      );
    }
    return accessToken(grantOf(service, reply));
  };
}
