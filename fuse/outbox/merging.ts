/**
 * Programs write a file, set its times and its mode, and rename it into place. While the write is only queued, all of that
 * can be one upload.
 */
import { bothEdits } from '../../mounts/stores/attributes.js';
import type { Action, Change } from './change.js';

/** Of a larger file, blocks have been sent ahead under its first name. */
const LARGEST_TO_REDIRECT = 4 * 1024 * 1024;

/** Whether the change makes a file, and would lose nothing by making it under another name. */
export function mayBeRedirected({ action, file }: Pick<Change, 'action' | 'file'>): boolean {
  if (action.kind !== 'write' || action.renamed || file.etag !== undefined) return false;
  return Math.max(action.snapshot.size, action.snapshot.staging.length) <= LARGEST_TO_REDIRECT;
}

/** The one step that does what a change which has not begun, and then `next`, would do. */
export function merged(first: Change, next: Action): Action | undefined {
  const { action: write, file } = first;
  if (write.kind === 'attributes' && next.kind === 'attributes') {
    const {
      mode = write.update?.mode,
      owner = write.update?.owner,
      mtimeNs = write.update?.mtimeNs,
    } = next.update ?? {};
    const xattrEdits = bothEdits(write.update?.xattrEdits, next.update?.xattrEdits);
    return { ...next, update: write.update && next.update && { mode, owner, mtimeNs, xattrEdits } };
  }
  if (write.kind !== 'write') return undefined;
  if (next.kind === 'attributes') return { ...write, attributes: next.attributes };
  if (next.kind !== 'rename' || file.queued > 1 || !mayBeRedirected(first)) return undefined;
  // The write would be conditional on the name being free.
  if (next.target.exists || next.target.failure) return undefined;
  return { ...write, path: next.to, upload: undefined, renamed: true };
}
