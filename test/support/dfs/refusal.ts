import { XML_DECLARATION, element } from './xml.js';

export interface Reply {
  readonly status: number;
  readonly headers?: Record<string, string | number | undefined>;
  readonly body?: string | Iterable<Buffer>;
}

/** Statuses and codes are Azure's. The sentences are not, because no client may depend on them. */
const REFUSALS = {
  AuthenticationFailed: [403, 'The signature is wrong, or not valid at this time.'],
  AuthorizationFailure: [403, 'This kind of credential cannot do this.'],
  AuthorizationPermissionMismatch: [403, 'The credential lacks the permission for this operation.'],
  AuthorizationProtocolMismatch: [403, 'The SAS allows only HTTPS.'],
  AuthorizationResourceTypeMismatch: [403, 'The SAS does not cover this type of resource.'],
  AuthorizationServiceMismatch: [403, 'The SAS does not cover this service.'],
  BlobAlreadyExists: [409, 'There is a blob of this name.'],
  BlobArchived: [409, 'The blob is in the archive tier.'],
  BlobImmutableDueToPolicy: [409, 'The container has an immutability policy.'],
  BlobIsSealed: [409, 'The append blob is sealed.'],
  BlobNotFound: [404, 'There is no such blob.'],
  BlobOperationNotSupported: [409, 'The file was written through DFS.'],
  BlobUsesCustomerSpecifiedEncryption: [409, 'The request does not name the encryption scope of the blob.'],
  BlockListTooLong: [400, 'A blob has at most 50,000 blocks.'],
  CannotVerifyCopySource: [404, 'The source of the copy cannot be read.'],
  ConditionNotMet: [412, 'A conditional header does not hold.'],
  ContainerAlreadyExists: [409, 'There is a container of this name.'],
  ContainerNotFound: [404, 'There is no such container.'],
  DirectoryIsNotEmpty: [409, 'The directory has entries.'],
  DirectoryNotEmpty: [409, 'The directory has entries.'],
  EndpointUnsupportedAccountFeatures: [409, 'The DFS endpoint does not serve this account.'],
  FilesystemAlreadyExists: [409, 'There is a filesystem of this name.'],
  FilesystemNotFound: [404, 'There is no such filesystem.'],
  HierarchicalNamespaceNotEnabled: [400, 'The account has a flat namespace.'],
  InvalidAppendOperation: [409, 'The file was not written through DFS.'],
  InvalidAuthenticationInfo: [401, 'The bearer token is not accepted.'],
  InvalidBlobOrBlock: [400, 'Block ids must have one length.'],
  InvalidBlobType: [409, 'The blob is of another type.'],
  InvalidBlockList: [400, 'The list names a block that is not there.'],
  InvalidFlushPosition: [400, 'The appended data does not end at this position, or has gaps.'],
  InvalidHeaderValue: [400, 'A header has a value that is not allowed.'],
  InvalidMetadata: [400, 'A metadata name is not an identifier.'],
  InvalidQueryParameterValue: [400, 'A query parameter has a value that is not allowed.'],
  InvalidRange: [416, 'The range starts beyond the end of the blob.'],
  InvalidRenameSourcePath: [409, 'The destination lies within the source.'],
  InvalidResourceName: [400, 'The name is not allowed.'],
  InvalidSourceOrDestinationResourceType: [409, 'One of source and destination is a file, the other a directory.'],
  InvalidSourceUri: [400, 'The source is not an encoded /filesystem/path.'],
  InvalidUri: [400, 'The address names no resource.'],
  LeaseAlreadyPresent: [409, 'The blob has a lease.'],
  LeaseIdMismatchWithBlobOperation: [412, 'The lease id is not that of the lease on the blob.'],
  LeaseIdMismatchWithLeaseOperation: [409, 'The lease id is not that of the lease on the blob.'],
  LeaseNotPresentWithBlobOperation: [412, 'The blob has no lease.'],
  AppendPositionConditionNotMet: [412, 'The blob does not end at that position.'],
  LeaseIdMissing: [412, 'The blob has a lease, and the request has no lease id.'],
  Md5Mismatch: [400, 'The body does not have the MD5 that was sent with it.'],
  MetadataTooLarge: [400, 'Names and values have at most 8 KiB together.'],
  NoAuthenticationInformation: [401, 'The request has no credential.'],
  NotImplemented: [501, 'The stand-in does not have this operation.'],
  PathAlreadyExists: [409, 'There is a path of this name.'],
  PathConflict: [409, 'The path, or a part of it, is of the wrong type.'],
  PathNotFound: [404, 'There is no such path.'],
  RenameDestinationParentPathNotFound: [404, 'The destination has no parent directory.'],
  RequestBodyTooLarge: [413, 'The body is larger than one request may have.'],
  SourceConditionNotMet: [412, 'A conditional header on the source does not hold.'],
  SourcePathNotFound: [404, 'The source of the rename is not there.'],
  UnauthorizedBlobOverwrite: [403, 'The credential may create blobs, and not write to one that exists.'],
  UnsupportedHeader: [400, 'The operation does not take one of the headers.'],
} as const;

interface Extras {
  readonly status?: number;
  readonly headers?: Record<string, string>;
  readonly detail?: string;
  /** The header that is at fault. */
  readonly header?: string;
}

/** Thrown by a handler to answer with one of Azure's errors. */
export class Refusal extends Error {
  constructor(
    readonly code: keyof typeof REFUSALS,
    readonly extras: Extras = {},
  ) {
    super(REFUSALS[code][1]);
  }

  /** JSON for DFS, XML for Blob. */
  reply({ api, method }: { api: 'blob' | 'dfs'; method: string }, requestId: string): Reply {
    const { code } = this;
    const { status = REFUSALS[code][0], detail, header } = this.extras;
    const headers = { 'x-ms-error-code': code, ...this.extras.headers };
    if (method === 'HEAD' || status === 304) return { status, headers };
    const message = `${this.message}\nRequestId:${requestId}\nTime:${new Date().toISOString()}`;
    if (api === 'dfs') return json(status, { error: { code, message } }, headers);
    const more =
      (detail ? element('AuthenticationErrorDetail', detail) : '') + (header ? element('HeaderName', header) : '');
    const body = `${XML_DECLARATION}<Error>${element('Code', code)}${element('Message', message)}${more}</Error>`;
    return { status, headers: { ...headers, 'content-type': 'application/xml' }, body };
  }
}

export function json(status: number, value: unknown, headers: Reply['headers']): Reply {
  const body = JSON.stringify(value);
  return { status, headers: { ...headers, 'content-type': 'application/json;charset=utf-8' }, body };
}
