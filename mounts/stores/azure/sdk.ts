/**
 * The SDKs spell requests, and `Gateway` sends them.
 *
 * A client that is built on `sdkPipeline` validates its arguments and serializes a request as usual, and stops there.
 * That leaves out what the SDKs get wrong for a filesystem (slow retries, no time-out on a body, metadata keys in lower
 * case) and the decoding of replies, which is most of their CPU time.
 */
import type { PipelineRequest } from '@azure/core-rest-pipeline';
import { BlobServiceClient, newPipeline, type Pipeline } from '@azure/storage-blob';
import { IGNORE_PROXY_VARIABLES } from '../../../base/proxy.js';
import type { AzureRequest } from './request.js';

/** Carries a finished request out of the SDK. */
class Spelled extends Error {
  constructor(readonly request: PipelineRequest) {
    super('This client only spells requests: pass its calls to spell().');
  }
}

/** All clients of one `Pipeline` share its policies, which only a subclass can reach. */
class PolicyEditor extends BlobServiceClient {
  stopAfterSerializing(): void {
    const policies = this.storageClientContext.pipeline;
    for (const { name } of policies.getOrderedPolicies()) {
      if (name !== 'serializationPolicy') policies.removePolicy({ name });
    }
    policies.addPolicy(
      { name: 'spell', sendRequest: (request) => Promise.reject(new Spelled(request)) },
      { afterPhase: 'Sign' },
    );
  }
}

/** For Blob and Data Lake clients alike. It holds no credential and opens no connection. */
export const sdkPipeline: Pipeline = newPipeline(undefined, IGNORE_PROXY_VARIABLES);
new PolicyEditor('https://unused.invalid', sdkPipeline).stopAfterSerializing();

/** The first request of a call on a client of `sdkPipeline`, without its body. */
export async function spell(call: Promise<unknown>): Promise<AzureRequest> {
  try {
    await call;
  } catch (error) {
    if (!(error instanceof Spelled)) throw error;
    const headers: Record<string, string> = {};
    for (const [name, value] of error.request.headers) {
      headers[name.startsWith('x-ms-meta-') ? name : name.toLowerCase()] = value;
    }
    return { method: error.request.method, url: error.request.url, headers };
  }
  throw new Error('The call made no request.');
}
