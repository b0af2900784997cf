/** How long one store's reads have lately taken. Until there are any, it is taken to be in this machine's region. */
const MIB = 1024 * 1024;
/** One connection is slow, so a file is fetched over this many. */
export const CONNECTIONS = 16;
/** Half of the connections, since a kernel keeps two reads under way by itself. */
const MOST_GAIN = CONNECTIONS / 2;
const LATENCY_SAMPLES = 32;
const ASSUMED = { latencyMs: 20, bytesPerMs: (60 * MIB) / 1000 };
/** A transfer counts by its size, and less with each of these that follows it. */
const REMEMBERED_BYTES = 64 * MIB;

export class LinkSpeed {
  /** How many reads are under way. Their senders count them. */
  underWay = 0;
  readonly #latencies: number[] = [];
  #bytes = MIB / 4;
  #ms = this.#bytes / ASSUMED.bytesPerMs;
  /** How many were under way at a time. */
  #together = 1;

  /** Until the first byte. The least of the last few, since handshakes and queues only add to it. */
  get latencyMs(): number {
    return this.#latencies.length > 0 ? Math.min(...this.#latencies) : ASSUMED.latencyMs;
  }

  /** Of one connection. Where they share a slow link or a busy processor, each is seen to be slower. */
  get connectionBytesPerMs(): number {
    return this.#bytes / this.#ms;
  }

  /** Of all together. A connection far slower than Azure's own limit may have filled the link, so then few more are counted on. */
  get bytesPerMs(): number {
    const likely = (2 * CONNECTIONS * this.connectionBytesPerMs) / ASSUMED.bytesPerMs;
    return this.connectionBytesPerMs * Math.min(CONNECTIONS, Math.max(likely, 2 * this.#together));
  }

  /** What could have come while a reader waited for its first byte. */
  get roundTripBytes(): number {
    return this.latencyMs * this.bytesPerMs;
  }

  /** How many times faster bytes come when they are fetched ahead than when they are asked for by the MiB. */
  get gain(): number {
    return Math.min(MOST_GAIN, 1 + this.roundTripBytes / MIB);
  }

  /** A read has ended, `ms` after it began. */
  note(bytes: number, firstByteMs: number, ms: number): void {
    if (this.#latencies.push(firstByteMs) > LATENCY_SAMPLES) this.#latencies.shift();
    // A short reply can come all at once, which shows no rate.
    const least = bytes <= MIB ? bytes / ASSUMED.bytesPerMs : 0;
    const kept = Math.exp(-bytes / REMEMBERED_BYTES);
    this.#bytes = this.#bytes * kept + bytes;
    this.#together += ((this.underWay - this.#together) * bytes) / this.#bytes;
    this.#ms = this.#ms * kept + Math.max(least, ms - firstByteMs);
  }
}
