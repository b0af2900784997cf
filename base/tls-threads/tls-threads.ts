/** Threads that take TLS off the event loop, where it would bound all transfers together to what one core can do. */
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { Worker } from 'node:worker_threads';
import { KEEP_ALIVE } from '../agents.js';
import type { Peer } from '../peer.js';
import type { Batch, Order, Shared } from './protocol.js';
import { ThreadSocket } from './thread-socket.js';

const RING_BYTES = 2 << 20;
/** A thread keeps no bytes on its heap, and V8 would give it 48 MiB to fill before the first collection. */
const LIMITS = { maxYoungGenerationSizeMb: 2 };

class TlsThread {
  readonly sockets = new Map<number, ThreadSocket>();
  readonly worker: Worker;
  #lastId = 0;

  constructor(script: URL) {
    const ring = Buffer.from(new SharedArrayBuffer(RING_BYTES));
    const free = new Int32Array(new SharedArrayBuffer(4)).fill(RING_BYTES);
    this.worker = new Worker(script, { workerData: { ring, free } satisfies Shared, resourceLimits: LIMITS })
      .on('message', ({ reports, ringBytes }: Batch) => {
        try {
          for (const report of reports) this.sockets.get(report[1])?.onReport(report, ring);
        } catch (error) {
          // The rest of the batch is lost, and no connection may go on with a gap in its bytes.
          this.#cutAll();
          throw error;
        } finally {
          Atomics.add(free, 0, ringBytes);
          Atomics.notify(free, 0);
        }
      })
      .on('exit', () => this.#cutAll());
    this.worker.unref();
  }

  connect(peer: Peer): ThreadSocket {
    const id = ++this.#lastId;
    const send = (order: Order): void => this.worker.postMessage(order);
    const socket = new ThreadSocket(id, send).on('close', () => this.sockets.delete(id));
    this.sockets.set(id, socket);
    send(['connect', id, peer]);
    return socket;
  }

  #cutAll(): void {
    for (const socket of this.sockets.values()) socket.fail('ECONNRESET');
  }
}

export class TlsThreads {
  readonly #threads = new Set<TlsThread>();

  /** A thread that fails is not replaced: its work goes to the others, and at last back to the event loop. */
  constructor(count: number, onFailure: (error: unknown) => void, script = new URL('worker.js', import.meta.url)) {
    try {
      while (this.#threads.size < count) {
        const thread = new TlsThread(script);
        thread.worker.on('error', onFailure).on('exit', () => this.#threads.delete(thread));
        this.#threads.add(thread);
      }
    } catch (error) {
      onFailure(error);
    }
  }

  /** Undefined if there is no thread. Nothing that is written leaves before the certificate has been accepted. */
  connect(peer: Peer): ThreadSocket | undefined {
    const [leastBusy] = [...this.#threads].sort((a, b) => a.sockets.size - b.sockets.size);
    return leastBusy?.connect(peer);
  }

  /** For requests to one peer, with no proxy. Undefined if there is no thread. */
  agent(peer: Peer): https.Agent | undefined {
    if (this.#threads.size === 0) return undefined;
    const agent = new https.Agent(KEEP_ALIVE);
    const connectHere = agent.createConnection.bind(agent);
    agent.createConnection = (...given): Duplex | null | undefined => this.connect(peer) ?? connectHere(...given);
    return agent;
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()));
  }
}
