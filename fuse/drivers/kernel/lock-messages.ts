/** `fuse_lk_in` and `fuse_lk_out`. */
import { FsError } from '../../errors.js';
import { END_OF_FILE, type Lock } from '../../locks/lock.js';
import { zeroed } from './replies.js';
import type { Request } from './requests.js';

/** In the order of F_RDLCK, F_WRLCK and F_UNLCK. */
const TYPES = ['shared', 'exclusive', 'none'] as const;
const IS_FLOCK = 1;

export function lockOf(request: Request, handle: number): Lock {
  const [owner, start, end] = [request.i64(8), request.i64(16), request.i64(24)];
  const type = TYPES[request.u32(32)];
  if (!type || start < 0n || end < start) throw new FsError('EINVAL', 'The kernel has sent no valid lock.');
  const family = request.u32(40) & IS_FLOCK ? 'flock' : 'fcntl';
  const whole = start === 0n && end === END_OF_FILE;
  return { family, owner, type, start, end, whole, process: request.u32(36) || undefined, handle };
}

export function lockReply(lock: Lock | undefined): Buffer {
  const out = zeroed(24);
  out.writeBigInt64LE(lock?.start ?? 0n, 0);
  out.writeBigInt64LE(lock?.end ?? 0n, 8);
  out.writeUInt32LE(TYPES.indexOf(lock?.type ?? 'none'), 16);
  out.writeUInt32LE(lock?.process ?? 0, 20);
  return out;
}
