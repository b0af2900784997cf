/**
 * Node's own HTTP parser, without the streams and the agent around it, which cost more than the parsing does.
 *
 * Node does not document it, and a call that it does not expect ends the process. So it is used only on the releases that it
 * has been tried on, and on any other its requests go through Node's client.
 */
import { createRequire } from 'node:module';
import { headOf, LARGEST_HEAD, MalformedReply, type Parser, type ReplyListener } from './reply-parser.js';

const NEWEST_TRIED = 26;
const SWITCHING_PROTOCOLS = 101;
const [WITH_BODY, WITHOUT_BODY] = [0, 1];
const STRICT = 0;

interface Llhttp {
  [callback: number]: unknown;
  initialize(type: number, resource: object, largestHead: number, leniency: number): void;
  execute(bytes: Buffer): number | Error;
  finish(): Error | undefined;
  close(): void;
}

type Constant = 'RESPONSE' | `kOn${'MessageBegin' | 'Headers' | 'HeadersComplete' | 'Body' | 'MessageComplete'}`;
type Binding = (new () => Llhttp) & Record<Constant, number>;

/** The version, headers, method, URL, status, its text, whether it upgrades, and whether the connection stays. */
type Head = [number, number, string[] | undefined, unknown, unknown, number, string, boolean, boolean];

const binding =
  parseInt(process.versions.node) <= NEWEST_TRIED
    ? (createRequire(import.meta.url)('node:_http_common') as { HTTPParser: Binding }).HTTPParser
    : undefined;

export const HAS_NODE_PARSER = binding !== undefined;

/** For the replies of one connection, each after an `expect`. */
export class NodeParser implements Parser {
  complete = true;
  reusable = true;
  readonly #llhttp: Llhttp;
  #listener: ReplyListener | undefined;
  #bodiless = false;
  #status = 0;
  /** Many headers come in several batches. */
  #rawHeaders: string[] = [];

  constructor() {
    if (!binding) throw new Error("Node's HTTP parser is not available.");
    const llhttp = (this.#llhttp = new binding());
    llhttp.initialize(binding.RESPONSE, {}, LARGEST_HEAD, STRICT);
    llhttp[binding.kOnMessageBegin] = () => {
      if (this.complete) this.reusable = false;
      this.#rawHeaders = [];
    };
    llhttp[binding.kOnHeaders] = (batch: string[]) => (this.#rawHeaders = this.#rawHeaders.concat(batch));
    llhttp[binding.kOnHeadersComplete] = (...head: Head) => this.#takeHead(head);
    llhttp[binding.kOnBody] = (chunk: Buffer) => this.complete || this.#listener?.data(chunk);
    llhttp[binding.kOnMessageComplete] = () => (this.complete ||= this.#status >= 200);
  }

  /** `bodiless`: it answers a HEAD. */
  expect(listener: ReplyListener, bodiless: boolean): this {
    this.#listener = listener;
    this.#bodiless = bodiless;
    this.#status = 0;
    this.complete = false;
    return this;
  }

  write(bytes: Buffer, length: number): void {
    const parsed = this.#llhttp.execute(bytes.subarray(0, length));
    if (parsed === length && this.#status !== SWITCHING_PROTOCOLS) return;
    this.reusable = false;
    if (!this.complete) throw new MalformedReply('The reply is not HTTP.');
  }

  end(): void {
    this.reusable = false;
    this.#llhttp.finish();
  }

  /** Frees it. Not from within a listener. */
  close(): void {
    this.#llhttp.close();
  }

  #takeHead(head: Head): number {
    if (this.complete) return WITH_BODY;
    const status = (this.#status = head[5]);
    if (status < 200) return WITHOUT_BODY;
    this.reusable = head[8];
    this.#listener?.head(headOf(status, head[2] ?? this.#rawHeaders));
    return this.#bodiless || status === 204 || status === 304 ? WITHOUT_BODY : WITH_BODY;
  }
}
