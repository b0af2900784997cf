/** Lets the Blob and Data Lake SDKs send through a `Gateway`, which has the credential, the connections and the retries. */
import { toHttpHeadersLike } from '@azure/core-http-compat';
import { createHttpHeaders } from '@azure/core-rest-pipeline';
import { newPipeline, type IHttpClient, type Pipeline, type WebResource } from '@azure/storage-blob';
import { IGNORE_PROXY_VARIABLES } from '../../../base/proxy.js';
import { header, type AzureRequest, type Reply } from './request.js';

/** What the SDK says of itself and of the body. The gateway sets its own. */
const LEFT_TO_THE_GATEWAY = new Set(['user-agent', 'x-ms-client-request-id', 'x-ms-version', 'content-length']);

/** A client on this pipeline hands each request to `send`, and decodes the reply. What `send` throws, the call throws. */
export function pipelineThrough(send: (request: AzureRequest) => Promise<Reply>): Pipeline {
  const httpClient: IHttpClient = {
    async sendRequest(request) {
      const reply = await send(toAzureRequest(request));
      const headers = createHttpHeaders();
      for (const name in reply.headers) headers.set(name, header(reply, name) ?? '');
      return { request, status: reply.status, headers: toHttpHeadersLike(headers), bodyAsText: reply.body.toString() };
    },
  };
  return newPipeline(undefined, { ...IGNORE_PROXY_VARIABLES, httpClient, retryOptions: { maxTries: 1 } });
}

function toAzureRequest(request: WebResource): AzureRequest {
  const headers: Record<string, string> = {};
  for (const { name, value } of request.headers.headersArray()) {
    const key = name.startsWith('x-ms-meta-') ? name : name.toLowerCase();
    if (!LEFT_TO_THE_GATEWAY.has(key)) headers[key] = value;
  }
  const body: unknown = request.body;
  const bytes = typeof body === 'string' ? Buffer.from(body) : body;
  return { method: request.method, url: request.url, headers, ...(Buffer.isBuffer(bytes) && { body: bytes }) };
}
