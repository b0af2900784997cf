/** A rename on a flat account: a server-side copy, and only once that has succeeded, a delete. A failed one is undone. */
import { allEnded } from '../../../base/all-ended.js';
import { hasCode } from '../store-error.js';
import type { FileMove } from '../store.js';
import type { Container } from './container.js';
import { copyBlob, isWhole, retypeCopy } from './copy-blob.js';
import { BRIEFLY, halfDone, isOutage, mayHaveWorked } from './half-done.js';
import { changeOf, claimOf } from './metadata.js';
import { assertMayDelete } from './retention.js';

/** What another writer has put under the old name since it was copied is theirs, and stays. */
export async function deleteSource(container: Container, name: string, etag: string): Promise<void> {
  try {
    await container.delete(name, etag);
  } catch (error) {
    if (hasCode(error, 'EACCES', 'EPERM')) container.deleteCheck = undefined;
    if (!hasCode(error, 'ESTALE')) throw error;
  }
}

export async function moveBlob(container: Container, from: string, to: string, move: FileMove): Promise<string> {
  await assertMayDelete(container, from);
  let started = false;
  try {
    const etag = await copyBlob(container, from, to, { ...move, onStarted: () => (started = true) });
    const [moved] = await allEnded([
      retypeCopy(container, from, to, etag, move),
      deleteSource(container, from, move.etag),
    ]);
    return moved;
  } catch (error) {
    if (!(started || mayHaveWorked(error)) || (move.patient && isOutage(error))) throw error;
    const outcome = await settle(container, from, to, move).catch(() => undefined);
    if (outcome === 'undone') throw error;
    if (outcome) return outcome.etag;
    const lost = move.replaces === undefined ? '' : ', in place of the file that had that name';
    throw halfDone(error, `${container.quote(from)} may now be at ${container.quote(to)}${lost}, or under both names.`);
  }
}

/** Undoes the move, or finishes it where the file that it has replaced cannot be brought back. */
async function settle(
  container: Container,
  from: string,
  to: string,
  move: FileMove,
): Promise<'undone' | { etag: string } | undefined> {
  const [source, target] = await Promise.all([container.head(from, BRIEFLY), container.head(to, BRIEFLY)]);
  const stamp = target && changeOf(target.metadata);
  if (!target) return move.replaces === undefined ? 'undone' : undefined;
  if (!stamp?.startsWith(claimOf(move))) return 'undone';
  if (isWhole(target, move) && (source?.etag !== move.etag || move.replaces !== undefined)) {
    await deleteSource(container, from, move.etag);
    return target;
  }
  await container.delete(to, target.etag);
  return move.replaces === undefined ? 'undone' : undefined;
}
