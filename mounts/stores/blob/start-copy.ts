/** Starts a copy within the container that keeps the tier, the index tags and the encryption scope. */
import { StoreError } from '../store-error.js';
import type { Content } from '../store.js';
import { BlobUpload } from './blob-upload.js';
import type { Container, CopyState } from './container.js';
import { versionToKeep } from './description.js';
import { attributesOf, changeOf, type Metadata } from './metadata.js';

export async function startCopy(
  container: Container,
  from: string,
  etag: string,
  to: string,
  metadata: Metadata,
  replaces: string | undefined,
): Promise<CopyState> {
  const source = await versionToKeep(container, from, etag);
  const scope = source.encryptionScope;
  if (scope === undefined || (await container.isDefaultScope(scope))) {
    const state = await container.startCopy(from, etag, to, metadata, replaces, source);
    if (state.copyStatus === 'success') container.remember(to, { ...source, metadata, etag: state.etag });
    return state;
  }

  // Copy Blob cannot name a scope, so the bytes pass through this machine.
  if (!source.isBlockBlob) {
    const blob = container.quote(from);
    throw new StoreError('EPERM', `A copy of ${blob}, an append blob or a page blob, would lose its encryption scope.`);
  }
  const upload = new BlobUpload(container, to);
  const commit = { id: changeOf(metadata) ?? '', kind: 'file', replaces, ...attributesOf(metadata, 0) } as const;
  const made = await upload.commit(storedContent(container, from, etag, source.size), commit, { ...source, metadata });
  return { etag: made.etag, copyStatus: 'success', copyProgress: undefined };
}

function storedContent(container: Container, name: string, etag: string, size: number): Content {
  return {
    size,
    spans: (range) => [{ ...range, origin: 'written' }],
    fingerprint: () => etag,
    async read(range) {
      const bytes = Buffer.allocUnsafe(range.length);
      let at = 0;
      await container.read(name, etag, range, (chunk) => void (at += chunk.copy(bytes, at)));
      return bytes;
    },
  };
}
