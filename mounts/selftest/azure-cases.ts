/** Assumptions about Azure that take another tool's requests to try. */
import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { allEnded } from '../../base/all-ended.js';
import { AzureError } from '../stores/azure/azure-error.js';
import { blobName } from '../stores/azure/names.js';
import { header } from '../stores/azure/request.js';
import { putBlobRequest } from '../stores/blob/requests.js';
import type { Description } from '../stores/blob/properties.js';
import { readAccessControl } from '../stores/datalake/access-control.js';
import { dfsRequest, getStatus, setAccessControl } from '../stores/datalake/dfs-requests.js';
import type { LakeContainer } from '../stores/datalake/lake-container.js';
import { hasCode } from '../stores/store-error.js';
import { ATTRIBUTES, type Cases, fileAt, holds, lists, refused, same, Skip, write } from './case.js';
import { BLOCKWISE, type TwoClients } from './store-cases.js';

export interface AzurePlace extends TwoClients {
  /** A third client, which speaks as other tools do. */
  readonly container: LakeContainer;
}

const NEVER = new AbortController().signal;
/** Lets nobody in. Azure does not check that the id is someone's. */
const ACL = 'user::rw-,user:00000000-0000-4000-8000-000000000001:---,group::---,mask::r--,other::---';

const nameOf = ({ container }: AzurePlace, path: string): string => blobName(container.account, path);

async function needDfs({ store, container }: AzurePlace): Promise<void> {
  if (await store.renamesAtomically()) return;
  throw new Skip(
    container.account.hierarchical ? 'DFS is out of reach.' : 'The account is not known to be hierarchical.',
  );
}

/** For what an account or a credential is free not to offer. */
function unlessOffered(feature: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof AzureError) || error.transient) throw error;
    throw new Skip(`The account or the credential does not allow ${feature} (${error.status} ${error.azureCode}).`);
  };
}

/** Another tool writes a file, and we edit it and rename it. Resolves to its name. */
async function editAndRename(place: AzurePlace, description: Partial<Description>, feature: string): Promise<string> {
  const { store, container } = place;
  // One description says gzip, and Azurite unpacks the source of a copy.
  const old = gzipSync('old');
  await container
    .putBlob(nameOf(place, 'f'), old, { headers: {}, metadata: {}, ...description }, undefined)
    .catch(unlessOffered(feature));
  await holds(store, 'f', old);
  const { etag } = await write(store, 'f', gzipSync('new'), { replaces: (await fileAt(store, 'f')).etag });
  await store.moveFile('f', 'g', { id: 'm', etag, replaces: undefined });
  return nameOf(place, 'g');
}

export const AZURE_CASES: Cases<AzurePlace> = {
  'an append reuses the blocks that are there': async (place) => {
    const { store, other, container } = place;
    const data = randomBytes(BLOCKWISE + 2);
    let { etag } = await write(store, 'f', data.subarray(0, BLOCKWISE));
    const firstIds: unknown[] = [];
    for (const kept of [BLOCKWISE, BLOCKWISE + 1]) {
      ({ etag } = await write(store, 'f', data.subarray(0, kept + 1), { replaces: etag, kept }));
      firstIds.push((await container.blockList(nameOf(place, 'f'))).committed[0]?.id);
    }
    same('the first block', firstIds[1], firstIds[0] ?? 'a block');
    await holds(other, 'f', data);
  },

  'staged blocks show nowhere, and their commit is conditional': async (place) => {
    const { store, container } = place;
    const [name, id] = [nameOf(place, 'f'), btoa('block')];
    const commit = (replaces: string | undefined): Promise<string> =>
      container.putBlockList(name, [{ id, committed: false }], { headers: {}, metadata: {} }, replaces);
    await container.putBlock(name, id, Buffer.from('first'), NEVER);
    await lists(store, '', []);
    const first = await commit(undefined);
    await write(store, 'f', 'second', { replaces: first });
    await container.putBlock(name, id, Buffer.from('late'), NEVER);
    await refused('a commit over another version', commit(first), 'ESTALE');
    await refused('a commit to a name that is taken', commit(undefined), 'EEXIST', 'ESTALE');
    await holds(store, 'f', 'second');
  },

  'blocks that a dead upload has left do not stop a write': async (place) => {
    const { store, other, container } = place;
    const data = randomBytes(BLOCKWISE + 1);
    const { etag } = await write(store, 'f', data.subarray(0, BLOCKWISE));
    await container.putBlock(nameOf(place, 'f'), btoa('00001'), Buffer.from('x'), NEVER);
    await write(store, 'f', data, { replaces: etag, kept: BLOCKWISE });
    await holds(other, 'f', data);
  },

  'a file that was written through DFS, as Spark does, can be edited': async (place) => {
    await needDfs(place);
    const { store, other, container } = place;
    const data = randomBytes(BLOCKWISE + 1);
    const { account, gateway } = container;
    const name = nameOf(place, 'f');
    await gateway.send(dfsRequest(account, 'PUT', name, 'resource=file'));
    const append = dfsRequest(account, 'PATCH', name, 'action=append&position=0');
    await gateway.send({ ...append, body: data.subarray(0, BLOCKWISE) });
    await gateway.send(dfsRequest(account, 'PATCH', name, `action=flush&position=${BLOCKWISE}&close=true`));
    await write(store, 'f', data, { replaces: (await fileAt(store, 'f')).etag, kept: BLOCKWISE });
    await allEnded([holds(other, 'f', data), lists(other, '', ['f'])]);
  },

  'an edit keeps the ACL': async (place) => {
    await needDfs(place);
    const { store, container } = place;
    const name = nameOf(place, 'f');
    const { etag } = await write(store, 'f', 'old');
    const request = setAccessControl(container.account, name, etag, { 'x-ms-acl': ACL });
    await container.gateway.send(request).catch(unlessOffered('setting ACLs, so private files cannot be edited'));
    const before = await readAccessControl(container, name, etag);
    const edited = await write(store, 'f', 'new', { replaces: etag });
    same('the ACL', await readAccessControl(container, name, edited.etag), before ?? 'readable');
  },

  'the status of a path tells a folder, which is what passing through one takes': async (place) => {
    await needDfs(place);
    const { store, container } = place;
    await store.makeFolder('d', ATTRIBUTES);
    const reply = await container.gateway
      .send(getStatus(container.account, nameOf(place, 'd')))
      .catch((error: unknown) => {
        if (hasCode(error, 'EACCES')) unlessOffered('asking for it')(error);
        throw error;
      });
    same('the type', header(reply, 'x-ms-resource-type'), 'directory');
  },

  'an edit and a rename keep content headers and the metadata of other tools': async (place) => {
    const headers = { 'content-type': 'text/x-dbfs', 'content-encoding': 'gzip', 'cache-control': 'no-cache' };
    const found = await place.container.head(await editAndRename(place, { headers, metadata: { job: 'etl' } }, 'them'));
    same('the headers and metadata', [found?.headers, found?.metadata['job']], [headers, 'etl']);
  },

  'a Content-Type that dbfs chose follows a rename': async (place) => {
    const { store, container } = place;
    const { etag } = await write(store, 'f.part', 'x');
    await store.moveFile('f.part', 'f.pdf', { id: 'm', etag, replaces: undefined });
    same('the type', (await container.head(nameOf(place, 'f.pdf')))?.headers['content-type'], 'application/pdf');
  },

  'an edit and a rename keep the access tier': async (place) => {
    const found = await place.container.head(await editAndRename(place, { tier: 'Cool' }, 'tiers'));
    same('the tier', found?.tier, 'Cool');
  },

  'an edit and a rename keep index tags': async (place) => {
    const name = await editAndRename(place, { tags: 'team=etl' }, 'index tags');
    same('the tags', await place.container.tags(name).catch(unlessOffered('reading index tags')), 'team=etl');
  },

  'a file that has only grown is told from one that was replaced': async ({ store, other }) => {
    const old = await write(store, 'f', 'one');
    const grown = await write(store, 'f', 'one two', { replaces: old.etag, kept: 3, onlyAdds: true });
    same('the proof for an append', await other.keepsBytes?.('f', old, grown.etag), true);
    const replaced = await write(store, 'f', 'ONE two three', { replaces: grown.etag });
    same('the proof for an overwrite', await other.keepsBytes?.('f', old, replaced.etag), false);
  },

  'an append blob is added to, and only at the end that was seen': async (place) => {
    const { store, other, container } = place;
    const request = putBlobRequest(container.urlOf(nameOf(place, 'f')), { headers: {}, metadata: {} }, undefined);
    const headers = { ...request.headers, 'x-ms-blob-type': 'AppendBlob' };
    await container.gateway.send({ ...request, headers, body: Buffer.alloc(0) }).catch(unlessOffered('append blobs'));
    const append = { replaces: (await fileAt(store, 'f')).etag, onlyAdds: true };
    await write(other, 'f', 'first', append);
    await refused('an append to an old version', write(store, 'f', 'late', append), 'ESTALE');
    await holds(store, 'f', 'first');
  },

  'a lock keeps another machine out': async ({ store, other }) => {
    const [mine, theirs] = [store.leases, other.leases];
    const lease = await mine?.take('f', 'exclusive');
    if (typeof lease !== 'object') throw new Error('A lock that nobody holds was refused.');
    try {
      for (const type of ['exclusive', 'shared'] as const) same('a second lock', await theirs?.take('f', type), 'busy');
      same("a reader's look", await theirs?.isTaken('f'), true);
      same('the renewal', await mine?.renew(lease), true);
    } finally {
      await mine?.release(lease);
    }
  },

  'a listing in pages has every name once': async (place) => {
    const { store, container } = place;
    await allEnded(['a', 'b.csv', 'b/1', 'b/2', 'b0', 'c/1', 'é'].map((path) => write(store, path, '')));
    const prefix = `${nameOf(place, '')}/`;
    const found = new Set<string>();
    let marker: string | undefined;
    do {
      const page = await container.list({ prefix, delimited: true, limit: 2, marker });
      for (const { name } of page.items) {
        // Azure may name a folder again, and listings allow for that.
        if (found.has(name) && !name.endsWith('/')) throw new Error('A file was listed twice.');
        found.add(name);
      }
      marker = page.marker;
    } while (marker !== undefined);
    same('the names', [...found].map((name) => name.slice(prefix.length)).sort(), [
      'a',
      'b.csv',
      'b/',
      'b0',
      'c/',
      'é',
    ]);
  },
};
