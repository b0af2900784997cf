/** Checks a seal against the blob itself. seal.ts says what it proves. */
import { hasCode } from '../store-error.js';
import type { FileVersion } from '../store.js';
import { fetchLayout } from './block-layout.js';
import type { Container } from './container.js';
import { copiedFrom, sealOf } from './metadata.js';
import { actualSeal, claimedSeal, nameOf, traitsOf } from './seal.js';

export async function keepsBytes(container: Container, name: string, old: FileVersion, etag: string): Promise<boolean> {
  try {
    const version = await container.version(name, etag);
    if (version.size < old.size) return false;
    const sameTraits = old.traits !== undefined && old.traits === traitsOf({ ...version, etag: old.etag });
    if (!version.isBlockBlob) return sameTraits && version.appendBlobSince !== undefined;
    const [claimed, ...earlier] = sealOf(version.metadata);
    const named = earlier.includes(nameOf(old.etag));
    if (!named && !(sameTraits && version.size === old.size && (await isNoCopy(container, name)))) return false;
    const { committed, ids } = await fetchLayout(container, name, etag);
    if (committed.length === 0 && ids.size > 0) return false;
    return (named ? claimed : claimedSeal(version)) === actualSeal(version, committed);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) throw container.changed(name);
    throw error;
  }
}

/** A copy can bring back the bytes that a seal was made for, over a version that had only inherited the seal. */
async function isNoCopy(container: Container, name: string): Promise<boolean> {
  const found = await container.head(name);
  // Setting the Content-Type of one of our copies clears its copy status.
  return found?.copyStatus === undefined && copiedFrom(found?.metadata ?? {}) === undefined;
}
