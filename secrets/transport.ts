/**
 * How requests reach Entra ID, Key Vault and the managed identity service.
 *
 * Each has a connection of its own. They are rare, and one that was kept for the next may have been forgotten by a firewall.
 */
import { createDefaultHttpClient, type HttpClient } from '@azure/core-rest-pipeline';
import { agentFor } from '../base/agents.js';
import { IGNORE_PROXY_VARIABLES } from '../base/proxy.js';

export function httpClientWith(newAgent: typeof agentFor): HttpClient {
  return {
    async sendRequest(request) {
      request.agent = newAgent(new URL(request.url));
      return createDefaultHttpClient().sendRequest(request);
    },
  };
}

/** For an SDK's client or pipeline. */
export const CLIENT_OPTIONS = {
  ...IGNORE_PROXY_VARIABLES,
  httpClient: httpClientWith(agentFor),
  // The SDK's own waits add up to many seconds. Callers ride out longer outages on what they already hold.
  retryOptions: { maxRetries: 2, retryDelayInMs: 100, maxRetryDelayInMs: 500 },
};
