/**
 * A server-side copy, conditional at both ends.
 *
 * The copy carries the id of its change and the ETag of its source. So a change that is repeated finds its own work, waits
 * for it if it is still pending, and never takes the copy of an older version for done.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { RetryBudget } from '../azure/retry-policy.js';
import { hasCode, StoreError } from '../store-error.js';
import type { FileCopy } from '../store.js';
import { conflict, isConflict, ownVersion } from './conflicts.js';
import type { Container, CopyState } from './container.js';
import { retype } from './content-type.js';
import { BRIEFLY, isOutage, mayHaveWorked } from './half-done.js';
import { changeOf, claimOf, kindOf, stampOf, withAttributes, withChange, withPinnedTime } from './metadata.js';
import type { Properties } from './properties.js';
import { setPropertiesRequest } from './requests.js';
import { startCopy } from './start-copy.js';

const COPY_TRIES = 3;

interface BlobCopy extends FileCopy {
  /** Something is under the new name now. */
  readonly onStarted?: () => void;
}

export async function copyBlob(container: Container, from: string, to: string, copy: BlobCopy): Promise<string> {
  let { replaces } = copy;
  for (let tries = 1; ; tries++) {
    const started = await startOrFind(container, from, to, copy, replaces);
    copy.onStarted?.();
    const state = await finished(container, to, copy, started);
    if (state.copyStatus === 'success' || state.copyStatus === undefined) return state.etag;
    // A copy that has failed leaves an empty blob behind.
    if (tries === COPY_TRIES) {
      await container.delete(to, state.etag);
      throw new StoreError('EIO', `Azure could not copy ${container.quote(from)} to ${container.quote(to)}.`);
    }
    replaces = state.etag;
  }
}

export function retypeCopy(
  container: Container,
  from: string,
  to: string,
  etag: string,
  copy: FileCopy,
): Promise<string> {
  return retype(container, { from, to, etag }, copy, (wanted) => setPropertiesRequest(container.urlOf(to), wanted));
}

async function startOrFind(
  container: Container,
  from: string,
  to: string,
  copy: BlobCopy,
  replaces: string | undefined,
): Promise<CopyState> {
  try {
    const source = await container.version(from, copy.etag);
    const kept = copy.attributes
      ? withAttributes(source.metadata, kindOf(source.metadata, source.size), copy.attributes)
      : withPinnedTime(source.metadata, source.lastModifiedMs);
    const metadata = withChange(kept, stampOf(copy));
    return await startCopy(container, from, copy.etag, to, metadata, replaces);
  } catch (error) {
    if (!isConflict(error) && !(hasCode(error, 'EBUSY') && error.azureCode === 'PendingCopyOperation')) throw error;
    const [source, target] = await Promise.all([container.head(from), container.head(to)]);
    const stamp = target && changeOf(target.metadata);
    if (target && stamp === stampOf(copy) && target.etag !== replaces) return target;
    if (source?.etag !== copy.etag) {
      // The empty remains of our own copy, which failed because its source went away.
      if (target?.size === 0 && (stamp === claimOf(copy) || (stamp === stampOf(copy) && hasFailed(target))))
        await container.delete(to, target.etag);
      throw source ? container.changed(from) : new StoreError('ENOENT', `${container.quote(from)} does not exist.`);
    }
    // An earlier run of this change copied a version that has been replaced since.
    if (target && target.etag !== replaces && stamp?.startsWith(claimOf(copy))) {
      return startOrFind(container, from, to, copy, (await finished(container, to, undefined, target)).etag);
    }
    if (!target && replaces === undefined && hasCode(error, 'EEXIST')) {
      return startOrFind(container, from, to, copy, await claim(container, to, copy));
    }
    throw isConflict(error) ? conflict(container, to, copy.replaces, error) : error;
  }
}

/** Puts an empty blob where an unfinished upload's blocks were, for the copy to replace. */
async function claim(container: Container, to: string, copy: BlobCopy): Promise<string> {
  const id = claimOf(copy);
  try {
    return await container.putOverStagedBlocks(to, withChange({}, id));
  } catch (error) {
    return (await ownVersion(container, to, { id, replaces: undefined }, error)).etag;
  }
}

export function hasFailed({ copyStatus }: CopyState): boolean {
  return copyStatus === 'failed' || copyStatus === 'aborted';
}

/** Waits while the copy is pending. With `copy`, it also sees to it that the blob is still that copy's. */
async function finished(
  container: Container,
  to: string,
  copy: BlobCopy | undefined,
  start: CopyState,
): Promise<CopyState> {
  const budget = new RetryBudget(container.gateway.timings);
  let state = start;
  while (state.copyStatus === 'pending') {
    budget.progressed(parseInt(state.copyProgress ?? '0', 10) || 0);
    const pause = budget.pauseMs();
    if (pause === undefined) {
      throw new StoreError('EIO', `Azure's copy to ${container.quote(to)} makes no progress.`, { transient: true });
    }
    await sleep(pause);
    const found = await container.head(to);
    if (!found || (copy && changeOf(found.metadata) !== stampOf(copy))) throw container.changed(to);
    state = found;
  }
  return state;
}

/** A copy that fails leaves nothing under a name that was free. */
export async function copyFile(container: Container, from: string, to: string, copy: FileCopy): Promise<string> {
  let started = false;
  try {
    const etag = await copyBlob(container, from, to, { ...copy, onStarted: () => (started = true) });
    return await retypeCopy(container, from, to, etag, copy);
  } catch (error) {
    if (!(started || mayHaveWorked(error)) || (copy.patient && isOutage(error))) throw error;
    const target = await container.head(to, BRIEFLY).catch(() => undefined);
    const stamp = target && changeOf(target.metadata);
    if (!target || !stamp?.startsWith(claimOf(copy))) throw error;
    if (isWhole(target, copy)) return target.etag;
    await container.delete(to, target.etag);
    throw error;
  }
}

/** Whether the blob is this copy, and has all of its bytes. */
export function isWhole(blob: Properties & CopyState, copy: FileCopy): boolean {
  return changeOf(blob.metadata) === stampOf(copy) && (blob.copyStatus ?? 'success') === 'success';
}
