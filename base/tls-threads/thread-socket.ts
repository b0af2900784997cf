import { Duplex } from 'node:stream';
import type { Order, Report } from './protocol.js';

type Done = (error?: Error | null) => void;

/** Up to this much travels in its message. */
const SMALL = 16 << 10;
/** Room for a slice of a body and the head before it. */
const OUTGOING_BYTES = 272 << 10;

/** A TLS connection that another thread serves, with as much of `net.Socket` as Node's HTTP client uses. */
export class ThreadSocket extends Duplex {
  timeout = 0;
  /** Takes received bytes in place of the stream. They are valid only during the call. */
  onBytes: ((bytes: Buffer) => void) | undefined;
  readonly #id: number;
  readonly #send: (order: Order) => void;
  /** The thread may still read it after this socket is destroyed, so it is never the writer's memory or another socket's. */
  #outgoing: Buffer | undefined;
  #written: (() => void) | undefined;
  #silence: NodeJS.Timeout | undefined;

  constructor(id: number, send: (order: Order) => void) {
    super({ allowHalfOpen: false });
    this.#id = id;
    this.#send = send;
  }

  onReport(report: Report, ring: Buffer): void {
    if (this.destroyed) return;
    this.#silence?.refresh();
    if (report[0] === 'data') {
      const bytes = ring.subarray(report[2], report[3]);
      if (this.onBytes) this.onBytes(bytes);
      else this.push(Buffer.from(bytes));
    } else if (report[0] === 'secure') {
      this.emit('secureConnect');
    } else if (report[0] === 'written') {
      const written = this.#written;
      this.#written = undefined;
      written?.();
    } else if (report[0] === 'error') {
      this.fail(report[2]);
    } else if (report[0] === 'end') {
      this.push(null);
      this.read(0);
    } else if (this.readableLength > 0) {
      this.once('end', () => this.destroy());
    } else {
      // After the event for an orderly end, if there was one.
      setImmediate(() => this.destroy());
    }
  }

  fail(code: string): void {
    this.destroy(Object.assign(new Error(code), { code }));
  }

  setTimeout(ms: number): this {
    this.timeout = ms;
    clearTimeout(this.#silence);
    this.#silence = ms > 0 && !this.destroyed ? setTimeout(() => this.emit('timeout'), ms).unref() : undefined;
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  override _read(): void {}

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    const parts = chunks.map(({ chunk }) => chunk);
    const size = parts.reduce((sum, { length }) => sum + length, 0);
    const room =
      size <= SMALL
        ? Buffer.allocUnsafeSlow(size)
        : (this.#outgoing ??= Buffer.from(new SharedArrayBuffer(OUTGOING_BYTES)));
    const sendNext = (): void => {
      let filled = 0;
      for (let part; filled < room.length && (part = parts.shift());) {
        const copied = part.copy(room, filled);
        if (copied < part.length) parts.unshift(part.subarray(copied));
        filled += copied;
      }
      if (filled === 0) return done();
      this.#written = sendNext;
      this.#send(['write', this.#id, room.subarray(0, filled)]);
    };
    sendNext();
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#silence);
    this.#send(['destroy', this.#id]);
    done(error);
  }
}
