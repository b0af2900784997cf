/** What the kernel expects back on /dev/fuse, as in <linux/fuse.h>. */
import { constants } from 'node:fs';
import { FsError } from '../../errors.js';
import type { Inode } from '../../tree/inode.js';
import type { Request } from './requests.js';

export const MAX_WRITE = 1024 * 1024;
export const ENTRY_SIZE = 128;
const DIRENT_HEADER_SIZE = 24;
const MINOR_VERSION = 38;
const PAGE_SIZE = 4096;
const NS_PER_SECOND = 1_000_000_000n;
/** Programs size their buffers by it, and each buffer is a request. */
const PREFERRED_IO_SIZE = 128 * 1024;

const STATX = { basic: 0x7ff, birthTime: 0x800 } as const;
/** The fields that `fuse_statx` shares with `fuse_attr`: where each is in the first, where in the second, and its size. */
const STATX_FIELDS = [
  [4, 80, 4],
  [16, 64, 12],
  [28, 60, 2],
  [32, 0, 24],
  [64, 24, 8],
  [72, 48, 4],
  [96, 40, 8],
  [104, 56, 4],
  [112, 32, 8],
  [120, 52, 4],
] as const;

const FILE_TYPES = { file: constants.S_IFREG, folder: constants.S_IFDIR, symlink: constants.S_IFLNK } as const;

const INIT_FLAGS = {
  asyncRead: 1 << 0,
  fcntlLocks: 1 << 1,
  atomicTruncate: 1 << 3,
  bigWrites: 1 << 5,
  flocks: 1 << 10,
  readdirplus: 1 << 13,
  asyncDirectIo: 1 << 15,
  parallelFolderOperations: 1 << 18,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  /** Without it the kernel asks for `security.capability` before every write, and not just the first. */
  dropsSetIds: 1 << 28,
  moreFlags: 1 << 30,
};
const MORE_INIT_FLAGS = { syncfs: 1 << 12 };

export const OPEN_FLAGS = { drop: 0, direct: 1 << 0, keep: 1 << 1 } as const;

export function writeU64(out: Buffer, value: number, at: number): void {
  out.writeInt32LE(value | 0, at);
  out.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

/** Slices of a shared pool are far cheaper than buffers of their own. */
export function zeroed(size: number): Buffer {
  return Buffer.allocUnsafe(size).fill(0);
}

function writeValidity(out: Buffer, ms: number, secondsAt: number, nanosecondsAt: number): void {
  const whole = Math.floor(ms);
  const seconds = Math.floor(whole / 1000);
  writeU64(out, seconds, secondsAt);
  out.writeInt32LE((whole - seconds * 1000) * 1e6, nanosecondsAt);
}

interface SplitTime {
  readonly timeNs: bigint;
  readonly seconds: bigint;
  readonly nanoseconds: number;
}

/** Dividing a bigint is slow, and the times of a file are mostly the same. */
function splitTime(timeNs: bigint, known?: SplitTime): SplitTime {
  if (timeNs === known?.timeNs) return known;
  const rest = timeNs % NS_PER_SECOND;
  const nanoseconds = rest < 0n ? rest + NS_PER_SECOND : rest;
  return { timeNs, seconds: (timeNs - nanoseconds) / NS_PER_SECOND, nanoseconds: Number(nanoseconds) };
}

function writeTime(out: Buffer, { seconds, nanoseconds }: SplitTime, secondsAt: number, nanosecondsAt: number): void {
  out.writeBigInt64LE(BigInt.asIntN(64, seconds), secondsAt);
  out.writeInt32LE(nanoseconds, nanosecondsAt);
}

function writeAttributes(out: Buffer, inode: Inode, at: number): void {
  // By this a folder's id is found again after a crash.
  if (inode.kind === 'folder') inode.shared.inodes.onFolder?.(inode);
  writeU64(out, inode.ino, at);
  writeU64(out, inode.size, at + 8);
  writeU64(out, Math.ceil(inode.size / 512), at + 16);
  const mtime = splitTime(inode.mtimeNs);
  writeTime(out, mtime, at + 24, at + 48);
  writeTime(out, mtime, at + 32, at + 52);
  writeTime(out, splitTime(inode.ctimeNs, mtime), at + 40, at + 56);
  out.writeUInt32LE(FILE_TYPES[inode.kind] | (inode.permissions & 0o7777), at + 60);
  out.writeUInt32LE(inode.linkCount, at + 64);
  const { uid, gid } = inode.ownership;
  out.writeUInt32LE(uid, at + 68);
  out.writeUInt32LE(gid, at + 72);
  // `cp` then writes in requests of the largest size, and no reader fills a buffer of that size for a few bytes.
  const isOutput = inode.kind === 'file' && inode.bytes.isOpen('write') && !inode.bytes.isOpen('read');
  out.writeUInt32LE(isOutput ? MAX_WRITE : PREFERRED_IO_SIZE, at + 80);
}

/** Hands the kernel a reference to the inode, which it gives back with FORGET. */
export function entryReply(inode: Inode, validMs: number, out = zeroed(ENTRY_SIZE), at = 0): Buffer {
  inode.kernelRefs++;
  writeU64(out, inode.id, at);
  writeValidity(out, inode.guarded ? 0 : validMs, at + 16, at + 32);
  writeValidity(out, validMs, at + 24, at + 36);
  writeAttributes(out, inode, at + 40);
  return out;
}

export function attributesReply(inode: Inode, validMs: number): Buffer {
  const out = zeroed(104);
  writeValidity(out, validMs, 0, 8);
  writeAttributes(out, inode, 16);
  return out;
}

export function statxReply(inode: Inode, validMs: number): Buffer {
  const [out, plain, at] = [zeroed(288), attributesReply(inode, validMs), 32];
  plain.copy(out, 0, 0, 12);
  for (const [to, from, size] of STATX_FIELDS) plain.copy(out, at + to, 16 + from, 16 + from + size);
  const { createdMs } = inode;
  out.writeUInt32LE(STATX.basic | (createdMs === undefined ? 0 : STATX.birthTime), at);
  writeTime(out, splitTime(BigInt(createdMs ?? 0) * 1_000_000n), at + 80, at + 88);
  return out;
}

/** With no room, the caller asks how much it needs. */
export function xattrReply(text: string, room: number): Buffer {
  if (room === 0) return writeReply(text.length);
  if (text.length > room) throw new FsError('ERANGE', 'The buffer is too small for the extended attributes.');
  return Buffer.from(text, 'latin1');
}

export function openReply(handle: number, flags: number): Buffer {
  const out = zeroed(16);
  writeU64(out, handle, 0);
  out.writeUInt32LE(flags, 8);
  return out;
}

export function writeReply(size: number): Buffer {
  const out = zeroed(8);
  out.writeUInt32LE(size, 0);
  return out;
}

export function statfsReply({ total, free }: { total: number; free: number }): Buffer {
  const out = zeroed(80);
  [total, free, free, total, free].forEach((bytes, index) => writeU64(out, Math.floor(bytes / PAGE_SIZE), 8 * index));
  [PAGE_SIZE, 255, PAGE_SIZE].forEach((value, index) => out.writeUInt32LE(value, 40 + 4 * index));
  return out;
}

export function initReply(request: Request): Buffer {
  const out = zeroed(64);
  const [maxReadahead, offeredFlags] = [request.u32(8), request.u32(12)];
  const allOf = (flags: Record<string, number>): number => Object.values(flags).reduce((all, flag) => all | flag);
  const wanted = allOf(INIT_FLAGS);
  if (offeredFlags & INIT_FLAGS.moreFlags) out.writeUInt32LE(request.u32(16) & allOf(MORE_INIT_FLAGS), 32);
  [7, MINOR_VERSION, maxReadahead, offeredFlags & wanted].forEach((value, index) =>
    out.writeUInt32LE(value, 4 * index),
  );
  // Reads and releases in the background count against these limits for all mounts together, so one that hangs
  // must not be able to reach them.
  out.writeUInt16LE(4096, 16);
  out.writeUInt16LE(4096, 18);
  out.writeUInt32LE(MAX_WRITE, 20);
  out.writeUInt32LE(1, 24);
  out.writeUInt16LE(MAX_WRITE / PAGE_SIZE, 28);
  return out;
}

export function direntSize(name: string): number {
  return ENTRY_SIZE + ((DIRENT_HEADER_SIZE + Buffer.byteLength(name) + 7) & ~7);
}

/** The part of a READDIRPLUS record that follows its entry. */
export function writeDirent(
  out: Buffer,
  record: number,
  name: string,
  inode: Pick<Inode, 'ino' | 'kind'>,
  nextOffset: number,
): void {
  const at = record + ENTRY_SIZE;
  writeU64(out, inode.ino, at);
  writeU64(out, nextOffset, at + 8);
  out.writeUInt32LE(out.write(name, at + DIRENT_HEADER_SIZE), at + 16);
  out.writeUInt32LE(FILE_TYPES[inode.kind] >> 12, at + 20);
}
