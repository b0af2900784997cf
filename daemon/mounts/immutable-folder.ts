import { closeSync, constants, openSync } from 'node:fs';
import { libc, type Native } from '../../base/descriptors.js';

const FS_IOC_GETFLAGS = 0x80086601;
const FS_IOC_SETFLAGS = 0x40086602;
const FS_IMMUTABLE_FL = 0x10;

const ioctl: Native<[number, number, Uint32Array]> = libc.func('int ioctl(int, unsigned long, void *)');

/**
 * As `chattr +i` or `-i`. Not even root can add a name to an immutable folder, and the flag outlasts a reboot.
 * False without CAP_LINUX_IMMUTABLE, and on a filesystem that lacks the flag.
 */
export function setImmutable(folder: string, immutable: boolean): boolean {
  const fd = openSync(folder, constants.O_DIRECTORY | constants.O_NOFOLLOW);
  try {
    const flags = new Uint32Array(2);
    if (ioctl(fd, FS_IOC_GETFLAGS, flags) < 0) return false;
    const others = (flags[0] ?? 0) & ~FS_IMMUTABLE_FL;
    flags[0] = immutable ? others | FS_IMMUTABLE_FL : others;
    return ioctl(fd, FS_IOC_SETFLAGS, flags) === 0;
  } finally {
    closeSync(fd);
  }
}
