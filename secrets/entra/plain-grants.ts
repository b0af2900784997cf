/** Asking for a token where `@azure/identity` has no credential that serves. */
import {
  createHttpHeaders,
  createPipelineFromOptions,
  createPipelineRequest,
  type PipelineRequest,
  type PipelineResponse,
} from '@azure/core-rest-pipeline';
import { z } from 'zod';
import { unreachable, withDeadline } from '../outage.js';
import { CLIENT_OPTIONS } from '../transport.js';
import { failedReply, parseJson } from './exchange.js';
import type { AccessToken, Principal, TokenSource } from './principal.js';

const Grant = z.object({
  access_token: z.string().min(1),
  expires_in: z.coerce.number().positive(),
  expires_on: z.coerce.number().optional().catch(undefined),
  refresh_token: z.string().optional(),
});

/** Each grant brings a newer refresh token, which outlives the configured one for as long as the daemon runs. */
export function refreshTokenSource(
  { authority, tenant, clientId, secret }: Extract<Principal, { kind: 'refresh-token' }>,
  resource: string,
): TokenSource {
  let refreshToken = secret;
  return async () => {
    const service = `Entra ID at ${authority}`;
    const request = createPipelineRequest({
      url: `${authority}/${tenant}/oauth2/v2.0/token`,
      method: 'POST',
      headers: createHttpHeaders({ 'content-type': 'application/x-www-form-urlencoded' }),
      body: new URLSearchParams({
        grant_type: 'refresh_token',
        client_id: clientId,
        refresh_token: refreshToken,
        scope: `${resource}/.default offline_access`,
      }).toString(),
    });
    const grant = grantOf(service, await send(service, request));
    refreshToken = grant.refresh_token ?? refreshToken;
    return accessToken(grant);
  };
}

export function send(service: string, request: PipelineRequest, options = CLIENT_OPTIONS): Promise<PipelineResponse> {
  const pipeline = createPipelineFromOptions({ ...options, redirectOptions: { maxRetries: 0 } });
  return withDeadline(service, (abortSignal) =>
    pipeline
      .sendRequest(options.httpClient, Object.assign(request, { abortSignal }))
      .catch((error: unknown) => Promise.reject(unreachable(service, error))),
  );
}

export function grantOf(service: string, reply: PipelineResponse): z.infer<typeof Grant> {
  const grant = Grant.safeParse(parseJson(reply.bodyAsText));
  if (reply.status === 200 && grant.success) return grant.data;
  throw failedReply(service, reply.status, reply.bodyAsText);
}

/** The metadata service answers from its own cache, so only `expires_on` tells how much of the life is left. */
export function accessToken(grant: z.infer<typeof Grant>): AccessToken {
  const expiresOnTimestamp = grant.expires_on ? grant.expires_on * 1000 : Date.now() + grant.expires_in * 1000;
  return { token: grant.access_token, expiresOnTimestamp };
}
