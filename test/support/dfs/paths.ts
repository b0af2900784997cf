/** The DFS operations on one path. */
import { inherited } from './acls.js';
import { authorize } from './authorize.js';
import { Bytes } from './bytes.js';
import { containerOf, itemOf, parseTarget, type Call } from './call.js';
import { checkChange, checkCreate, checkLease, checkMutable, checkRead, checkSource } from './conditions.js';
import { aclOf, newItem, ownership, revise, versionHeaders, type Item } from './item.js';
import { ENCRYPTED, prefixed, sentHeaders, sentMetadata } from './properties.js';
import { Refusal, type Reply } from './refusal.js';
import { newFolder, segments } from './tree-namespace.js';

/** Empties a file that is there, at once. */
export function createPath(call: Call): Reply {
  const { names } = containerOf(call);
  checkCreate(call, names.get(call.name));
  const isFolder = call.query.get('resource') === 'directory';
  const fields = { headers: sentHeaders(call), metadata: sentMetadata(call), ...inherited(call, isFolder) };
  const item = isFolder ? newFolder(fields) : newItem({ ...fields, appended: new Map() });
  names.set(call.name, item);
  return { status: 201, headers: { ...versionHeaders(item), ...ENCRYPTED } };
}

/** The token for the next call, while work on a folder is not done. Like Azure's, it needs encoding in a URL. */
function continuation({ account, query }: Call, item: Item) {
  const token = /^(\d+)\+\/=$/.exec(query.get('continuation') ?? '0+/=');
  if (!token) throw new Refusal('InvalidQueryParameterValue');
  const calls = Number(token[1]);
  return item.children?.size && calls < account.quirks.continuations ? `${calls + 1}+/=` : undefined;
}

export function deletePath(call: Call): Reply {
  const item = itemOf(call);
  checkChange(call, item);
  if (item.children?.size && call.query.get('recursive') !== 'true') throw new Refusal('DirectoryNotEmpty');
  const next = continuation(call, item);
  if (!next) containerOf(call).names.delete(call.name);
  return { status: 200, headers: { 'x-ms-continuation': next } };
}

/** Keeps the ETag. An empty folder at the destination is replaced, like a file, unless a condition forbids it. */
export function renamePath(call: Call): Reply {
  const header = call.headers['x-ms-rename-source']!;
  if (!/^\/[!-~]+$/.test(header)) throw new Refusal('InvalidSourceUri');
  const source = parseTarget(header);
  authorize(call, 'moveFrom', source);
  const { names } = containerOf(call);
  const sourceNames = call.account.containers.get(source.container)?.names;
  const item = sourceNames?.get(source.name);
  if (!sourceNames || !item) throw new Refusal('SourcePathNotFound');
  checkSource(call, item);
  checkMutable(call, item);
  // Azure's Python SDK sends the header empty when it has no lease.
  checkLease(item, call.headers['x-ms-source-lease-id'] || undefined);
  const [from, to] = [segments(source.name), segments(call.name)];
  if (names === sourceNames && from.every((segment, at) => segment === to[at])) {
    throw new Refusal('InvalidRenameSourcePath');
  }
  if (!names.get(to.slice(0, -1).join('/'))?.children) throw new Refusal('RenameDestinationParentPathNotFound');
  const old = names.get(call.name);
  checkCreate(call, old);
  if (old && !old.children !== !item.children) throw new Refusal('InvalidSourceOrDestinationResourceType');
  if (old?.children?.size) throw new Refusal('DirectoryNotEmpty');
  const next = continuation(call, item);
  if (!next) {
    names.set(call.name, item);
    sourceNames.delete(source.name);
  }
  return { status: 201, headers: { ...versionHeaders(item), 'x-ms-continuation': next } };
}

function appendable(call: Call) {
  const item = itemOf(call);
  if (item.children) throw new Refusal('PathConflict');
  if (!item.appended) throw new Refusal('InvalidAppendOperation');
  checkChange(call, item);
  return { item, appended: item.appended, position: Number(call.query.get('position')) };
}

function flushTo(call: Call, end: number) {
  const { item, appended } = appendable(call);
  const parts = [...item.bytes.parts];
  let { size } = item.bytes;
  for (let part; size < end && (part = appended.get(size))?.length; size += part.length) parts.push(part);
  if (size !== end) throw new Refusal('InvalidFlushPosition');
  appended.clear();
  return versionHeaders(revise(item, { bytes: new Bytes(parts), headers: { ...item.headers, ...sentHeaders(call) } }));
}

export function appendData(call: Call): Reply {
  const { appended, position } = appendable(call);
  appended.set(position, call.body);
  const version = call.query.get('flush') === 'true' && flushTo(call, position + call.body.length);
  return { status: 202, headers: { ...version, ...ENCRYPTED } };
}

export function flushData(call: Call): Reply {
  const version = flushTo(call, Number(call.query.get('position')));
  return { status: 200, headers: { ...version, 'x-ms-request-server-encrypted': 'false' } };
}

export function getAccessControl(call: Call): Reply {
  const item = itemOf(call);
  checkRead(call, item);
  const fields = prefixed('x-ms-', { ...ownership(item), acl: aclOf(item) });
  return { status: 200, headers: { ...versionHeaders(item), ...fields } };
}

/** Keeps the ETag. Only a superuser gives a path away. */
export function setAccessControl(call: Call): Reply {
  const item = itemOf(call);
  checkChange(call, item);
  const { 'x-ms-owner': owner, 'x-ms-group': group, 'x-ms-acl': acl, 'x-ms-permissions': permissions } = call.headers;
  if (owner) authorize(call, 'chown');
  item.owner = owner ?? item.owner;
  item.group = group ?? item.group;
  item.acl = acl ?? permissions?.replace(/(...)(...)(...)/, 'user::$1,group::$2,other::$3') ?? item.acl;
  return { status: 200, headers: { ...versionHeaders(item), 'x-ms-namespace-enabled': 'true' } };
}

/** The system properties alone. */
export function getStatus(call: Call): Reply {
  const item = itemOf(call);
  const fields = prefixed('x-ms-', { ...ownership(item), 'resource-type': item.children ? 'directory' : 'file' });
  return { status: 200, headers: { ...versionHeaders(item), ...fields, 'content-length': item.bytes.size } };
}
