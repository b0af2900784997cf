/** What users other than the daemon's own and root may ask for. A route that is not named here is closed to them. */
import { Router, type RequestHandler } from 'express';
import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { DaemonError } from '../daemon-error.js';
import { FILES_ROUTE, SPARK_CONF_ROUTE } from '../files/protocol.js';
import { SECRETS_ROUTE } from '../protocol.js';
import { isOperator, requesterOf } from './requester.js';

/** Each of these is served by file-routes.ts, which knows of no user but the requester. */
export const FILE_ROUTES = ['/api/2.0/dbfs', '/api/2.0/fs', FILES_ROUTE];
/** Each of these asks the scope's ACL. */
const SECRET_READS = ['scopes/list', 'list', 'get', 'acls/list', 'acls/get'];
const SECRET_CHANGES = ['scopes/create', 'scopes/delete', 'put', 'delete', 'acls/put', 'acls/delete'];

const MOST_CONNECTIONS_OF_ONE_USER = 1024;

export function gate(): RequestHandler {
  const pass: RequestHandler = (_request, _response, next) => next('router');
  const inSecrets = (route: string): string => `${SECRETS_ROUTE}/${route}`;
  return Router()
    .use((request, _response, next) => next(isOperator(requesterOf(request)) ? 'router' : undefined))
    .use(FILE_ROUTES, pass)
    .get(
      [
        '/api/dbfs/status',
        '/api/dbfs/mounts',
        '/api/dbfs/mount-targets',
        SPARK_CONF_ROUTE,
        ...SECRET_READS.map(inSecrets),
      ],
      pass,
    )
    .post(SECRET_CHANGES.map(inSecrets), pass)
    .use(() => {
      throw new DaemonError('PERMISSION_DENIED', "Only the daemon's user and root may do that; ask them, or use sudo.");
    });
}

/** Each connection is a descriptor, and one user's leak must not take them all. */
export function limitConnections(server: Server): void {
  const counts = new Map<number, number>();
  server.on('connection', (socket: Socket) => {
    const user = requesterOf({ socket });
    if (isOperator(user)) return;
    const add = (step: number): number => {
      const count = (counts.get(user.uid) ?? 0) + step;
      if (count > 0) counts.set(user.uid, count);
      else counts.delete(user.uid);
      return count;
    };
    socket.once('close', () => add(-1));
    if (add(1) > MOST_CONNECTIONS_OF_ONE_USER) socket.destroy();
  });
}
