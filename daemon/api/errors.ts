/** The one place where an error of any layer becomes `{ error_code, message }` and a status. */
import type { ErrorRequestHandler } from 'express';
import type { Logger } from 'pino';
import { FsError } from '../../fuse/errors.js';
import { StoreError } from '../../mounts/stores/store-error.js';
import { messageOf } from '../../base/thrown.js';

interface Refusal {
  readonly error_code: string;
  readonly message: string;
  /** For a failure of the filesystem, the errno that a program on the mount would have got. */
  readonly errno?: string;
}

const BY_ERRNO: Readonly<Record<string, string>> = {
  ENOENT: 'RESOURCE_DOES_NOT_EXIST',
  EEXIST: 'RESOURCE_ALREADY_EXISTS',
  EACCES: 'PERMISSION_DENIED',
  EPERM: 'PERMISSION_DENIED',
  EROFS: 'PERMISSION_DENIED',
  EBUSY: 'RESOURCE_CONFLICT',
  ESTALE: 'RESOURCE_CONFLICT',
  EINVAL: 'INVALID_PARAMETER_VALUE',
  EISDIR: 'INVALID_PARAMETER_VALUE',
  ENOTDIR: 'INVALID_PARAMETER_VALUE',
  ENAMETOOLONG: 'INVALID_PARAMETER_VALUE',
  ELOOP: 'INVALID_PARAMETER_VALUE',
  EXDEV: 'INVALID_PARAMETER_VALUE',
};

/** Every other code is 400. None is 429 or 503, which Databricks' SDKs would repeat for minutes. */
const STATUS: Readonly<Record<string, number>> = {
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  RESOURCE_DOES_NOT_EXIST: 404,
  ENDPOINT_NOT_FOUND: 404,
  RESOURCE_CONFLICT: 409,
  ALREADY_EXISTS: 409,
  FAILED_PRECONDITION: 412,
  REQUEST_TOO_LARGE: 413,
  OUT_OF_RANGE: 416,
  INTERNAL_ERROR: 500,
};

export function answerErrors(log: Logger): ErrorRequestHandler {
  // Express knows an error handler by its four parameters.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  return (error: unknown, request, response, _next) => {
    const route = `${request.method} ${request.path}`;
    const refusal = expected(error);
    response.locals.failure = error;
    if (refusal) log.debug({ route, ...refusal }, 'request refused');
    else log.error({ route, err: error }, 'request failed');
    // Ending the reply in the usual way would pass off a part as the whole.
    if (response.headersSent) return void response.destroy();
    const body = refusalOf(error);
    for (const header of response.getHeaderNames()) if (header.startsWith('content-')) response.removeHeader(header);
    response.status(STATUS[body.error_code] ?? 400).json(body);
  };
}

export function refusalOf(error: unknown): Refusal {
  const message = `The daemon met an unexpected error (${messageOf(error)}); its log has the details.`;
  return expected(error) ?? { error_code: 'INTERNAL_ERROR', message };
}

/** The nearest errno, for a trace. Undefined if there was no failure. */
export function errnoOf(failure: unknown): string | undefined {
  if (failure === undefined) return undefined;
  const { errno, error_code } = refusalOf(failure);
  return errno ?? Object.keys(BY_ERRNO).find((name) => BY_ERRNO[name] === error_code) ?? 'EIO';
}

function expected(error: unknown): Refusal | undefined {
  if (!(error instanceof Error)) return undefined;
  const { message } = error;
  if (error instanceof FsError || error instanceof StoreError) {
    return { error_code: BY_ERRNO[error.code] ?? 'IO_ERROR', message, errno: error.code };
  }
  if ('errorCode' in error && typeof error.errorCode === 'string') return { error_code: error.errorCode, message };
  // The body parser's own message quotes the body, which may hold a secret.
  if ('expose' in error && error.expose === true) {
    return { error_code: 'MALFORMED_REQUEST', message: "The request's body is not a whole JSON object in UTF-8." };
  }
  if (error instanceof URIError) return { error_code: 'MALFORMED_REQUEST', message: "The request's URL is malformed." };
  return undefined;
}
