/** Signs a request with an account key. Only a mount that has one loads this, and the SDK with it. */
import { createHttpHeaders, createPipelineRequest } from '@azure/core-rest-pipeline';
import { storageSharedKeyCredentialPolicy } from '@azure/storage-common';
import type { AzureRequest } from './request.js';

export async function sign(request: AzureRequest, accountName: string, key: string): Promise<AzureRequest> {
  const headers = createHttpHeaders(request.headers);
  await storageSharedKeyCredentialPolicy({ accountName, accountKey: Buffer.from(key, 'base64') }).sendRequest(
    createPipelineRequest({ url: request.url, method: request.method, headers }),
    (signed) => Promise.resolve({ request: signed, status: 0, headers }),
  );
  return { ...request, headers: headers.toJSON({ preserveCase: true }) };
}
