/**
 * Requests to the Blob endpoint that do without the SDK: those made for every file, where it would cost most of the CPU, and
 * those whose body it cannot send. A test holds them equal to the SDK's.
 */
import type { AzureRequest } from '../azure/request.js';
import type { ByteRange } from '../store.js';
import type { Metadata } from './metadata.js';
import type { BlobSettings, Description, Properties } from './properties.js';

const ACCEPT = { accept: 'application/xml' } as const;

export interface ListedBlock {
  readonly id: string;
  readonly committed: boolean;
}

export interface ListQuery {
  readonly prefix: string;
  readonly delimited?: boolean;
  readonly limit: number;
  readonly marker?: string | undefined;
}

/** URL parsers escape an apostrophe in a query, and a signature must be over what is sent. */
export const escapeApostrophes = (url: string): string => url.replaceAll("'", '%27');

export function listRequest(containerUrl: string, { prefix, delimited, limit, marker }: ListQuery): AzureRequest {
  const query = [
    'comp=list',
    ...(prefix ? [`prefix=${encodeURIComponent(prefix)}`] : []),
    ...(marker ? [`marker=${encodeURIComponent(marker)}`] : []),
    `maxresults=${limit}&restype=container&include=metadata`,
    ...(delimited ? ['delimiter=%2F'] : []),
  ];
  return { method: 'GET', url: `${containerUrl}?${escapeApostrophes(query.join('&'))}`, headers: ACCEPT };
}

/** It is asked at the mounted folder, since a SAS may cover no more. */
export function accountInfoRequest(url: string): AzureRequest {
  return { method: 'GET', url: `${escapeApostrophes(url)}?comp=properties&restype=account`, headers: ACCEPT };
}

/** Create Container, or Get Container Properties. */
export function containerRequest(method: 'PUT' | 'GET', containerUrl: string): AzureRequest {
  return { method, url: `${containerUrl}?restype=container`, headers: ACCEPT };
}

export function headRequest(blobUrl: string): AzureRequest {
  return { method: 'HEAD', url: escapeApostrophes(blobUrl), headers: ACCEPT };
}

export function readRequest(blobUrl: string, etag: string, { offset, length }: ByteRange): AzureRequest {
  const headers = { ...ACCEPT, 'x-ms-range': `bytes=${offset}-${offset + length - 1}`, 'if-match': etag };
  return { method: 'GET', url: escapeApostrophes(blobUrl), headers };
}

/** Without its body. */
export function putBlobRequest(blobUrl: string, description: Description, replaces: string | undefined): AzureRequest {
  const kind = { 'content-type': 'application/octet-stream', 'x-ms-blob-type': 'BlockBlob' };
  const headers = { ...ACCEPT, ...kind, ...commitHeaders(description, replaces) };
  return { method: 'PUT', url: escapeApostrophes(blobUrl), headers };
}

/** Without its body. */
export function putBlockRequest(blobUrl: string, id: string): AzureRequest {
  const url = `${escapeApostrophes(blobUrl)}?comp=block&blockid=${encodeURIComponent(id)}`;
  return { method: 'PUT', url, headers: { ...ACCEPT, 'content-type': 'application/octet-stream' } };
}

/**
 * The SDK lists every block as `Latest`, under which a block that another writer has staged with the same id would take the
 * place of a committed one.
 */
export function putBlockListRequest(
  blobUrl: string,
  blocks: readonly ListedBlock[],
  description: Description,
  replaces: string | undefined,
): AzureRequest {
  const list = blocks.map(({ id, committed }) =>
    committed ? `<Committed>${id}</Committed>` : `<Latest>${id}</Latest>`,
  );
  const body = Buffer.from(`<?xml version="1.0" encoding="utf-8"?><BlockList>${list.join('')}</BlockList>`);
  const headers = { ...ACCEPT, 'content-type': 'application/xml', ...commitHeaders(description, replaces) };
  return { method: 'PUT', url: `${escapeApostrophes(blobUrl)}?comp=blocklist`, headers, body };
}

export function getBlockListRequest(blobUrl: string): AzureRequest {
  return { method: 'GET', url: `${escapeApostrophes(blobUrl)}?comp=blocklist&blocklisttype=all`, headers: ACCEPT };
}

/** Without its body. */
export function appendBlockRequest(blobUrl: string, etag: string, position: number): AzureRequest {
  const conditions = { 'if-match': etag, 'x-ms-blob-condition-appendpos': String(position) };
  const headers = { ...ACCEPT, 'content-type': 'application/octet-stream', ...conditions };
  return { method: 'PUT', url: `${escapeApostrophes(blobUrl)}?comp=appendblock`, headers };
}

export function setMetadataRequest(blobUrl: string, metadata: Metadata, etag: string): AzureRequest {
  const headers = { ...ACCEPT, ...commitHeaders({ headers: {}, metadata }, etag) };
  return { method: 'PUT', url: `${escapeApostrophes(blobUrl)}?comp=metadata`, headers };
}

/** It clears the content headers that it does not name, the MD5 too. */
export function setPropertiesRequest(blobUrl: string, { headers, contentMd5, etag }: Properties): AzureRequest {
  const md5 = contentMd5 && { 'x-ms-blob-content-md5': contentMd5 };
  const all = { ...ACCEPT, ...commitHeaders({ headers, metadata: {} }, etag), ...md5 };
  return { method: 'PUT', url: `${escapeApostrophes(blobUrl)}?comp=properties`, headers: all };
}

export function copyRequest(
  source: { readonly url: string; readonly etag: string },
  blobUrl: string,
  metadata: Metadata,
  replaces: string | undefined,
): AzureRequest {
  const from = { 'x-ms-copy-source': source.url, 'x-ms-source-if-match': source.etag };
  const headers = { ...ACCEPT, ...from, ...commitHeaders({ headers: {}, metadata }, replaces) };
  return { method: 'PUT', url: escapeApostrophes(blobUrl), headers };
}

export function deleteRequest(blobUrl: string, etag: string): AzureRequest {
  return { method: 'DELETE', url: escapeApostrophes(blobUrl), headers: { ...ACCEPT, 'if-match': etag } };
}

/** What a new version says about itself, and its condition: that it replaces this one, or that there is none. */
function commitHeaders(description: Description, replaces: string | undefined): Record<string, string> {
  const { headers, metadata, contentMd5 } = description;
  const all: Record<string, string> = replaces === undefined ? { 'if-none-match': '*' } : { 'if-match': replaces };
  for (const [name, value] of Object.entries(headers)) all[`x-ms-blob-${name}`] = value;
  for (const [key, value] of Object.entries(metadata)) all[`x-ms-meta-${key}`] = value;
  if (contentMd5) all['x-ms-blob-content-md5'] = contentMd5;
  return Object.assign(all, settingsHeaders(description));
}

export function settingsHeaders({ tier, tags, encryptionScope }: BlobSettings): Record<string, string> {
  return {
    ...(tier && { 'x-ms-access-tier': tier }),
    ...(tags && { 'x-ms-tags': tags }),
    ...(encryptionScope && { 'x-ms-encryption-scope': encryptionScope }),
  };
}
