/** Changes of two steps, where Azure would allow the first and refuse the second. They are refused before the first. */
import { header } from '../azure/request.js';
import { StoreError } from '../store-error.js';
import type { Container } from './container.js';

/** All versions of a name have one blob type, so with versioning a block blob cannot follow a blob of another. */
export async function checkReplaceable(container: Container, name: string): Promise<void> {
  const [reply, isImmutable] = await Promise.all([container.headReply(name), container.isImmutable()]);
  if (!reply) return;
  const blob = container.quote(name);
  const retainedUntil = Date.parse(header(reply, 'x-ms-immutability-policy-until-date') ?? '');
  if (isImmutable || header(reply, 'x-ms-legal-hold') === 'true' || retainedUntil > Date.now()) {
    throw new StoreError('EPERM', `${blob} is under an immutability policy or a legal hold, and cannot be replaced.`);
  }
  const isVersioned = container.keepsVersions || header(reply, 'x-ms-version-id') !== undefined;
  if (isVersioned && header(reply, 'x-ms-blob-type') !== 'BlockBlob') {
    throw new StoreError(
      'EPERM',
      `${blob} is an append blob or a page blob, and the account keeps versions, so no file can take its name.`,
    );
  }
}
