import { AppendBlobClient, BlockBlobClient, ContainerClient } from '@azure/storage-blob';
import fc from 'fast-check';
import { describe, test } from 'vitest';
import { encodeName } from '../../../../mounts/stores/azure/names.js';
import {
  accountInfoRequest,
  appendBlockRequest,
  containerRequest,
  copyRequest,
  getBlockListRequest,
  putBlockListRequest,
  deleteRequest,
  headRequest,
  listRequest,
  putBlobRequest,
  putBlockRequest,
  readRequest,
  setMetadataRequest,
} from '../../../../mounts/stores/blob/requests.js';
import { expectSame, sdkPipeline } from '../sdk-requests.js';

const RUNS = { seed: 5, numRuns: 200 };
const CONTAINER = 'https://account.blob.core.windows.net/%24web';

const awkward = fc.constantFrom(...`/ ?#%&+='"\\!()*~$;:@.aZ4é數😀`, '%41', '../', '//');
const name = fc.string({ unit: awkward, minLength: 1 }).filter((text) => text !== '.' && text !== '..');
const blobUrl = name.map((text) => `${CONTAINER}/${encodeName(text)}`);
const etag = fc.nat().map((n) => `"0x${n.toString(16)}"`);
const value = fc.string().map((text) => text.trim());
const metadata = fc.dictionary(fc.constantFrom('mtime', 'Owner', 'hdi_isFolder', '_x1'), value);
const replaces = fc.option(etag, { nil: undefined });

describe('a Blob request is what the SDK would send', () => {
  test('Get Blob Properties', () =>
    fc.assert(
      fc.asyncProperty(blobUrl, (url) =>
        expectSame(headRequest(url), new BlockBlobClient(url, sdkPipeline).getProperties()),
      ),
      RUNS,
    ));

  test('Get Blob', () =>
    fc.assert(
      fc.asyncProperty(blobUrl, etag, fc.integer({ min: 0, max: 2 ** 42 }), fc.nat(), (url, ifMatch, offset, more) =>
        expectSame(
          readRequest(url, ifMatch, { offset, length: more + 1 }),
          new BlockBlobClient(url, sdkPipeline).download(offset, more + 1, { conditions: { ifMatch } }),
        ),
      ),
      RUNS,
    ));

  test('Create Container and Get Container Properties', async () => {
    const client = new ContainerClient(CONTAINER, sdkPipeline);
    await expectSame(containerRequest('PUT', CONTAINER), client.create());
    await expectSame(containerRequest('GET', CONTAINER), client.getProperties());
  });

  test('List Blobs', () => {
    const query = fc.record({
      prefix: fc.option(name, { nil: '' }),
      delimited: fc.boolean(),
      limit: fc.integer({ min: 1, max: 5000 }),
      marker: fc.option(name, { nil: undefined }),
    });
    return fc.assert(
      fc.asyncProperty(query, ({ prefix, delimited, limit, marker }) => {
        const client = new ContainerClient(CONTAINER, sdkPipeline);
        const options = { includeMetadata: true, prefix };
        const blobs = delimited ? client.listBlobsByHierarchy('/', options) : client.listBlobsFlat(options);
        const pages = blobs.byPage({ maxPageSize: limit, ...(marker && { continuationToken: marker }) });
        return expectSame(listRequest(CONTAINER, { prefix, delimited, limit, marker }), pages.next());
      }),
      RUNS,
    );
  });

  test('blocks, metadata, copies, deletes and the account', () => {
    const some = {
      url: blobUrl,
      from: blobUrl,
      ifMatch: etag,
      id: fc.base64String({ minLength: 4 }),
      metadata,
      replaces,
    };
    return fc.assert(
      fc.asyncProperty(fc.record(some), async ({ url, from, ifMatch, id, metadata, replaces }) => {
        const blob = new BlockBlobClient(url, sdkPipeline);
        await expectSame(putBlockRequest(url, id), blob.stageBlock(id, '', 1));
        await expectSame(getBlockListRequest(url), blob.getBlockList('all'));
        await expectSame(accountInfoRequest(url), blob.getAccountInfo());
        await expectSame(
          putBlockListRequest(url, [], { headers: {}, metadata }, ifMatch),
          blob.commitBlockList([], { metadata, conditions: { ifMatch } }),
        );
        await expectSame(
          appendBlockRequest(url, ifMatch, 7),
          new AppendBlobClient(url, sdkPipeline).appendBlock('', 1, { conditions: { ifMatch, appendPosition: 7 } }),
        );
        await expectSame(deleteRequest(url, ifMatch), blob.delete({ conditions: { ifMatch } }));
        await expectSame(
          setMetadataRequest(url, metadata, ifMatch),
          blob.setMetadata(metadata, { conditions: { ifMatch } }),
        );
        const conditions = replaces ? { ifMatch: replaces } : { ifNoneMatch: '*' };
        await expectSame(
          copyRequest({ url: from, etag: ifMatch }, url, metadata, replaces),
          blob.beginCopyFromURL(from, { metadata, conditions, sourceConditions: { ifMatch } }),
        );
      }),
      RUNS,
    );
  });

  test('Put Blob', () => {
    const headers = fc.record(
      {
        'content-type': value,
        'content-encoding': value,
        'content-language': value,
        'content-disposition': value,
        'cache-control': value,
      },
      { requiredKeys: [] },
    );
    return fc.assert(
      fc.asyncProperty(blobUrl, fc.record({ headers, metadata }), replaces, (url, description, ifMatch) =>
        expectSame(
          putBlobRequest(url, description, ifMatch),
          new BlockBlobClient(url, sdkPipeline).upload('', 0, {
            metadata: description.metadata,
            conditions: ifMatch ? { ifMatch } : { ifNoneMatch: '*' },
            blobHTTPHeaders: {
              blobContentType: description.headers['content-type'],
              blobContentEncoding: description.headers['content-encoding'],
              blobContentLanguage: description.headers['content-language'],
              blobContentDisposition: description.headers['content-disposition'],
              blobCacheControl: description.headers['cache-control'],
            },
          }),
        ),
      ),
      RUNS,
    );
  });
});
