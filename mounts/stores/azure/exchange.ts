/** Each attempt at a request, for whoever traces the daemon. It is published in the async context of what caused it. */
import { channel } from 'node:diagnostics_channel';
import type { Account } from './account.js';
import type { Attempt } from './attempt.js';
import { billingClassOf, type BillingClass } from './billing.js';
import { nameOf } from './failures.js';
import type { AzureRequest } from './request.js';

export const exchanges = channel('dbfs.azure.exchange');

export class Exchange {
  readonly observer: Account['observer'];
  /** Below the mount's folder. For a listing, that of what is listed. */
  readonly path: string;
  /** With no credential in it. */
  readonly url: string;
  /** Undefined if no reply came. */
  readonly billed: BillingClass | undefined;
  readonly bytes: number;
  readonly ms: number;
  readonly isDownload: boolean;
  /** The same for two requests that only read, ask the same and get the same answer. Undefined for a change. */
  readonly fingerprint: string | undefined;

  constructor(account: Account, request: AzureRequest, { status, etag, sent, received, startedAt }: Attempt) {
    const { method, url, headers } = request;
    const prefix = new URL(url).searchParams.get('prefix') ?? '';
    const name = `${nameOf(account, request)}/${prefix}`.split('/').slice(1).filter(Boolean).join('/');
    this.observer = account.observer;
    this.path = name.slice(account.folder === '' ? 0 : account.folder.length + 1);
    this.url = `${account.blobEndpoint}/${account.container}/${name}`;
    this.billed = status > 0 ? billingClassOf(request) : undefined;
    this.bytes = sent + received;
    this.ms = performance.now() - startedAt;
    this.isDownload = status === 206;
    const isAnswer = (method === 'GET' || method === 'HEAD') && status > 0 && status < 500;
    // An error's body holds the time, and a page of a listing has no ETag.
    const answer = status < 300 ? (etag ?? received) : status;
    this.fingerprint = isAnswer ? `${method} ${url} ${headers['x-ms-range']} ${answer}` : undefined;
  }
}
