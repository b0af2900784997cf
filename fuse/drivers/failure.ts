import type { Logger } from 'pino';
import { toError } from '../../base/thrown.js';
import { errorCode, type ErrorCode } from '../errors.js';

/** Answers that programs provoke on purpose, and that say nothing about the mount. */
const EVERYDAY = new Set<ErrorCode>([
  'ENOENT',
  'EEXIST',
  'ENOTEMPTY',
  'ENOSYS',
  'EXDEV',
  'EOPNOTSUPP',
  'EISDIR',
  'ENOTDIR',
  'ESTALE',
  'EAGAIN',
  'ENODATA',
  'ERANGE',
]);

/** A program only gets a number, so the cause goes to the log. */
export function reportFailure(log: Logger, operation: string, error: unknown): ErrorCode {
  const code = errorCode(error);
  const { name, message } = toError(error);
  if (code === 'EIO' && name !== 'StoreError' && name !== 'FsError')
    log.error({ operation, err: error }, 'Unexpected failure');
  else log[EVERYDAY.has(code) ? 'debug' : 'warn']({ operation, code }, message);
  return code;
}
