export type StoreErrorCode =
  | 'EACCES'
  | 'EBUSY'
  | 'EEXIST'
  | 'EFBIG'
  | 'EINVAL'
  | 'EIO'
  | 'EISDIR'
  | 'ENAMETOOLONG'
  | 'ENOENT'
  | 'ENOSPC'
  | 'ENOTDIR'
  | 'ENOTEMPTY'
  | 'EPERM'
  | 'ESTALE'
  /** The store will not fetch a `Content` from its source, and has changed nothing. */
  | 'EXDEV';

export interface StoreErrorDetails {
  readonly azureCode?: string | undefined;
  readonly requestId?: string | undefined;
  /** The store could not be reached or was busy, so the same call may work later. */
  readonly transient?: boolean;
  /** A move failed, and its two names could not be put back as they were. The message says what lies where. */
  readonly halfDone?: boolean;
}

/** A store's failure. Its message is a sentence for users, and holds no credential. */
export class StoreError extends Error {
  override readonly name = 'StoreError';
  readonly azureCode: string | undefined;
  readonly requestId: string | undefined;
  readonly transient: boolean;
  readonly halfDone: boolean;

  constructor(
    readonly code: StoreErrorCode,
    message: string,
    details: StoreErrorDetails = {},
  ) {
    super(message);
    this.azureCode = details.azureCode;
    this.requestId = details.requestId;
    this.transient = details.transient ?? false;
    this.halfDone = details.halfDone ?? false;
  }
}

export function hasCode<Code extends StoreErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is StoreError & { readonly code: Code } {
  return error instanceof StoreError && codes.some((code) => code === error.code);
}
