/** What a new version takes over from the one that it replaces or copies. */
import { hasCode, StoreError } from '../store-error.js';
import type { Commit, FileFacts, FileProperties } from '../store.js';
import type { Container } from './container.js';
import { typeByName, UNTYPED } from './content-type.js';
import { foreignMetadata, isTypedByName, TYPED_BY_NAME, withAttributes, withChange, withSeal } from './metadata.js';
import { isFolder, type Description, type Properties } from './properties.js';

/** The tier and the tags change under one ETag, so they are trusted no longer than a `stat` is. */
const SETTINGS_TRUSTED_MS = 10_000;
const NOT_A_FILE: Description = { headers: { 'content-type': UNTYPED }, metadata: {} };

/** `Container.version`, with settings that are recent and whole. */
export async function versionToKeep(container: Container, name: string, etag: string): Promise<Properties> {
  const version = await container.version(name, etag, performance.now() - SETTINGS_TRUSTED_MS);
  if (!version.hasTags || version.tags !== undefined) return version;
  try {
    return { ...version, tags: await container.tags(name) };
  } catch (error) {
    if (!hasCode(error, 'EACCES')) throw error;
    container.account.log.warn(
      { blob: name },
      'The index tags of a file are lost, since the credential may not read them. ' +
        'That takes the role Storage Blob Data Owner, or the permission "t" of a SAS.',
    );
    return { ...version, hasTags: false };
  }
}

export async function propertiesToCarry(container: Container, name: string, etag: string): Promise<FileProperties> {
  return carriedProperties(name, await container.version(name, etag, performance.now() - SETTINGS_TRUSTED_MS));
}

/** A Content-Type that we chose by the name is left out, so that a copy gets its own name's. */
export function carriedProperties(name: string, version: Properties): FileProperties {
  const { 'content-type': type, ...others } = version.headers;
  const headers = isTypedByName(version.metadata) && type === typeByName(name) ? others : version.headers;
  return {
    headers,
    metadata: foreignMetadata(version.metadata),
    tier: version.tier,
    md5: version.contentMd5 || undefined,
  };
}

export async function factsOf(container: Container, name: string, etag: string): Promise<FileFacts> {
  const { headers, metadata, contentMd5, createdMs, shown } = await container.version(name, etag, Infinity);
  const pairs = Object.entries(foreignMetadata(metadata)).map(([key, value]) => [key.toLowerCase(), value] as const);
  return { etag, headers, metadata: Object.fromEntries(pairs), md5: contentMd5 || undefined, createdMs, ...shown };
}

function typed(name: string, { headers = {}, metadata = {} }: FileProperties): Description {
  if (headers['content-type']) return { headers, metadata };
  return { headers: { ...headers, 'content-type': typeByName(name) }, metadata: { ...metadata, ...TYPED_BY_NAME } };
}

export type NewVersion = Description &
  Pick<Properties, 'seenAt'> & {
    /** The version that it only adds to. */
    readonly extended?: Properties | undefined;
  };

export async function describeCommit(container: Container, name: string, commit: Commit): Promise<NewVersion> {
  const { id, kind, replaces, unrelated, properties: given, ...attributes } = commit;
  let old: Properties | undefined;
  if (replaces !== undefined)
    old = await (unrelated ? container.version(name, replaces) : versionToKeep(container, name, replaces));
  const blob = container.quote(name);
  if (old && isFolder(old)) throw new StoreError('EISDIR', `${blob} is a folder.`);
  if (old && !old.isBlockBlob) {
    throw new StoreError('EPERM', `${blob} is an append blob or a page blob, which cannot be rewritten.`);
  }
  const kept = unrelated ? undefined : old;
  const { headers, metadata } = given?.headers
    ? typed(name, given)
    : (kept ?? (kind === 'file' ? typed(name, {}) : NOT_A_FILE));
  return {
    headers,
    metadata: withChange(withAttributes(withSeal(metadata, []), kind, attributes), id),
    contentMd5: given?.md5,
    tier: given?.tier ?? kept?.tier,
    tags: kept?.tags,
    // Blocks that were sent ahead have it, whoever's the old version is.
    encryptionScope: old?.encryptionScope,
    seenAt: kept?.seenAt ?? performance.now(),
    extended: commit.onlyAdds && kept?.size ? kept : undefined,
  };
}
