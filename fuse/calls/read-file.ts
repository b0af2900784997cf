import type { ByteRange } from '../../mounts/stores/store.js';
import type { Loan } from '../cache/block-cache.js';
import { errorCode } from '../errors.js';
import type { ReadListener } from '../file/file-bytes.js';
import type { FileInode } from '../tree/inode.js';
import { ask } from '../tree/lookup.js';
import { NEVER } from '../tree/mount.js';
import { followGrowth } from './growth.js';

/** If another writer has ended the file's version, a longer one or another of its names may have the same bytes. */
export async function readFile(
  file: FileInode,
  range: ByteRange,
  loan?: Loan,
  listener?: ReadListener,
): Promise<Buffer[]> {
  for (;;) {
    const { etag } = file.stored;
    try {
      return await file.bytes.read(range, loan, listener);
    } catch (error) {
      if (errorCode(error) !== 'ESTALE') throw error;
      await (file.parent && file.links.length > 0 ? ask(file.parent, file.name) : followGrowth(file));
      if (file.stored.etag !== etag) continue;
      file.confirmedAt = NEVER;
      throw error;
    }
  }
}
