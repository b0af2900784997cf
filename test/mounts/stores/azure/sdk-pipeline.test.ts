import { BlockBlobClient } from '@azure/storage-blob';
import { DataLakePathClient } from '@azure/storage-file-datalake';
import { afterEach, expect, test, vi } from 'vitest';
import type { AzureRequest } from '../../../../mounts/stores/azure/request.js';
import { pipelineThrough } from '../../../../mounts/stores/azure/sdk-pipeline.js';
import { StoreError } from '../../../../mounts/stores/store-error.js';

const BLOB = 'http://127.0.0.1:1/account/lake/f';
afterEach(() => vi.unstubAllEnvs());

function answering(status: number, headers: Record<string, string>, body = '') {
  const sent: AzureRequest[] = [];
  const pipeline = pipelineThrough(async (request) => {
    sent.push(request);
    return { status, headers, rawHeaders: [], body: Buffer.from(body) };
  });
  return { sent, pipeline };
}

test("a request arrives with its body and its metadata's letter case, whatever the proxy variables say", async () => {
  vi.stubEnv('HTTPS_PROXY', '127.0.0.1:1');
  const { sent, pipeline } = answering(201, { etag: '"2"' });
  const { etag } = await new BlockBlobClient(BLOB, pipeline).commitBlockList(['QQ=='], { metadata: { Owner: 'a' } });
  expect(etag).toBe('"2"');
  expect(sent).toMatchObject([{ method: 'PUT', url: `${BLOB}?comp=blocklist` }]);
  expect(sent[0]!.headers).toEqual({
    accept: 'application/xml',
    'content-type': 'application/xml',
    'x-ms-meta-Owner': 'a',
  });
  expect(String(sent[0]!.body)).toContain('<Latest>QQ==</Latest>');
});

test('both SDKs decode the reply', async () => {
  const xml = '\uFEFF<?xml version="1.0"?><Tags><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tags>';
  const blob = new BlockBlobClient(BLOB, answering(200, { 'content-type': 'application/xml' }, xml).pipeline);
  expect((await blob.getTags()).tags).toEqual({ k: 'v' });
  const path = new DataLakePathClient(BLOB, answering(200, { 'x-ms-owner': 'me' }).pipeline);
  expect((await path.getAccessControl()).owner).toBe('me');
});

test("the gateway's failure is the call's, and the SDK does not try again", async () => {
  const failure = new StoreError('EIO', 'Cannot reach it (ETIMEDOUT).');
  const send = vi.fn().mockRejectedValue(failure);
  await expect(new BlockBlobClient(BLOB, pipelineThrough(send)).getTags()).rejects.toBe(failure);
  expect(send).toHaveBeenCalledOnce();
});
