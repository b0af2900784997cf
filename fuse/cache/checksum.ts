import { createHash } from 'node:crypto';

export const CHECKSUM_BYTES = 32;

/** Of a block's whole key and its bytes. It goes before them on a disk, where nothing else is trusted. */
export function checksum(key: string, parts: readonly Buffer[]): Buffer {
  const hash = createHash('sha256').update(`${key.length}:${key}`);
  for (const part of parts) hash.update(part);
  return hash.digest();
}

/** The block in what was read from a disk, unless that is damaged or another block. */
export function verified(key: string, stored: Buffer | undefined): Buffer | undefined {
  const block = stored?.subarray(CHECKSUM_BYTES);
  return block && stored?.subarray(0, CHECKSUM_BYTES).equals(checksum(key, [block])) ? block : undefined;
}
