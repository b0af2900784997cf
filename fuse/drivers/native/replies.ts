/** `struct stat` and `struct statvfs` as the binding takes them: 32-bit words, with wider values in two halves. */
import { constants } from 'node:fs';
import type { Inode } from '../../tree/inode.js';

export const MAX_WRITE = 128 * 1024;
const SMALLEST_BLOCK = 4096;
const LONGEST_NAME = 255;

const halves = (value: number): number[] => [value % 2 ** 32, Math.floor(value / 2 ** 32)];

export const NO_STAT = new Uint32Array(18);
const TYPES = { file: constants.S_IFREG, folder: constants.S_IFDIR, symlink: constants.S_IFLNK } as const;

/** It has 32 bits, and 0 would hide an entry from `readdir`. */
const inoOf = ({ ino }: Inode): number => (ino % (2 ** 32 - 1)) + 1;
/** Unsigned milliseconds, so a time before 1970 shows as 1970. */
const timeOf = (timeNs: bigint): number[] => halves(Math.max(0, Number(timeNs / 1_000_000n)));

/** All that a listing tells of an entry. */
export function entryReply(inode: Inode): { ino: number; mode: number } {
  return { ino: inoOf(inode), mode: TYPES[inode.kind] };
}

export function statReply(inode: Inode): Uint32Array {
  const mode = TYPES[inode.kind] | (inode.permissions & 0o7777);
  const time = timeOf(inode.mtimeNs);
  const [device, links, ino, special] = [0, inode.linkCount, inoOf(inode), 0];
  const blocks = halves(Math.ceil(inode.size / 512));
  const { uid, gid } = inode.ownership;
  const words = [mode, uid, gid, ...halves(inode.size), device, links, ino, special, MAX_WRITE, ...blocks];
  return Uint32Array.of(...words, ...time, ...time, ...timeOf(inode.ctimeNs));
}

/** Blocks grow until their number fits in a word. */
export function statfsReply({ total, free }: { total: number; free: number }): Uint32Array {
  let block = SMALLEST_BLOCK;
  while (total / block >= 2 ** 32) block *= 2;
  const [all, left] = [total / block, free / block];
  return Uint32Array.of(block, block, all, left, left, all, left, left, 0, 0, LONGEST_NAME);
}
