/** A file's present bytes: its draft laid over the version that the store has. */
import { tolerating } from '../../base/thrown.js';
import type { ByteRange } from '../../mounts/stores/store.js';
import { errorCode, FsError, ignore } from '../errors.js';
import { type FileInode } from '../tree/inode.js';
import { NEVER } from '../tree/mount.js';
import { draftOf, endCopy, settle } from './drafts.js';
import { catchUpReaders } from './earlier-readers.js';
import { followGrowth } from './growth.js';
import { followTable } from './table-reads.js';
import type { Draft } from '../staging/draft.js';
import type { Loan, Version } from '../cache/block-cache.js';
import { Readahead } from '../cache/readahead.js';

const COPY_CHUNK = 1024 * 1024;

export function storedVersion(file: FileInode): Version | undefined {
  const { etag, size, path } = file.stored;
  return etag === undefined ? undefined : file.mount.version(path ?? file.path, etag, size);
}

/** Up to `length` bytes, fewer only at the end of the file. */
export async function readFile(
  file: FileInode,
  wanted: ByteRange,
  readahead?: Readahead,
  loan?: Loan,
): Promise<Buffer[]> {
  const { mount } = file;
  const { cache } = file.shared;
  for (;;) {
    const range = { offset: wanted.offset, length: Math.min(wanted.length, file.size - wanted.offset) };
    if (range.length <= 0) return [];
    const base = file.copyOf ?? file;
    const version = storedVersion(base);
    const readBase = (part: ByteRange): Promise<Buffer[]> => {
      if (!version) throw new FsError('ESTALE', `${file.location} is not in the store.`);
      const missed = !cache.has(version, part.offset);
      // A draft's other parts could still be borrowing when one has failed.
      const parts = cache.read(version, part, file.draft ? undefined : loan);
      readahead?.follow(version, part, missed);
      if (readahead) followTable(file, version, part, readahead.habit);
      return parts;
    };
    try {
      return await (file.draft ? file.draft.read(range, readBase) : readBase(range));
    } catch (error) {
      if (errorCode(error) !== 'ESTALE') throw error;
      // Our own commit or rename also ends a version. Then the same bytes are in the next one.
      await mount.asking(() => base.path, ignore);
      await mount.outbox.quiet(base.stored);
      if (file.stored.etag === version?.etag) await followGrowth(file);
      const now = storedVersion(file.copyOf ?? file);
      if (now?.etag !== version?.etag || now?.path !== version?.path) continue;
      file.confirmedAt = NEVER;
      throw error;
    }
  }
}

/** Copies what the draft still takes from the store into the draft, for as long as that is `needed`. */
export async function copyBase(file: FileInode, draft: Draft, needed: () => boolean): Promise<void> {
  const readahead = new Readahead(file.shared.cache);
  try {
    for (let part = draft.nextBase(0, COPY_CHUNK); part && needed();) {
      const bytes = Buffer.concat(await readFile(file, part, readahead));
      if (file.draft !== draft) return;
      draft.adopt(part.offset, bytes);
      part = draft.nextBase(part.offset + part.length, COPY_CHUNK);
    }
  } finally {
    readahead.stop();
  }
}

/** Gives a copy the bytes that it still takes from its source. */
export async function fetchCopy(file: FileInode): Promise<void> {
  if (file.draft && file.copyOf) await copyBase(file, file.draft, () => file.copyOf !== undefined);
  endCopy(file);
}

/** Before the file's version ends. If another writer has ended it already, each copy hears of that at its close. */
export async function recallCopies({ copies = new Set() }: FileInode): Promise<void> {
  await Promise.all([...copies].map((copy) => fetchCopy(copy).catch(tolerating('ESTALE'))));
}

/** Runs `remove`, which ends the file's blob, after copying what its open readers may still ask for. */
export async function keepReadable(file: FileInode, remove: () => Promise<void>): Promise<void> {
  const forReaders = async ([reader, ...others]: FileInode[]): Promise<void> => {
    if (!reader) return remove();
    await keepVersion(reader, async () => {
      await forReaders(others);
      file.shared.inodes.remove(reader, 'unlinked');
    });
  };
  const readers = await catchUpReaders(file);
  await keepVersion(file, () => forReaders(readers));
}

async function keepVersion(file: FileInode, remove: () => Promise<void>): Promise<void> {
  while (file.removal) await file.removal;
  const removing = file.readers === 0 && !file.copies ? remove() : copyAndRemove(file, remove);
  file.removal = removing.catch(ignore).then(() => (file.removal = undefined));
  await removing;
}

async function copyAndRemove(file: FileInode, remove: () => Promise<void>): Promise<void> {
  const draft = draftOf(file);
  draft.keepers++;
  try {
    await copyBase(file, draft, () => file.readers > 0).catch((error: unknown) => {
      // Another writer has ended that version already, so there is nothing left to keep.
      if (errorCode(error) !== 'ESTALE') throw error;
    });
    await recallCopies(file);
    await remove();
  } finally {
    draft.keepers--;
    settle(file);
  }
}
