import { expect } from 'vitest';
import type { AzureRequest } from '../../../mounts/stores/azure/request.js';
import { pipelineThrough } from '../../../mounts/stores/azure/sdk-pipeline.js';

/** A client on this pipeline sends nothing: its call fails with the request. */
export const sdkPipeline = pipelineThrough((request) => Promise.reject(Object.assign(new Error(), { sent: request })));

/** Bodies are not compared. */
export async function expectSame(ours: AzureRequest, call: Promise<unknown>): Promise<void> {
  const theirs = await call.catch((error: { sent: AzureRequest }) => error.sent);
  expect({ ...ours, body: undefined }).toEqual({ ...(theirs as AzureRequest), body: undefined });
}
