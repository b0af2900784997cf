/** The gRPC server that a kubelet calls. It is a process of its own, and a client of the node's daemon. */
import { Server, ServerCredentials, status, type handleUnaryCall } from '@grpc/grpc-js';
import { once } from 'node:events';
import { lstatSync, mkdirSync, unlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import type { Logger } from 'pino';
import { messageOf } from '../../base/thrown.js';
import { ApiError, type Transport } from '../client/transport.js';
import { version } from '../version.js';
import { CsiError, DRIVER_NAME, serviceDefinition } from './protocol.js';
import { publish, unpublish } from './publish.js';
import { parsePublication, parseTarget } from './requests.js';

interface Parts {
  readonly socket: string;
  readonly nodeId: string;
  readonly daemon: Transport;
  readonly log: Logger;
}

/** Resolves to what stops it, once the calls under way have ended. Published volumes stay. */
export async function startPlugin({ socket, nodeId, daemon, log }: Parts): Promise<() => Promise<void>> {
  const busy = new Set<string>();

  /** A kubelet that has given up on a call asks again while that still runs. */
  async function inTurn(target: string, work: () => Promise<void>): Promise<object> {
    if (busy.has(target)) throw new CsiError('ABORTED', 'An earlier call for this target is still under way.');
    busy.add(target);
    await work().finally(() => busy.delete(target));
    return {};
  }

  function unary(answer: (request: unknown) => object | Promise<object>): handleUnaryCall<unknown, object> {
    return (call, reply) => {
      new Promise<object>((resolve) => resolve(answer(call.request))).then(
        (result) => reply(null, result),
        (error: unknown) => {
          const otherwise = error instanceof ApiError ? status.UNAVAILABLE : status.INTERNAL;
          const code = error instanceof CsiError ? error.code : otherwise;
          log.warn({ call: call.getPath(), code: status[code] }, messageOf(error));
          reply({ code, details: messageOf(error) });
        },
      );
    };
  }

  const server = new Server();
  server.addService(serviceDefinition('Identity'), {
    GetPluginInfo: unary(() => ({ name: DRIVER_NAME, version: version() })),
    GetPluginCapabilities: unary(() => ({})),
    Probe: unary(async () => ({ ready: { value: await daemon.get('/api/dbfs/status').then(Boolean, () => false) } })),
  });
  server.addService(serviceDefinition('Node'), {
    NodeGetInfo: unary(() => ({ nodeId })),
    NodeGetCapabilities: unary(() => ({})),
    NodePublishVolume: unary((request) => {
      const publication = parsePublication(request);
      return inTurn(publication.target, () => publish(daemon, publication));
    }),
    NodeUnpublishVolume: unary((request) => {
      const target = parseTarget(request);
      return inTurn(target, () => unpublish(target));
    }),
  });

  // Whoever can connect can mount anywhere.
  process.umask(0o077);
  mkdirSync(dirname(socket), { recursive: true });
  await clearSocket(socket);
  await promisify(server.bindAsync.bind(server))(`unix:${socket}`, ServerCredentials.createInsecure());
  return promisify(server.tryShutdown.bind(server));
}

/** Removes the socket of a plugin that was killed, and nothing else. */
async function clearSocket(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return;
  if (!found.isSocket()) throw new Error(`${path} is not a socket; move it away, or give another --endpoint.`);
  const probe = connect(path);
  const isServed = await once(probe, 'connect').then(Boolean, () => false);
  probe.destroy();
  if (isServed) throw new Error(`Another process serves ${path}; stop it, or give another --endpoint.`);
  unlinkSync(path);
}
