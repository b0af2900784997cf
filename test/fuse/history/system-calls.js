/** A process that makes the system calls that its parent sends, one at a time. It is JavaScript so that it starts quickly. */
import fs from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';

const libc = koffi.load('libc.so.6');
const failure = (errno) => Object.assign(new Error(), { errno: -errno });
/** Node's own errors have no name for `ESTALE`. */
const nameOf = ({ errno }) => Object.keys(constants.errno).find((name) => constants.errno[name] === -errno);

function declare(signature) {
  const call = libc.func(signature);
  return (...args) => {
    const result = Number(call(...args));
    if (result === -1) throw failure(koffi.errno());
    return result;
  };
}

const mmap = declare('intptr_t mmap(intptr_t at, size_t length, int protection, int flags, int fd, int64_t offset)');
const msync = declare('int msync(intptr_t at, size_t length, int flags)');
const pread = declare('intptr_t pread(int fd, intptr_t to, size_t length, int64_t offset)');
const pwrite = declare('intptr_t pwrite(int fd, intptr_t from, size_t length, int64_t offset)');
const flock = declare('int flock(int fd, int operation)');
const fcntl = declare('int fcntl(int fd, int command, void *lock)');
const renameat2 = declare('int renameat2(int, const char *from, int, const char *to, int flags)');
const [PROT_READ, PROT_WRITE, MAP_SHARED, MS_SYNC] = [1, 2, 1, 4];
const [LOCK_NB, F_SETLK, F_SETLKW, AT_FDCWD, RENAME_NOREPLACE] = [4, 6, 7, -100, 1];

/** The kernel copies between this and a mapping, so that a page which cannot be had is `EFAULT` and not SIGBUS. */
const scratch = declare('int memfd_create(const char *name, int flags)')('scratch', 0);

function whole(count, length) {
  if (count !== length) throw failure(constants.errno.EFAULT);
}

function read(fd, length, offset) {
  const bytes = Buffer.alloc(length);
  return bytes.latin1Slice(0, fs.readSync(fd, bytes, 0, length, offset));
}

function write(fd, text, offset) {
  const bytes = Buffer.from(text, 'latin1');
  for (let done = 0; done < bytes.length;) {
    done += fs.writeSync(fd, bytes, done, bytes.length - done, offset === undefined ? null : offset + done);
  }
}

const CALLS = {
  read,
  write,
  readAll: (fd) => fs.readFileSync(fd, 'latin1'),
  mmap: (fd, length, offset, writes) => mmap(0, length, PROT_READ | (writes ? PROT_WRITE : 0), MAP_SHARED, fd, offset),
  munmap: declare('int munmap(intptr_t at, size_t length)'),
  msync: (at, length) => msync(at, length, MS_SYNC),
  load(at, length) {
    whole(pwrite(scratch, at, length, 0), length);
    return read(scratch, length, 0);
  },
  store(at, text) {
    write(scratch, text, 0);
    whole(pread(scratch, at, text.length, 0), text.length);
  },
  writeMapped: (fd, at, length, offset) => whole(pwrite(fd, at, length, offset), length),
  flock: (fd, type, waits) => flock(fd, { shared: 1, exclusive: 2, none: 8 }[type] | (waits ? 0 : LOCK_NB)),
  /** A `struct flock` of zeros, but for its type, covers the whole file. */
  setlk: (fd, type, waits) =>
    fcntl(fd, waits ? F_SETLKW : F_SETLK, Buffer.alloc(32).fill({ shared: 0, exclusive: 1, none: 2 }[type], 0, 1)),
  renameNoReplace: (from, to) => renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE),
  linkCount: (fd) => fs.fstatSync(fd).nlink,
  walk: (dir) => fs.readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile()).length,
};

process.on('message', ([name, ...args]) => {
  try {
    process.send({ result: (CALLS[name] ?? fs[`${name}Sync`])(...args) });
  } catch (error) {
    process.send({ error: nameOf(error) ?? String(error) });
  }
});
process.send({});
