/**
 * A TLS thread: it connects, checks certificates, encrypts and decrypts, and knows nothing of HTTP.
 *
 * Received bytes go round a ring. While that is full the thread sleeps, so TCP holds the senders back.
 */
import tls from 'node:tls';
import { parentPort, workerData } from 'node:worker_threads';
import { serverNameOf, type Peer } from '../peer.js';
import { codeOf } from '../thrown.js';
import type { Batch, Order, Report, Shared } from './protocol.js';

/** The event loop starts on so much while more is being decrypted. */
const BATCH_BYTES = 256 << 10;

class TlsWorker {
  readonly #shared = workerData as Shared;
  readonly #record = Buffer.allocUnsafeSlow(16 << 10);
  readonly #secureContext = tls.createSecureContext();
  readonly #sockets = new Map<number, tls.TLSSocket>();
  readonly #sessions = new Map<string, Buffer>();
  #batch = { reports: new Array<Report>(), ringBytes: 0 };
  #position = 0;

  handle(order: Order): void {
    const id = order[1];
    const socket = this.#sockets.get(id);
    if (order[0] === 'connect') this.#connect(id, order[2]);
    else if (order[0] === 'write') socket?.write(order[2], (error) => error ?? this.#report(['written', id]));
    else socket?.destroy();
  }

  #connect(id: number, to: Peer): void {
    const peer = `${to.host}:${to.port}`;
    const onread = { buffer: this.#record, callback: (length: number) => this.#receive(id, length) };
    const security = { ...serverNameOf(to), secureContext: this.#secureContext, session: this.#sessions.get(peer) };
    const options = { ...to, ...security, onread };
    const socket = tls.connect(options);
    this.#sockets.set(id, socket);
    // A request holds a credential, so it waits until the certificate has been accepted.
    socket.cork();
    socket
      .setNoDelay()
      .on('secureConnect', () => {
        socket.uncork();
        this.#report(['secure', id]);
      })
      .on('session', (session: Buffer) => this.#sessions.set(peer, session))
      .on('end', () => this.#report(['end', id]))
      .on('error', (error) => {
        this.#sessions.delete(peer);
        this.#report(['error', id, codeOf(error) ?? 'ECONNRESET']);
      })
      .on('close', () => {
        this.#sockets.delete(id);
        this.#report(['close', id]);
      });
  }

  #receive(id: number, length: number): boolean {
    const { ring, free } = this.#shared;
    const wraps = this.#position + length > ring.length;
    const [start, taken] = wraps ? [0, ring.length - this.#position + length] : [this.#position, length];
    for (let room; (room = Atomics.load(free, 0)) < taken; Atomics.wait(free, 0, room)) this.#flush();
    Atomics.sub(free, 0, taken);
    ring.set(this.#record.subarray(0, length), start);
    this.#position = start + length;
    const last = this.#batch.reports.at(-1);
    if (last?.[0] === 'data' && last[1] === id && last[3] === start) last[3] = this.#position;
    else this.#report(['data', id, start, this.#position]);
    if ((this.#batch.ringBytes += taken) >= BATCH_BYTES) this.#flush();
    return true;
  }

  #report(event: Report): void {
    if (this.#batch.reports.push(event) === 1) setImmediate(() => this.#flush());
  }

  #flush(): void {
    if (this.#batch.reports.length === 0) return;
    parentPort?.postMessage(this.#batch satisfies Batch);
    this.#batch = { reports: [], ringBytes: 0 };
  }
}

const worker = new TlsWorker();
parentPort?.on('message', (order: Order) => worker.handle(order));
