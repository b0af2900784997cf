import type { Account } from './account.js';
import { containerOf, type Call } from './call.js';
import { FlatNamespace } from './flat-namespace.js';
import { nextEtag, versionHeaders } from './item.js';
import { Refusal, type Reply } from './refusal.js';
import { TreeNamespace } from './tree-namespace.js';

export function addContainer(account: Account, name: string, publicAccess?: string, scope?: string) {
  if (!/^(?=.{3,63}$)[a-z0-9]+(-[a-z0-9]+)*$/.test(name)) throw new Refusal('InvalidResourceName');
  const names = account.hierarchical ? new TreeNamespace() : new FlatNamespace();
  const container = {
    etag: nextEtag(),
    modified: Date.now(),
    names,
    staged: new Map(),
    types: new Map(),
    publicAccess,
    scope,
  };
  account.containers.set(name, container);
  return container;
}

export function createContainer({ account, api, container, headers }: Call): Reply {
  if (account.containers.has(container)) {
    throw new Refusal(api === 'dfs' ? 'FilesystemAlreadyExists' : 'ContainerAlreadyExists');
  }
  const made = addContainer(
    account,
    container,
    headers['x-ms-blob-public-access'],
    headers['x-ms-default-encryption-scope'],
  );
  return { status: 201, headers: versionHeaders(made) };
}

export function describeContainer(call: Call): Reply {
  const namespace = call.api === 'dfs' && { 'x-ms-namespace-enabled': 'true' };
  const container = containerOf(call);
  const scope = call.api === 'blob' && {
    'x-ms-default-encryption-scope': container.scope ?? '$account-encryption-key',
    'x-ms-has-immutability-policy': String(call.account.quirks.immutable),
    'x-ms-has-legal-hold': 'false',
  };
  return { status: 200, headers: { ...versionHeaders(container), ...namespace, ...scope } };
}

export function deleteContainer(call: Call): Reply {
  containerOf(call);
  call.account.containers.delete(call.container);
  return { status: 202 };
}

export function describeAccount({ account }: Call): Reply {
  const kind = { 'x-ms-sku-name': 'Standard_LRS', 'x-ms-account-kind': 'StorageV2' };
  return { status: 200, headers: { ...kind, 'x-ms-is-hns-enabled': String(account.hierarchical) } };
}
