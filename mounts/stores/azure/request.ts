import type { IncomingHttpHeaders } from 'node:http';

/** A body too large to hold. Every attempt reads it again from the start. */
export interface StreamedBody {
  readonly length: number;
  /** A piece is valid only until the next is asked for, or the loop is left. */
  pieces(): AsyncIterable<Buffer>;
}

/** One request, with no credential in it. */
export interface AzureRequest {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'PATCH' | 'DELETE' | 'OPTIONS' | 'TRACE';
  /** Encoded. It is sent as it is. */
  readonly url: string;
  /** Names are in lower case, but for the keys of metadata. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Buffer | StreamedBody;
  /** Its source is another mount's business, and has that credential already. Never log its headers. */
  readonly hasOwnSource?: boolean;
}

export interface ReplyHead {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Names and values in turn, in the letter case that they came in. */
  readonly rawHeaders: readonly string[];
}

export interface Reply extends ReplyHead {
  readonly body: Buffer;
}

export function header(reply: ReplyHead, name: string): string | undefined {
  const value = reply.headers[name];
  return Array.isArray(value) ? value[0] : value;
}

/** The path and the query. */
export function targetOf({ url }: AzureRequest): string {
  return url.slice(url.indexOf('/', 'https://'.length));
}
