import type { Receiver } from '../azure/attempt.js';
import { header, type AzureRequest, type ReplyHead } from '../azure/request.js';
import { StoreError } from '../store-error.js';
import type { ByteRange } from '../store.js';
import { notAzure } from './properties.js';

/** Hands on exactly the bytes of one range, each once, over as many attempts as it takes. */
export class RangeReceiver implements Receiver {
  readonly #range: ByteRange;
  readonly #sink: (chunk: Buffer) => void;
  readonly #checkVersion: (head: ReplyHead) => void;
  #received = 0;

  constructor(range: ByteRange, sink: (chunk: Buffer) => void, checkVersion: (head: ReplyHead) => void) {
    this.#range = range;
    this.#sink = sink;
    this.#checkVersion = checkVersion;
  }

  /** If the connection broke after the last byte, that byte is asked for again, since a range cannot be empty. */
  get #start(): number {
    return this.#range.offset + Math.min(this.#received, this.#range.length - 1);
  }

  get #last(): number {
    return this.#range.offset + this.#range.length - 1;
  }

  resume(request: AzureRequest): AzureRequest {
    return { ...request, headers: { ...request.headers, 'x-ms-range': `bytes=${this.#start}-${this.#last}` } };
  }

  begin(head: ReplyHead): void {
    this.#checkVersion(head);
    const whole = `0-${Number(header(head, 'content-length')) - 1}`;
    const given = /^bytes (\d+-\d+)\//.exec(header(head, 'content-range') ?? '')?.[1] ?? whole;
    if (given !== `${this.#start}-${this.#last}`) {
      throw new StoreError('EIO', `Bytes ${this.#start}-${this.#last} were asked for, and Azure sent ${given}.`);
    }
  }

  take(chunk: Buffer): number {
    const left = this.#range.length - this.#received;
    const wanted = chunk.length > left ? chunk.subarray(0, left) : chunk;
    this.#received += wanted.length;
    if (wanted.length > 0) this.#sink(wanted);
    return this.#received;
  }

  finish(): void {
    if (this.#received < this.#range.length) throw notAzure('it ended before the bytes that it announced');
  }
}
