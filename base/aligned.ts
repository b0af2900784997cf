/**
 * Buffers that begin on a page, for those that whole files pass through.
 *
 * A large buffer of Node's begins 16 bytes into a page. AMD's Zen 3 takes five times as long over a copy whose target lies
 * less than 32 bytes further into its page than its source does, and so over every `read` into such a buffer.
 */
import koffi from 'koffi';

export const PAGE = 4096;

/** The first `length` bytes from a multiple of `unit` on. `whole` must be longer by `unit`. */
export function alignedPart(whole: Buffer, length: number, unit = PAGE): Buffer {
  const skipped = unit - Number(koffi.address(whole) % BigInt(unit));
  return whole.subarray(skipped, skipped + length);
}

export function isAligned(buffer: Buffer): boolean {
  return koffi.address(buffer) % BigInt(PAGE) === 0n;
}

/** Uninitialized. */
export function alignedBuffer(length: number, unit = PAGE): Buffer {
  return alignedPart(Buffer.allocUnsafeSlow(length + unit), length, unit);
}
