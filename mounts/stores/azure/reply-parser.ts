/**
 * Reads one HTTP/1.1 reply, and hands on its body as views of the bytes that it is given.
 *
 * It is strict: whatever leaves the end of the body in doubt is a fault, since the next reply on the connection would be
 * taken for file contents. However the bytes are cut into chunks, the outcome is the same.
 */
import { header, type ReplyHead } from './request.js';

/** Metadata alone may take 8 KiB, in any number of headers. */
export const LARGEST_HEAD = 128 << 10;

const LINE_FEED = 10;
const STATUS_LINE = /^HTTP\/1\.([01]) ([1-5]\d\d)(?: [\t -~\x80-\xff]*)?$/;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\xff]*)$/;
const CHUNK_LINE = /^([\da-f]{1,12})(?:;[\t -~]*)?$/i;

export class MalformedReply extends Error {
  readonly code = 'EBADMSG';
}

export interface ReplyListener {
  head(head: ReplyHead): void;
  /** The chunk is valid only during the call. */
  data(chunk: Buffer): void;
}

function headOf(status: number, rawHeaders: readonly string[]): ReplyHead {
  const values = new Map<string, string>();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at]?.toLowerCase() ?? '';
    const value = rawHeaders[at + 1] ?? '';
    values.set(name, values.has(name) ? `${values.get(name)}, ${value}` : value);
  }
  return { status, headers: Object.fromEntries(values), rawHeaders };
}

type Expected = 'status' | 'header' | 'body' | 'rest' | 'chunk size' | 'chunk' | 'chunk end' | 'trailer' | 'nothing';

export class ReplyParser {
  /** Whether the connection can carry another request once this reply is complete. */
  reusable = true;
  readonly #listener: ReplyListener;
  readonly #isHead: boolean;
  #expected: Expected = 'status';
  #line = '';
  /** Of all lines since the last byte of the body. */
  #lineBytes = 0;
  #status = 0;
  #rawHeaders: string[] = [];
  /** Of the body, or of its present chunk. */
  #left = 0;

  /** The reply to a HEAD states a length, and has no body. */
  constructor(listener: ReplyListener, isHead = false) {
    this.#listener = listener;
    this.#isHead = isHead;
  }

  get complete(): boolean {
    return this.#expected === 'nothing';
  }

  /** Takes the first `length` bytes. Throws `MalformedReply`. */
  write(bytes: Buffer, length: number): void {
    for (let at = 0; at < length;) {
      if (this.#expected === 'nothing') {
        this.reusable = false;
        return;
      }
      const isData = this.#expected === 'body' || this.#expected === 'chunk' || this.#expected === 'rest';
      at = isData ? this.#takeData(bytes, at, length) : this.#takeLine(bytes.subarray(0, length), at);
    }
  }

  /** The other side has closed the connection in good order, which ends a body of no stated length. */
  end(): void {
    if (this.#expected === 'rest') this.#expected = 'nothing';
  }

  #takeData(bytes: Buffer, at: number, length: number): number {
    const end = Math.min(length, at + this.#left);
    this.#left -= end - at;
    this.#lineBytes = 0;
    if (this.#left === 0) this.#expected = this.#expected === 'chunk' ? 'chunk end' : 'nothing';
    this.#listener.data(end - at === bytes.length ? bytes : bytes.subarray(at, end));
    return end;
  }

  #takeLine(bytes: Buffer, at: number): number {
    const feed = bytes.indexOf(LINE_FEED, at);
    const end = feed < 0 ? bytes.length : feed + 1;
    if ((this.#lineBytes += end - at) > LARGEST_HEAD) throw new MalformedReply('The headers have no end.');
    this.#line += bytes.toString('latin1', at, end);
    if (feed < 0) return end;
    if (!this.#line.endsWith('\r\n')) throw new MalformedReply('A line does not end in CRLF.');
    const line = this.#line.slice(0, -2);
    this.#line = '';
    this.#expected = this.#after(line);
    return end;
  }

  #after(line: string): Expected {
    switch (this.#expected) {
      case 'status': {
        const [, minor, status] = matched(STATUS_LINE, line);
        this.reusable = minor === '1';
        this.#status = Number(status);
        this.#rawHeaders = [];
        return 'header';
      }
      case 'header': {
        if (line === '') return this.#status < 200 ? 'status' : this.#afterHead();
        const [, name = '', value = ''] = matched(HEADER_LINE, line);
        this.#rawHeaders.push(name, withoutBlanks(value));
        return 'header';
      }
      case 'chunk size':
        this.#left = parseInt(matched(CHUNK_LINE, line)[1] ?? '', 16);
        return this.#left === 0 ? 'trailer' : 'chunk';
      case 'chunk end':
        matched(/^$/, line);
        return 'chunk size';
      default:
        if (line === '') return 'nothing';
        matched(HEADER_LINE, line);
        return 'trailer';
    }
  }

  #afterHead(): Expected {
    const status = this.#status;
    const head = headOf(status, this.#rawHeaders);
    const [length, encoding] = [header(head, 'content-length'), header(head, 'transfer-encoding')];
    if (length !== undefined) matched(/^\d{1,15}$/, length);
    if (encoding !== undefined) matched(/^chunked$/i, encoding);
    if (length !== undefined && encoding !== undefined) throw new MalformedReply('The body has two lengths.');
    if (/\bclose\b/i.test(header(head, 'connection') ?? '')) this.reusable = false;
    this.#listener.head(head);

    this.#left = length === undefined ? Infinity : Number(length);
    if (this.#isHead || status === 204 || status === 304 || this.#left === 0) return 'nothing';
    if (encoding !== undefined) return 'chunk size';
    if (length !== undefined) return 'body';
    this.reusable = false;
    return 'rest';
  }
}

function matched(pattern: RegExp, text: string): RegExpExecArray {
  const match = pattern.exec(text);
  if (!match) throw new MalformedReply('The reply is not HTTP.');
  return match;
}

/** `trim` would also take a no-break space, which here is a byte of the value. */
function withoutBlanks(value: string): string {
  let [start, end] = [0, value.length];
  while (start < end && value.charCodeAt(start) <= 32) start++;
  while (end > start && value.charCodeAt(end - 1) <= 32) end--;
  return value.slice(start, end);
}
