import koffi from 'koffi';
import { alignedBuffer } from './aligned.js';

const MADV_DONTNEED = 4;
const MADV_HUGEPAGE = 14;
const MADV_POPULATE_WRITE = 23;
/** The system rounds a length up to its own pages, which have at most this size. */
const LARGEST_PAGE = 64 * 1024;
const HUGE_PAGE = 2 * 1024 * 1024;

const madvise = koffi.load(null).func('int madvise(uintptr_t, size_t, int)');

/**
 * Uninitialized memory that the system is asked to provide 2 MiB at a time. Taking it 4 KiB at a time costs more than
 * filling it does. A system without huge pages refuses, and the buffer is an ordinary one.
 */
export function hugeBuffer(length: number): Buffer {
  const buffer = alignedBuffer(length, HUGE_PAGE);
  madvise(koffi.address(buffer), length - (length % HUGE_PAGE), MADV_HUGEPAGE);
  return buffer;
}

/**
 * Has the system provide whole pages of a `hugeBuffer` in another thread, so that their first writer need not wait. No
 * byte changes. Before Linux 5.14 it is refused, and the writer waits after all.
 */
export function provide(pages: Buffer): void {
  // Naming the buffer in the callback keeps it alive.
  madvise.async(koffi.address(pages), pages.length, MADV_POPULATE_WRITE, () => void pages);
}

/** Gives whole pages of a `hugeBuffer` back to the system. Their bytes are lost. */
export function discard(pages: Buffer): void {
  madvise(koffi.address(pages), pages.length - (pages.length % LARGEST_PAGE), MADV_DONTNEED);
}
