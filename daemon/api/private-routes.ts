import type { RequestHandler } from 'express';
import { DaemonError } from '../daemon-error.js';
import { PROTOCOL, PROTOCOL_HEADER } from '../protocol.js';

/** Under /api/dbfs: the routes that docs/api.md names, and those that must work while an upgrade is half done. */
const STABLE = /^\/api\/dbfs\/(mounts|status|stats|spark-conf|stop|cluster)(\/|$)/i;

/** The other routes there change with our clients, so they serve only a client of the same version. */
export const sameProtocol: RequestHandler = (request, _response, next) => {
  const isPrivate = /^\/api\/dbfs\//i.test(request.path) && !STABLE.test(request.path);
  if (!isPrivate || request.get(PROTOCOL_HEADER) === PROTOCOL) return next();
  const fix = "reinstall it from the daemon's package, or restart the daemon if that is the older one";
  throw new DaemonError('INVALID_STATE', `This client is of another version of dbfs than the daemon; ${fix}.`);
};
