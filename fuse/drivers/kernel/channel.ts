/** Messages to and from /dev/fuse. */
import koffi from 'koffi';
import { closeSync, write, writevSync } from 'node:fs';
import { constants } from 'node:os';
import { promisify } from 'node:util';
import { libc, type Native } from '../../../base/descriptors.js';
import { ignore } from '../../errors.js';
import { MAX_WRITE } from './replies.js';
import type { Wire } from './session.js';

const ROOM_FOR_HEADERS = 4096;
/** libuv splits a longer vector over several writes, and a reply must be one. */
const MOST_PARTS = 1024;
const NO_REQUEST = [constants.errno.EAGAIN, constants.errno.EINTR, constants.errno.ENOENT];

/** Node would make an error, with its stack, each time that no request waits. */
const read: Native<[number, Buffer, number]> = libc.func('long read(int, void *, size_t)');

export class Channel implements Wire {
  readonly #fd: number;
  readonly #buffer = Buffer.allocUnsafeSlow(MAX_WRITE + ROOM_FOR_HEADERS);
  #notices: Promise<void> = Promise.resolve();
  #open = true;
  /** Notices that the kernel has not taken yet. */
  pendingNotices = 0;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Undefined if there is no request after all, and null once the filesystem is unmounted. */
  receive(): Buffer | undefined | null {
    const length = read(this.#fd, this.#buffer, this.#buffer.length);
    if (length >= 0) return this.#buffer.subarray(0, length);
    return NO_REQUEST.includes(koffi.errno()) ? undefined : null;
  }

  send(parts: Buffer[]): boolean {
    try {
      return this.#open && writevSync(this.#fd, parts.length > MOST_PARTS ? [Buffer.concat(parts)] : parts) > 0;
    } catch {
      return false;
    }
  }

  /** One at a time: each may hold a pool thread until a request is answered, and answering may need the others. */
  sendLater(message: Buffer): Promise<void> {
    const send = async (): Promise<void> => {
      if (this.#open) await promisify(write)(this.#fd, message).catch(ignore);
      this.pendingNotices--;
    };
    this.pendingNotices++;
    return (this.#notices = this.#notices.then(send));
  }

  async flush(): Promise<void> {
    await this.#notices;
  }

  async close(): Promise<void> {
    this.#open = false;
    await this.flush();
    closeSync(this.#fd);
  }
}
