/** Changes of two steps, where Azure would allow the first and refuse the second. They are refused before the first. */
import { randomBytes, randomUUID } from 'node:crypto';
import { allEnded } from '../../../base/all-ended.js';
import { header } from '../azure/request.js';
import { childPath, parentPath } from '../paths.js';
import { hasCode, StoreError } from '../store-error.js';
import { ID_BYTES } from './block-layout.js';
import type { Container } from './container.js';
import { putBlockRequest } from './requests.js';

/** A policy can be set at any time. */
const CHECK_AGAIN_MS = 600_000;

/** A move by copying that may not delete could be neither finished nor undone. `name` is a blob that is to be moved. */
export async function assertMayDelete(container: Container, name: string): Promise<void> {
  const last = container.deleteCheck;
  if (last && performance.now() - last.at < CHECK_AGAIN_MS && (await last.passed)) return;
  const check = checkDelete(container, name);
  container.deleteCheck = { at: performance.now(), passed: check.then(() => true).catch(() => false) };
  await check;
}

async function checkDelete(container: Container, name: string): Promise<void> {
  // Deleting a name that does not exist is free, and tries the credential.
  const unused = childPath(parentPath(name), randomUUID().slice(-12));
  const [isImmutable] = await allEnded([
    container.isImmutable().then((known) => known ?? refusesBlockAsImmutable(container, name)),
    container.delete(unused, '"0x0"', { foreseen: ['ENOENT', 'ESTALE'] }),
  ]);
  if (isImmutable) throw immutable(container, name, 'renamed');
}

/** For a credential that may not ask the container. A staged block changes nothing, and is deleted with the blob. */
async function refusesBlockAsImmutable(container: Container, name: string): Promise<boolean> {
  if (!(container.lastSeen(name) ?? (await container.head(name)))) return false;
  const request = putBlockRequest(container.urlOf(name), randomBytes(ID_BYTES).toString('base64'));
  try {
    await container.gateway.send({ ...request, body: Buffer.alloc(1) }, { probe: true, foreseen: ['EPERM', 'EIO'] });
    return false;
  } catch (error) {
    if (!(error instanceof StoreError) || error.transient) throw error;
    return hasCode(error, 'EPERM') && error.azureCode?.startsWith('BlobImmutable') === true;
  }
}

function immutable(container: Container, name: string, verb: string): StoreError {
  const blob = container.quote(name);
  return new StoreError('EPERM', `${blob} is under an immutability policy or a legal hold, and cannot be ${verb}.`);
}

/**
 * All versions of a name have one blob type, so with versioning a block blob cannot follow a blob of another.
 *
 * Versioning shows only on a blob that has a version, and in the reply to a write. So a mount that has written nothing yet can
 * delete an append blob from before versioning, and then fail to replace it. Azure keeps that blob as a previous version.
 */
export async function checkReplaceable(container: Container, name: string): Promise<void> {
  const [reply, isImmutable] = await Promise.all([container.headReply(name), container.isImmutable()]);
  if (!reply) return;
  const retainedUntil = Date.parse(header(reply, 'x-ms-immutability-policy-until-date') ?? '');
  if (isImmutable || header(reply, 'x-ms-legal-hold') === 'true' || retainedUntil > Date.now()) {
    throw immutable(container, name, 'replaced');
  }
  const isVersioned = container.keepsVersions || header(reply, 'x-ms-version-id') !== undefined;
  if (isVersioned && header(reply, 'x-ms-blob-type') !== 'BlockBlob') {
    throw new StoreError(
      'EPERM',
      `${container.quote(name)} is an append blob or a page blob, and the account keeps versions, so no file can take its name.`,
    );
  }
}
