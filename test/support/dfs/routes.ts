import { createHash } from 'node:crypto';
import type { Access } from './access.js';
import { authorize } from './authorize.js';
import { getBlob, getBlockList, getProperties, getTags } from './blob-reads.js';
import { lease, seal, setHeaders, setMetadata, setPathProperties, setTags, setTier } from './blob-settings.js';
import { appendBlock, copyBlob, deleteBlob, putBlob, putBlock, putBlockList } from './blob-writes.js';
import type { Call } from './call.js';
import { createContainer, deleteContainer, describeAccount, describeContainer } from './containers.js';
import { listBlobs, listPaths } from './listings.js';
import {
  appendData,
  createPath,
  deletePath,
  flushData,
  getAccessControl,
  getStatus,
  renamePath,
  setAccessControl,
} from './paths.js';
import { Refusal, type Reply } from './refusal.js';

/** By API, method, and what tells the operation from others with that method. */
const ROUTES: Record<string, [Access, (call: Call) => Reply]> = {
  'blob PUT container': ['createContainer', createContainer],
  'blob GET container': ['readContainer', describeContainer],
  'blob HEAD container': ['readContainer', describeContainer],
  'blob DELETE container': ['deleteContainer', deleteContainer],
  'blob GET container list': ['list', listBlobs],
  'blob GET account properties': ['describeAccount', describeAccount],
  'blob HEAD account properties': ['describeAccount', describeAccount],
  'blob GET': ['read', getBlob],
  'blob HEAD': ['read', getProperties],
  'blob GET blocklist': ['read', getBlockList],
  'blob GET tags': ['readTags', getTags],
  'blob PUT tags': ['writeTags', setTags],
  'blob PUT': ['write', putBlob],
  'blob PUT copy': ['write', copyBlob],
  'blob PUT block': ['write', putBlock],
  'blob PUT block copy': ['write', putBlock],
  'blob PUT blocklist': ['write', putBlockList],
  'blob PUT appendblock': ['write', appendBlock],
  'blob PUT metadata': ['write', setMetadata],
  'blob PUT properties': ['write', setHeaders],
  'blob PUT tier': ['write', setTier],
  'blob PUT seal': ['write', seal],
  'blob PUT lease': ['write', lease],
  'blob DELETE': ['delete', deleteBlob],
  'dfs PUT filesystem': ['createContainer', createContainer],
  'dfs HEAD filesystem': ['readContainer', describeContainer],
  'dfs DELETE filesystem': ['deleteContainer', deleteContainer],
  'dfs GET filesystem': ['list', listPaths],
  'dfs GET': ['read', getBlob],
  'dfs HEAD': ['read', getProperties],
  'dfs HEAD getAccessControl': ['readAcl', getAccessControl],
  'dfs HEAD getStatus': ['status', getStatus],
  'dfs PATCH setAccessControl': ['writeAcl', setAccessControl],
  'dfs PATCH setProperties': ['write', setPathProperties],
  'dfs PUT file': ['write', createPath],
  'dfs PUT directory': ['write', createPath],
  'dfs PUT rename': ['moveTo', renamePath],
  'dfs PATCH append': ['write', appendData],
  'dfs PATCH flush': ['write', flushData],
  'dfs DELETE': ['delete', deletePath],
};

export function routeOf({ api, method, query, headers }: Call) {
  const words = ['restype', 'comp', 'resource', 'action'].map((name) => query.get(name));
  const source = (headers['x-ms-rename-source'] && 'rename') || (headers['x-ms-copy-source'] && 'copy');
  // Java's HTTP client has no PATCH, so Hadoop's connector sends a PUT that says so.
  const verb = (api === 'dfs' && method === 'PUT' && headers['x-http-method-override']) || method;
  return [api, verb, ...words, source].filter(Boolean).join(' ');
}

/** Handlers never wait, so each call is atomic. */
export function answer(call: Call, route: string): Reply {
  const found = ROUTES[route];
  if (!found) throw new Refusal('NotImplemented');
  const [access, handle] = found;
  const { firewalled, newestVersion } = call.account.quirks;
  if (firewalled === call.api) throw new Refusal('AuthorizationFailure');
  if (newestVersion && (call.headers['x-ms-version'] ?? '') > newestVersion) {
    throw new Refusal('InvalidHeaderValue', { header: 'x-ms-version' });
  }
  authorize(call, access);
  if (call.headers['x-ms-tags']) authorize(call, 'writeTags');
  if (call.api === 'dfs' && !call.account.hierarchical) {
    const plain = access === 'readAcl' && !call.account.quirks.softDelete;
    throw new Refusal(plain ? 'HierarchicalNamespaceNotEnabled' : 'EndpointUnsupportedAccountFeatures');
  }
  const md5 = call.headers['content-md5'];
  if (md5 && md5 !== createHash('md5').update(call.body).digest('base64')) throw new Refusal('Md5Mismatch');
  return handle(call);
}
