import type { TokenCredentialOptions } from '@azure/identity';
import type { PipelineRequest, PipelineResponse } from '@azure/core-rest-pipeline';
import { z } from 'zod';
import { CLOUDS } from '../clouds.js';
import { busyOrDown, REPLY_TIMEOUT_MS, unreachable } from '../outage.js';
import { SecretError } from '../secret-error.js';
import { messageOf } from '../../base/thrown.js';
import { CLIENT_OPTIONS } from '../transport.js';
import { refusal } from './refusal.js';

const ErrorBody = z.object({ error_description: z.string() });

/**
 * Watches the SDK's requests, because its errors drop the cause: a refused connection, a bad certificate and an unknown
 * tenant all come out as "endpoints_resolution_error".
 */
export class Exchange {
  readonly options: TokenCredentialOptions & { disableInstanceDiscovery: boolean };
  #failure: SecretError | undefined;

  constructor(authority: string) {
    if (!authority.startsWith('https://')) {
      throw new SecretError('INVALID_PARAMETER_VALUE', 'Tokens need TLS, so AZURE_AUTHORITY_HOST must be https://.');
    }
    this.options = {
      ...CLIENT_OPTIONS,
      httpClient: { sendRequest: (request) => this.#send(request) },
      authorityHost: authority,
      // Discovery would ask the public cloud about an authority that it does not know.
      disableInstanceDiscovery: !CLOUDS.some((cloud) => cloud.authority === authority),
    };
  }

  async #send(request: PipelineRequest): Promise<PipelineResponse> {
    const service = `Entra ID at ${new URL(request.url).origin}`;
    request.timeout = REPLY_TIMEOUT_MS;
    const reply = await CLIENT_OPTIONS.httpClient.sendRequest(request).catch((error: unknown) => {
      this.#failure = unreachable(service, error);
      throw error;
    });
    this.#failure = reply.status < 400 ? undefined : failedReply(service, reply.status, reply.bodyAsText);
    return reply;
  }

  explain(error: unknown): SecretError {
    const failure = this.#failure;
    this.#failure = undefined;
    if (error instanceof SecretError) return error;
    return failure ?? refusal(messageOf(error));
  }
}

export function failedReply(service: string, status: number, body: string | null | undefined): SecretError {
  const outage = busyOrDown(service, status);
  if (outage) return outage;
  const described = ErrorBody.safeParse(parseJson(body)).data?.error_description;
  return refusal(described ?? `${service} answered HTTP ${status} with no token`);
}

export function parseJson(body: string | null | undefined): unknown {
  try {
    return JSON.parse(body ?? '');
  } catch {
    return undefined;
  }
}
