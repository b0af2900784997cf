import type { FileFacts } from '../../mounts/stores/store.js';
import type { FileInode } from '../tree/inode.js';

/** Of the version that the store has once what is queued has been sent. Undefined if it has none, or keeps no such facts. */
export async function factsOf(file: FileInode): Promise<FileFacts | undefined> {
  const { mount, stored } = file;
  if (stored.queued > 0) await mount.outbox.settled(file.path);
  const { etag, path = file.path } = stored;
  return etag === undefined ? undefined : mount.store.facts?.(path, etag);
}
