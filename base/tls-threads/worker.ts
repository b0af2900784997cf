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

const RECORD = Buffer.allocUnsafeSlow(16 << 10);
/** The event loop starts on so much while more is being decrypted. */
const BATCH_BYTES = 256 << 10;

const { ring, free } = workerData as Shared;
const secureContext = tls.createSecureContext();
const connections = new Map<number, { socket: tls.TLSSocket; early: (() => void)[] | undefined }>();
const sessions = new Map<string, Buffer>();
let reports: Report[] = [];
let position = 0;
let ringBytes = 0;

function flush(): void {
  if (reports.length === 0) return;
  parentPort?.postMessage({ reports, ringBytes } satisfies Batch);
  reports = [];
  ringBytes = 0;
}

function report(event: Report): void {
  if (reports.push(event) === 1) setImmediate(flush);
}

function receive(id: number, length: number): boolean {
  const skipped = position + length > ring.length ? ring.length - position : 0;
  for (let room; (room = Atomics.load(free, 0)) < skipped + length; Atomics.wait(free, 0, room)) flush();
  Atomics.sub(free, 0, skipped + length);
  const start = position + length > ring.length ? 0 : position;
  ring.set(length === RECORD.length ? RECORD : RECORD.subarray(0, length), start);
  position = start + length;
  ringBytes += skipped + length;
  const last = reports.at(-1);
  if (last?.[0] === 'data' && last[1] === id && last[3] === start) last[3] = position;
  else report(['data', id, start, position]);
  if (ringBytes >= BATCH_BYTES) flush();
  return true;
}

function connect(id: number, to: Peer): void {
  const peer = `${to.host}:${to.port}`;
  const onread = { buffer: RECORD, callback: (length: number) => receive(id, length) };
  const options = { ...to, ...serverNameOf(to), onread, secureContext, session: sessions.get(peer) };
  const socket = tls.connect(options);
  const connection = { socket, early: [] as (() => void)[] | undefined };
  connections.set(id, connection);
  socket
    .setNoDelay()
    .on('secureConnect', () => {
      for (const send of connection.early ?? []) send();
      connection.early = undefined;
      report(['secure', id]);
    })
    .on('session', (session: Buffer) => sessions.set(peer, session))
    .on('end', () => report(['end', id]))
    .on('error', (error) => {
      sessions.delete(peer);
      report(['error', id, codeOf(error) ?? 'ECONNRESET']);
    })
    .on('close', () => {
      connections.delete(id);
      report(['close', id]);
    });
}

function write(id: number, bytes: Uint8Array): void {
  const connection = connections.get(id);
  if (!connection) return;
  const { socket, early } = connection;
  const send = (): void => void socket.write(bytes, (error) => void (error ?? report(['written', id])));
  // A request holds a credential, so it waits until the certificate has been accepted.
  if (early) early.push(send);
  else send();
}

parentPort?.on('message', (order: Order) => {
  if (order[0] === 'connect') connect(order[1], order[2]);
  else if (order[0] === 'write') write(order[1], order[2]);
  else connections.get(order[1])?.socket.destroy();
});
