/** What a new version takes over from the one that it replaces or copies. */
import { hasCode, StoreError } from '../store-error.js';
import type { Commit } from '../store.js';
import type { Container } from './container.js';
import { typeByName, UNTYPED } from './content-type.js';
import { TYPED_BY_NAME, withAttributes, withChange, withSeal } from './metadata.js';
import { isFolder, type Description, type Properties } from './properties.js';

/** The tier and the tags change under one ETag, so they are trusted no longer than a `stat` is. */
const SETTINGS_TRUSTED_MS = 10_000;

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

export type NewVersion = Description &
  Pick<Properties, 'seenAt' | 'contentMd5'> & {
    /** The version that it only adds to. */
    readonly extended?: Properties | undefined;
  };

export async function describeCommit(container: Container, name: string, commit: Commit): Promise<NewVersion> {
  const { id, kind, replaces, unrelated, ...attributes } = commit;
  let old: Properties | undefined;
  if (replaces !== undefined)
    old = await (unrelated ? container.version(name, replaces) : versionToKeep(container, name, replaces));
  const blob = container.quote(name);
  if (old && isFolder(old)) throw new StoreError('EISDIR', `${blob} is a folder.`);
  if (old && !old.isBlockBlob) {
    throw new StoreError('EPERM', `${blob} is an append blob or a page blob, which cannot be rewritten.`);
  }
  const kept = unrelated ? undefined : old;
  return {
    headers: kept?.headers ?? { 'content-type': kind === 'file' ? typeByName(name) : UNTYPED },
    metadata: withChange(
      withAttributes(withSeal(kept?.metadata ?? (kind === 'file' ? TYPED_BY_NAME : {}), []), kind, attributes),
      id,
    ),
    tier: kept?.tier,
    tags: kept?.tags,
    // Blocks that were sent ahead have it, whoever's the old version is.
    encryptionScope: old?.encryptionScope,
    seenAt: kept?.seenAt ?? performance.now(),
    extended: commit.onlyAdds && kept?.size ? kept : undefined,
  };
}
