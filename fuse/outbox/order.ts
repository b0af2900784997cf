/**
 * The one rule for the order of a mount's changes.
 *
 * Changes to one path keep their order. Uploads may pass anything else. Deletes may pass each other. Whatever publishes, and
 * so tells other programs that earlier work is complete, waits for all that was queued before it: a rename, a link, a
 * symlink or an empty file.
 */
import type { Step } from './change.js';

export type Rank = 'upload' | 'delete' | 'publish';

export function rankOf(step: Step): Rank {
  switch (step.kind) {
    case 'write':
      return step.renamed || step.fileKind === 'symlink' || step.snapshot.size === 0 ? 'publish' : 'upload';
    case 'copy':
      return step.attributes ? 'upload' : 'publish';
    case 'rename':
    case 'rename-folder':
      return 'publish';
    case 'delete':
    case 'remove-folder':
      return 'delete';
    default:
      return 'upload';
  }
}

export function mayPass(later: Rank, earlier: Rank): boolean {
  return later === 'upload' || (later === 'delete' && earlier === 'delete');
}
